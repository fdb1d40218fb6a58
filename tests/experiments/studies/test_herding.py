import numpy as np
import pandas as pd
import pytest

from environment.schema.errors import InputError
from experiments.studies.herding import Herding, _turns, cheap_hours


def test_quick(tmp_path):
    findings = Herding.run(quick=True, out=tmp_path / "out")
    cases = findings.table.set_index(["market", "remedy", "share"])
    peak_kw = cases["daily_peak_kw"]
    assert peak_kw["fixed", "none", 0.34] == pytest.approx(peak_kw["fixed", "none", 0.0], rel=0.1)
    assert peak_kw["fixed", "none", 1.0] > 1.5 * peak_kw["fixed", "none", 0.0]
    assert peak_kw["fixed", "coordination", 1.0] < 1.01 * 0.5 * 5 < peak_kw["fixed", "none", 1.0]  # its target
    rise = peak_kw["fixed", "none", 1.0] / peak_kw["fixed", "none", 0.0] - 1
    assert f"their daily peak is {rise:.0%} higher than when none do" in findings.page.finding
    for remedy in ("random_delay", "peak_tariff"):
        assert peak_kw["fixed", remedy, 1.0] < 0.7 * peak_kw["fixed", "none", 1.0]
    bill_eur = cases["bill_eur"]["fixed"]
    delay_eur = bill_eur["random_delay", 1.0] - bill_eur["none", 1.0]
    assert cases["extra_bill_eur"]["fixed", "random_delay", 1.0] == pytest.approx(delay_eur)
    spread = cases["spread_eur_per_mwh"]
    assert spread["fixed", "none", 0.0] == spread["fixed", "none", 1.0]
    assert spread["bids", "none", 1.0] < spread["bids", "none", 0.0] == pytest.approx(spread["fixed", "none", 0.0])
    assert cases["added_imbalance_mw"]["bids", "none", 0.0] == pytest.approx(0, abs=1e-6)
    assert cases["net_gain_eur"]["bids", "none", 1.0] < cases["net_gain_eur"]["fixed", "none", 1.0]
    at_once, gradual = findings.tables["activations"].iloc[:2].to_dict("records")
    assert 1 < at_once["returned_kwh"] / at_once["cut_kwh"] < 1.35, "heat pumps catch up with their backup"
    assert gradual["rebound_kw"] < at_once["rebound_kw"]


def test_turning_points():
    rows = pd.DataFrame(
        {"share": [0, 0.2, 0.5, 1], "daily_peak_kw": [2, 1.5, 1.9, 4], "cheap_peak_share": [0, 0.5, 1, 1]}
    )
    turns = _turns(rows.assign(daily_feeder_loading=[3, 2, 1, 4], imbalance_share=[1, 2, 3, 4]))
    assert list(turns) == [0.2, 0.5, 0, 0.5, 1]


def test_a_flat_price_has_no_cheap_hours_and_a_valley_has_three():
    assert not cheap_hours(pd.Series(np.ones(24))).any()
    assert np.flatnonzero(cheap_hours(pd.Series(np.abs(np.arange(25) - 12.0)))).tolist() == [11, 12, 13]


@pytest.mark.parametrize(("name", "value"), [("shares", 0), ("warm_up_days", 27)])
def test_cases_with_nothing_to_measure_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        Herding.run({name: value})
