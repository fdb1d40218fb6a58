"""Runs of several years: who buys what, what the DSO charges, and what is carried from year to year."""

import numpy as np
import pandas as pd
import pytest

from environment import InputError
from experiments import Results, Scenario, Simulation, run, sweep
from experiments.years.run import Years
from tests.cli import flexflock
from tests.helpers import data_files

PANELS = {"share": 0.0, "peak_kw": 8.0, "price_eur": 5000.0, "life_years": 25}
KEEN = {"attention": 1.0, "discount_rate": 0.05, "income_share": 100.0}
HOUSES = {"count": 12, "decisions": "invests", "invests": KEEN, "pv": PANELS}
CAP = {"behaviour": "cost_recovery", "cost_recovery": {"revenue_eur_per_home": 600.0}}


def scenario(homes=None, years=3, **keys):
    usual = {"area": "SE3", "start": "2026-01-01", "years": years, "weeks_a_year": 2}
    values = {name.replace("__", "."): value for name, value in keys.items()}
    return Scenario().with_values(usual | {"households.houses": HOUSES | (homes or {})} | values)


def years(*homes, **keys):
    return run(scenario(*homes, **keys), baseline=False).years


def test_with_dear_devices_nothing_changes():
    table = years({"pv": PANELS | {"price_eur": 1e6}, "preset": "se_detached"}, years=4, dso=CAP)
    assert table["year"].tolist() == [2026, 2027, 2028, 2029]
    assert not table["pv_share"].any()
    for name in ("energy_fee_eur_per_mwh", "import_kwh", "bill_eur", "peak_kw", "reinforced_kw"):
        assert table[name].tolist() == pytest.approx([table[name][0]] * 4, rel=0.06 if name == "peak_kw" else 0.01)


def test_the_dso_meets_its_revenue_while_panels_take_its_volume_and_those_without_pay():
    homes = {"count": 30, "income_eur": {"uniform": [0, 40_000]}, "invests": KEEN | {"income_share": 0.25}}
    results = run(
        scenario(
            homes | {"pv": PANELS | {"price_eur": 4000.0}}, dso=CAP | {"feeders": {"capacity_kw_per_household": 20}}
        )
    )
    table, homes = results.years, results.households
    assert table["dso_revenue_eur"].tolist() == pytest.approx([30 * 600] * 3, rel=0.01)
    assert homes["has_pv"].equals(homes["income_eur"] >= 16_000)
    assert table["energy_fee_eur_per_mwh"][1] > 1.1 * table["energy_fee_eur_per_mwh"][0]
    assert table["low_income_network_eur"].diff()[1] > 0 > table["high_income_network_eur"].diff()[1]
    paid = results.ledger.query("payee == 'dso' and item == 'network_tariff'")["amount_eur"].sum()
    assert paid == pytest.approx(table["dso_revenue_eur"].sum())
    assert results.actors["cash_eur"]["households.houses"] == pytest.approx(-homes["bill_eur"].sum())


def test_a_home_buys_just_when_the_simulators_gain_pays_at_its_own_rate():
    def bill_eur(share):
        return run(scenario({"count": 1, "pv": PANELS | {"share": share}}, years=1)).households["bill_eur"][0]

    worth_eur = (bill_eur(0) - bill_eur(1)) * 14.0939  # 25 years at 5%
    for factor, share in ((0.99, 1), (1.01, 0)):
        table = years({"count": 1, "pv": PANELS | {"price_eur": factor * worth_eur}}, years=2)
        assert table["pv_share"].tolist() == [0, share]
        assert table["capital_eur"][1] == pytest.approx(share * factor * worth_eur / 14.0939, rel=1e-4)


@pytest.mark.parametrize("later", [20.0, 2000.0])
def test_nobody_invests_on_knowledge_of_the_future(tmp_path, later):
    spot = np.repeat([20.0, later, 20.0], [8760, 8760, 8784])
    table = years({"pv": PANELS | {"price_eur": 9000.0}}, data=data_files(tmp_path, "2026-01-01", spot_price=spot))
    assert table[["data_year", "spot_price_eur_per_mwh"]].to_numpy().tolist() == [[2026, 20], [2027, later], [2028, 20]]
    assert table["pv_share"].tolist() == [0, 0, later > 20]


