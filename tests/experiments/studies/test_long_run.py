import pytest

from environment import InputError
from experiments.studies.long_run import LongRun


def test_the_tariffs_bring_in_their_cap_and_late_buyers_get_less_than_they_were_promised():
    findings = LongRun.run({"years": 4, "weeks_a_year": 1, "battery_eur": 2000, "workers": 1}, quick=True)
    years, boom = findings.tables["years"], findings.tables["boom"].set_index(["market", "year"])
    assert years["dso_revenue_eur"].tolist() == pytest.approx(years["allowed_revenue_eur"].tolist(), rel=0.15)
    late = boom.loc["with_rivals", 2024]
    assert late["buying_share"] > 0
    assert late["npv_eur"] < late["expected_npv_eur"] / 2
    price = boom["fcr_d_price_eur_per_mw"].xs(2025, level="year")
    assert price["with_rivals"] < 6.1 < price["homes_alone"] < price["fixed_price"]


def test_an_unknown_assumption_is_refused():
    with pytest.raises(InputError, match="Choose from: as_assumed"):
        LongRun.run({"assumptions": ["luck"]})
