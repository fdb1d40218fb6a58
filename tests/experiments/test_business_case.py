import numpy as np
import pytest

from environment import InputError
from experiments import Results, run, sweep
from experiments.report import summary_tables
from experiments.report.headline import finding
from tests.helpers import data_files, scenario

FREE = {"taxes": {"electricity_eur_per_mwh": 0, "vat": 0}, "dso.tariff.energy_eur_per_mwh": 0}


def test_a_batterys_npv_and_payback_are_those_of_its_daily_cycle_as_its_capacity_fades(tmp_path):
    battery = {"efficiency": 1.0, "initial_soc": 0.1, "wear_eur_per_mwh": 10, "price_eur": 3000, "life_years": 10}
    home = {"count": 2, "behaviour": "price_responsive", "margin_eur_per_mwh": 0, "export_fee_eur_per_mwh": 0}
    data = data_files(tmp_path, spot_price=np.resize(np.where(np.arange(24) < 12, 20.0, 220.0), 72))
    results = run(scenario(home | {"battery": battery | {"share": 0.5}}, data=data, discount_rate=0.04, **FREE))
    homes = results.households.sort_values("has_battery")
    assert homes.iloc[0].filter(regex="battery_(npv|payback|yearly)").isna().all()
    yearly_eur, fade = 365 * (8 * 0.2 - 24 * 0.01 * 0.12), 0.015 + 4e-5 * 365 * 0.8  # wear is not taken off
    gain_eur, years, npv_eur = homes.iloc[1][["battery_yearly_gain_eur", "battery_payback_years", "battery_npv_eur"]]
    assert gain_eur == pytest.approx(yearly_eur)
    assert yearly_eur * (years - fade * years**2 / 2) == pytest.approx(3000)
    by_year = [yearly_eur * (1 - fade * (year - 0.5)) / 1.04**year for year in range(1, 11)]
    assert results.summary["business_case"]["battery"]["npv_eur"] == npv_eur == pytest.approx(sum(by_year) - 3000)
    assert "scale 3 days up to a year" in results.summary["notices"][-1]


def test_the_payback_is_the_mean_homes_beside_its_spread():
    homes = {"count": 30, "pv": {"peak_kw": {"lognormal": [6, 5]}, "price_eur": 3000, "life_years": 25}}
    results = run(scenario(homes))
    case, each = results.summary["business_case"]["pv"], results.households["pv_payback_years"]
    assert case["payback_years"] == pytest.approx(3000 / case["yearly_gain_eur"])
    assert (each < case["p10_payback_years"]).sum() == 3
    assert (each < case["median_payback_years"]).sum() == 15
    assert (each > case["p90_payback_years"]).sum() == 2
    row = summary_tables.business_case(results.summary).iloc[0]
    assert row["The mean home's payback, years"].startswith(str(int(round(case["payback_years"], 1))))
    assert row["Best tenth, median and worst tenth, years"].count(" / ") == 2


def test_a_heat_pump_is_set_against_direct_heating_and_a_loss_never_pays_back(tmp_path):
    priced = {"price_eur": 9000, "life_years": 15}
    home = {"count": 4, "preset": "se_detached", "heat_pump": priced, "battery": priced}
    results = run(scenario(home), out=tmp_path / "out", csv=True)
    direct = run(scenario(home | {"heat_pump": {"share": 0}, "direct_heating": {}, "battery": {}})).households
    homes = results.households
    saved_eur = direct["bill_eur"] - homes["bill_eur"] + homes["left_value_eur"] - direct["left_value_eur"]
    saved_eur += direct["battery_wear_eur"] - homes["battery_wear_eur"]
    assert homes["heat_pump_yearly_gain_eur"].tolist() == pytest.approx((saved_eur * 365 / 3).tolist())
    assert np.isinf(homes["battery_payback_years"]).all()
    assert (
        summary_tables.business_case(Results.load(tmp_path / "out").summary)["The mean home's payback, years"][0]
        == "never"
    )


def test_a_price_without_a_life_is_said_to_have_no_effect():
    summary = run(scenario({"count": 1, "pv": {"price_eur": 1}}, days=1)).summary
    assert "business_case" not in summary
    assert "households.homes.pv.price_eur has no effect. It counts only with life_years." in summary["notices"]


def test_another_currency_changes_what_is_shown_and_nothing_else(tmp_path):
    euros = scenario(
        aggregator__strategy="balancing", households__homes__pv={"price_eur": 5000, "life_years": 25}, days=2
    )
    crowns = euros.with_values({"currency": "SEK", "exchange_rate": 11.0})
    plain, shown = run(euros), run(crowns, out=tmp_path / "out")
    assert shown.ledger.equals(plain.ledger)
    assert summary_tables.who_gains(shown.summary)["Cash, SEK"].tolist() == pytest.approx(
        (11 * plain.actors["cash_eur"]).tolist(), abs=0.005
    )
    wear = summary_tables.beside_baseline(shown.summary, "comfort").set_index("Measure")["Run"]
    assert wear["Battery wear (not in the cash), SEK"] == pytest.approx(
        11 * plain.summary["comfort"]["battery_wear_eur"]
    )
    assert wear["Mean indoor temperature, °C"] == plain.summary["comfort"]["mean_indoor_c"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "NPV, SEK" in page
    assert ", EUR" not in page
    assert " EUR" not in finding(shown.summary)
    sweep(crowns, {"aggregator.bonus_share": [0.2]}, out=tmp_path / "sweep", workers=1)
    assert "Bill of a home, SEK" in (tmp_path / "sweep" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "message"), [({"currency": "SEK"}, "exchange_rate: showing SEK"), ({"exchange_rate": 11}, "currency: ")]
)
def test_a_currency_and_its_rate_come_together(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(**keys)