def test_data_repeats_once_the_files_end_or_comes_from_given_years(tmp_path):
    data = data_files(tmp_path, "2026-01-01", spot_price=np.repeat([20.0, 90.0], 8760))
    assert years({"count": 1}, data=data)["spot_price_eur_per_mwh"].tolist() == [20, 90, 90]
    given = years({"count": 1}, data=data, start="2040-01-01", data_years=[2027, 2026])
    assert given["spot_price_eur_per_mwh"].tolist() == [90, 20, 90]
    with pytest.raises(InputError, match="for the whole year from 2025-01-01: data"):
        years(data=data, data_years=[2026, 2025])


def test_neighbours_speed_up_what_pays():
    def owners(sway):
        return years(
            {
                "count": 400,
                "invests": KEEN | {"attention": 0.1, "neighbour_sway": sway},
                "pv": PANELS | {"price_eur": 1.0},
            },
            years=4,
            weeks_a_year=1,
        )["pv_share"]

    alone, swayed = owners(0.0), owners(1.0)
    assert alone[1] == swayed[1] > 0
    assert alone[3] == pytest.approx(1 - 0.9**3, abs=0.06)
    assert swayed[3] > 1.4 * alone[3]


def test_keys_follow_their_paths_and_rules_their_dates():
    paths = {"households.houses.pv.price_eur": {2026: 40_000, 2028: 0}, "taxes": {"vat": {"2027": 0.5}}}
    results = run(scenario(start="2025-01-01", years=4, paths=paths))
    assert results.years["pv_share"].tolist() == [0, 0, 0, 1]
    assert results.households[["pv_year", "pv_paid_eur"]].iloc[0].tolist() == [2028, 0]
    ledger = results.ledger.groupby(["item", results.ledger["time"].dt.tz_convert("CET").dt.year])[
        ["amount_eur", "energy_kwh"]
    ].sum()
    tax = ledger.loc["electricity_tax"]
    assert (tax["amount_eur"] / tax["energy_kwh"])[[2025, 2026]].tolist() == pytest.approx([0.0397, 0.0336])
    assert ledger["amount_eur"]["vat", 2027] == pytest.approx(2 * ledger["amount_eur"]["vat", 2026], rel=0.02)


@pytest.mark.parametrize(("later_eur", "shares"), [(1.0, [1, 1, 1, 1]), (1e6, [1, 1, 0, 0])])
def test_a_worn_out_device_is_replaced_if_that_pays(later_eur, shares):
    panels = PANELS | {"share": 1.0, "life_years": 2}
    results = run(scenario({"pv": panels}, years=4, paths={"households.houses.pv.price_eur": {2027: later_eur}}))
    assert results.years["pv_share"].tolist() == shares
    assert results.households["pv_year"].fillna(0).tolist() == [2028 * shares[-1]] * 12


def test_a_battery_fades_and_a_home_that_decides_nothing_renews_it():
    battery = {"price_eur": 1e5, "life_years": 3, "fade_per_year": 0.1, "fade_per_cycle": 0}
    seen = []
    settings = scenario({"decisions": "default", "invests": None, "pv": None, "battery": battery}, years=5)
    run(
        settings,
        prepare=lambda model: seen.extend(
            model.fleets["battery"].capacity_kwh[:1] if "battery" in model.fleets else []
        ),
    )
    assert seen == pytest.approx([10, 9, 8, 10, 9])


