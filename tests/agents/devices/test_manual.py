import numpy as np
import pytest

from experiments import run
from tests.helpers import data_files, scenario

MIX = {"no_flat": 300, "no_row_house": 300, "no_detached": 600}
EVENING = np.isin(np.arange(72), range(24 + 16, 24 + 22))


def evening(tmp_path, times_usual, **keys):
    """Norwegian homes through a winter's day whose whole price is so many times the usual from 16 to 22."""
    home = {"behaviour": "manual", "ev": {"share": 0.2}, "margin_eur_per_mwh": 0} | keys
    data = data_files(
        tmp_path, "2021-01-11", spot_price=75 * np.where(EVENING, times_usual, 1), temperature=np.full(72, -3.0)
    )
    free = {"taxes": {"electricity_eur_per_mwh": 0, "vat": 0}, "dso.tariff.energy_eur_per_mwh": 0}
    groups = {name: home | {"preset": name, "count": count} for name, count in MIX.items()}
    baseline = {f"households.{name}.behaviour": "passive" for name in MIX}
    results = run(scenario(households=groups, area="NO1", start="2021-01-11", data=data, baseline=baseline, **free))
    load_kwh, usual_kwh = results.hourly["load_kwh"], results.baseline_hourly["load_kwh"]
    return 1 - load_kwh[EVENING].sum() / usual_kwh[EVENING].sum(), results


def test_a_very_high_price_cuts_as_much_as_in_the_trials_and_the_use_comes_back(tmp_path):
    cut, results = evening(tmp_path, 13.4)
    assert 0.08 < cut < 0.125
    change_kwh = results.hourly["load_kwh"] - results.baseline_hourly["load_kwh"]
    assert change_kwh[:40].abs().max() < 1e-9
    assert change_kwh[46:].sum() == pytest.approx(-change_kwh[EVENING].sum(), rel=0.1)
    assert results.summary["comfort"]["cold_degree_hours"] < 0.01
    assert results.households["ev_missing_kwh"].equals(results.households["baseline_ev_missing_kwh"])
    assert cut / 10 < evening(tmp_path, 2)[0] < cut / 3


def test_base_load_is_put_off_by_those_who_notice_and_nothing_is_lost(tmp_path):
    data = data_files(tmp_path, spot_price=np.where(EVENING, 9000.0, 50.0))
    home = {"count": 40, "behaviour": "manual", "notice_chance": 1.0, "responsive_share": 0.5}
    results = run(scenario(home, data=data, baseline={"households.homes.behaviour": "passive"}))
    homes = results.households
    assert homes["import_kwh"].add(homes["appliance_pending_kwh"]).tolist() == pytest.approx(
        homes["baseline_import_kwh"].tolist()
    )
    assert ((homes["gain_eur"] > 1) == (homes["behaviour"] == "manual")).all()
    assert homes["gain_eur"].eq(0).sum() == 20