def test_a_heat_pump_takes_the_place_of_radiators_and_smart_control_makes_a_home_respond():
    homes = {"pv": None, "direct_heating": {}, "heat_pump": {"share": 0.0, "price_eur": 100.0, "life_years": 15}}
    homes |= {"ev": {}, "invests": KEEN | {"smart_control": {"price_eur": 1.0}}}
    results = run(scenario(homes))
    assert results.years[["heat_pump_share", "responsive_share"]].sum(axis=1).tolist() == pytest.approx([0, 1, 2])
    assert results.years["import_kwh"][2] < 0.8 * results.years["import_kwh"][0]
    assert set(results.households["behaviour"]) == {"price_responsive"}
    assert results.summary["notices"] == [text for text in results.summary["notices"] if "no effect" not in text]


@pytest.mark.parametrize(
    "grid",
    [{"feeders": {"capacity_kw_per_household": 1.0}}, {"network": {"preset": "suburban", "transformer_kva": 15}}],
)
def test_the_dso_reinforces_what_overloads_and_is_paid_for_it(grid):
    homes, paths = {"pv": None, "ev": {}}, {"households.houses.ev.share": {2026: 0.0, 2027: 1.0}}
    results = run(scenario(homes, years=3, dso=CAP | grid, paths=paths))
    table = results.years
    assert table["overloaded_feeder_hours"][1] > table["overloaded_feeder_hours"][2]
    assert table["reinforced_kw"][2] > table["reinforced_kw"][1]
    assert table["allowed_revenue_eur"].tolist() == pytest.approx((12 * 600 + 40 * table["reinforced_kw"]).tolist())
    paid_eur = results.ledger.query("item == 'reinforcement'")["amount_eur"].sum()
    assert paid_eur == pytest.approx(40 * table["reinforced_kw"].sum(), rel=0.005)


@pytest.mark.parametrize("passed_on", [0.0, 1.0])
def test_who_keeps_what_the_dso_saves(passed_on):
    cap = CAP | {
        "cost_recovery": {"passed_on_share": passed_on},
        "feeding_grid": {"energy_per_mwh": 30.0, "price_per_kw": 0},
    }
    cash_eur = years(dso=cap, years=4, households__houses__pv__price_eur=1.0)["dso_cash_eur"]
    assert (cash_eur[3] > cash_eur[0] + 12 * 20) == (not passed_on)
    assert not passed_on or cash_eur[3] == pytest.approx(cash_eur[0], abs=12 * 3)


def test_a_new_price_list_is_scaled_from_its_first_year():
    paths = {"dso.tariff": {2027: {"kind": "monthly_peak", "peak_eur_per_kw": 50.0}}}
    assert years({"pv": None}, dso=CAP, paths=paths)["dso_revenue_eur"].tolist() == pytest.approx([7200] * 3, rel=0.01)


BATTERIES = {"pv": None, "enrolled": 1.0, "count": 6, "battery": {"share": 0.5, "price_eur": 1e6, "life_years": 15}}
FCR_D = {"strategy": "frequency_reserve", "frequency_reserve": {"products": ["fcr_d"]}}


def test_from_2022s_prices_fcr_d_is_at_its_floor_two_years_after_the_rivals_came():
    paths = {"markets.reserve.rivals_mw": {2022: 0, 2023: 35, 2024: 334, 2025: 598}}
    table = years(
        BATTERIES, years=4, start="2022-01-01", aggregator=FCR_D, paths=paths, markets__real_homes_per_home=100
    )
    price, gain_eur = table["fcr_d_price_eur_per_mw"], table["battery_gain_eur"]
    assert price[0] > price[1] > 40 > price[2] > 20
    assert price[3] == pytest.approx(6, abs=0.3)
    assert gain_eur[3] < gain_eur[0] / 2


def test_what_a_battery_would_have_earned_does_not_depend_on_how_many_consider_one():
    def gain_eur(attention):
        homes = BATTERIES | {"count": 30, "invests": KEEN | {"attention": attention, "neighbour_sway": 0.0}}
        keys = {"start": "2022-01-01", "rules_as_of": "2025-01-01", "markets__real_homes_per_home": 5000}
        return years(homes, years=1, aggregator=FCR_D, **keys)["battery_gain_eur"][0]

    assert gain_eur(1.0) == pytest.approx(gain_eur(0.3), rel=0.1)


def test_an_aggregator_enters_by_a_path_and_stays_closed_and_empty_once_it_has_lost_too_much():
    rival = {"fixed_cost_eur_per_year": 1e4, "max_loss_eur": 12_000.0}
    keys = {
        "competitors.rival": rival,
        "enrolment": {"attention": 0.0},
        "paths": {"competitors.rival.strategy": {2027: "balancing"}},
    }
    results = run(scenario({"pv": None, "ev": {}, "enrolled_with": {"rival": 0.5}}, years=4, weeks_a_year=4, **keys))
    assert results.years["competitors.rival_members"].fillna(-1).tolist() == [-1, 6, 0, 0]
    costs = results.ledger.query("item == 'fixed_cost'")["amount_eur"].sum()
    assert costs == pytest.approx(12_500, rel=0.01)
    assert "fixed_cost" not in set(results.baseline_ledger["item"])


def test_a_stopped_run_goes_on_after_its_last_year_and_its_folder_repeats_it(tmp_path, monkeypatch):
    settings, live_year, lived = scenario(dso=CAP, paths={"taxes.vat": {2027: 0.1}}), Years.live_year, []

    def stopping(self, *arguments):
        lived.append(self.finished)
        if len(lived) == 3:
            raise KeyboardInterrupt
        live_year(self, *arguments)

    monkeypatch.setattr(Years, "live_year", stopping)
    with pytest.raises(KeyboardInterrupt):
        run(settings, checkpoint=tmp_path / "kept")
    told = []
    run(settings, checkpoint=tmp_path / "kept", out=tmp_path / "out", progress=lambda *hours: told.append(hours))
    assert lived == [0, 1, 2, 2]
    assert told == sorted(told)
    assert told[0][0] > 0.66 * told[-1][0] == 0.66 * told[-1][1]
    pd.testing.assert_frame_equal(Results.load(tmp_path / "out").years, run(tmp_path / "out/scenario.toml").years)
    assert "Year by year" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_sweep_has_the_last_years_figures(tmp_path):
    runs = sweep(scenario(years=2), {"households.houses.pv.price_eur": [1.0, 1e6]}, out=tmp_path, workers=1).runs
    assert runs["last_year.pv_share"].tolist() == [1, 0]


def test_the_check_scenario(shared, tmp_path):
    keys = "--set", "years=3", "--set", "households.houses.count=60", "--no-report", "--out", tmp_path
    status, printed, _ = flexflock("run", shared / "scenarios/check-years.toml", *keys)
    table = pd.read_parquet(tmp_path / "years.parquet")
    assert (status, printed[:10]) == (0, "In 3 years")
    assert table["dso_revenue_eur"].tolist() == pytest.approx(table["allowed_revenue_eur"].tolist(), rel=0.01)
    assert table["pv_share"][2] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"days": 30}, "`years` takes its place"),
        ({"years": None, "weeks_a_year": None, "paths": {"taxes.vat": {2027: 0.1}}}, "Add `years`"),
        ({"paths": {"taxes.vat": 0.1}}, "paths.taxes.vat: should give values by year"),
        ({"paths": {"seed": {2027: 2}}}, "it holds for the whole run"),
        ({"paths": {"taxes.vatt": {2028: 0.1}}}, "paths in 2028: taxes.vatt: unknown key"),
        ({"paths": {"households.houses.count": {2028: 5}}}, "stay the same in all years"),
        ({"dso": CAP | {"tariff": {"energy_eur_per_mwh": 0}}}, "brings in nothing"),
    ],
)
def test_what_cannot_be_run_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(scenario(**keys))


def test_one_model_has_no_years_and_without_them_nobody_invests():
    with pytest.raises(InputError, match="only a run, a sweep or a study"):
        Simulation(scenario())
    notices = run(scenario(years=None, weeks_a_year=None, days=1, dso=CAP)).summary["notices"]
    assert sum(text.endswith("It counts only with `years`.") for text in notices) == 2
