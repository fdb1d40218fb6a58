"""Behaviours of the DSO, the TSO, producers, the retailer and households, written with public names alone."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agents import (
    Behaviour,
    Device,
    Dso,
    DsoBehaviour,
    Household,
    HouseholdBehaviour,
    Party,
    ProducerBehaviour,
    RetailerBehaviour,
    TsoBehaviour,
)
from agents.behaviour import REGISTRY
from environment import Award, InputError, Market, Phase, Settings, key
from experiments import Scenario, Simulation, run, sweep
from tests.cli import flexflock
from tests.helpers import EVERYTHING, busy_scenario, data_files, scenario, wavy_prices
from tests.pinned.cases import scenario_of, totals

CARS = {"count": 10, "behaviour": "price_responsive", "ev": {"habit": 1.0, "arrival_hour": 17.0, "departure_hour": 7.0}}
NO_TAX = {"electricity_eur_per_mwh": 0.0, "vat": 0.0}


class Level(Settings):
    value: float = key(1.0, "The one number that it gives.")


class CheapAtThree(DsoBehaviour, name="test_cheap_at_three"):
    settings_class = Level

    def energy_fee_eur_per_mwh(self, dso, day):
        return np.where(dso.model.calendar.local_hour[day.steps] == 3, 0.0, self.settings.value)


class SetRelief(DsoBehaviour, name="test_set_relief"):
    def relief_kw(self, dso, day):
        return 2.0


class SetNeed(TsoBehaviour, name="test_set_need"):
    settings_class = Level

    def need_mw(self, tso, product, day):
        return self.settings.value

    def activation_mw(self, tso, step):
        return self.settings.value


class Withholds(ProducerBehaviour, name="test_withholds"):
    settings_class = Level

    def price_eur_per_mwh(self, producer, day):
        return self.settings.value

    def volume_mw(self, producer, day):
        return 0.4

    def balancing_bids(self, producer, step):
        return (0.1, -500.0), (0.0, 0.0)


class SetPurchase(RetailerBehaviour, name="test_set_purchase"):
    settings_class = Level

    def purchase_kw(self, retailer, day):
        return self.settings.value


class Joins(HouseholdBehaviour, name="test_joins"):
    def review(self, household):
        if household.row % 2:
            household.contract, household.enrolled = "fixed", True


def finished(settings):
    model = Simulation(settings)
    model.run_model()
    return model


def by_step(model, item, column="amount_eur"):
    paid = model.ledger.table().query("item == @item").groupby("time")[column].sum()
    return paid.reindex(model.calendar.times[: model.now], fill_value=0).to_numpy()


@pytest.mark.parametrize("minutes", [60, 15])
def test_homes_plan_by_the_fee_that_they_are_billed(minutes):
    dso = {"behaviour": "test_cheap_at_three", "test_cheap_at_three": {"value": 900.0}}
    model = finished(scenario(CARS, dso=dso, step_minutes=minutes))
    at_three = model.calendar.local_hour[: model.now] == 3
    imported_kwh, cars_kwh = model.hourly.by_step("load_kwh"), model.hourly.by_step("ev_kwh")
    assert by_step(model, "network_tariff") == pytest.approx(imported_kwh * 0.9 * ~at_three)
    assert cars_kwh[at_three].sum() > 0.8 * cars_kwh.sum() > 50


def test_a_fee_is_published_at_noon_and_until_then_expected_as_it_last_was():
    class Rising(DsoBehaviour, name="test_rising"):
        def energy_fee_eur_per_mwh(self, dso, day):
            return 100.0 * (day.number + 1)

    home = {"count": 1, "contract": "fixed", "fixed_price_eur_per_mwh": 0.0}
    model, seen = Simulation(scenario(home, taxes=NO_TAX, dso__behaviour="test_rising")), []
    for _ in range(14):
        seen.append(model.households.import_price_eur_per_mwh(np.arange(1), 25)[0, [0, -1]].tolist())
        model.step()
    assert seen[1:] == [[100, 100]] * 12 + [[100, 200]]


def test_a_group_with_its_own_tariff_keeps_it_and_nobody_can_swap_the_dsos():
    results = run(scenario(CARS | {"tariff": {"energy_eur_per_mwh": 40.0}}, dso__behaviour="test_cheap_at_three"))
    fees = results.ledger.query("item == 'network_tariff'")
    assert fees["amount_eur"].to_numpy() == pytest.approx(0.04 * fees["energy_kwh"].to_numpy())
    assert any("No home pays the fee of test_cheap_at_three" in notice for notice in results.summary["notices"])
    model = Simulation(scenario())
    assert model.dso.tariffs is model.households.tariffs
    for name in ("tariff", "tariffs", "settings"):
        with pytest.raises(AttributeError):
            setattr(model.dso, name, None)


def test_the_dso_buys_the_relief_that_its_behaviour_wants():
    homes = {"count": 8, "enrolled": 1.0, "override_probability": 0.0, "direct_heating": {}}
    dso = {"behaviour": "test_set_relief", "relief": {"contract": "scheduled"}, "feeders": {"households": 4}}
    hourly = finished(scenario(homes, dso=dso, days=4, aggregator__strategy="congestion_relief")).hourly
    assert hourly["relief_called_kwh"].max() == pytest.approx(2 * 2.0)


def test_the_tso_buys_and_activates_real_megawatts(tmp_path):
    plant = {"kind": "thermal", "capacity_mw": 1.0, "fcr_n_mw": 0.3, "marginal_cost_eur_per_mwh": 60.0}
    values = {
        "data": data_files(tmp_path, **wavy_prices(72), fcr_n_price=np.full(72, 500.0)),
        "markets": {"real_homes_per_home": 1000.0},
        "tso": {"behaviour": "test_set_need", "test_set_need": {"value": 50.0}},
    }
    hourly = finished(scenario({"count": 1}, producers__gas=plant, **values)).hourly
    for column in ("fcr_n_awarded_kw", "up_regulation_kwh", "down_regulation_kwh"):
        assert hourly[column].max() == pytest.approx(50.0), column


def test_a_plant_bids_its_behaviours_price_volume_and_regulation(tmp_path):
    prices = wavy_prices(72)
    plant = {"kind": "thermal", "behaviour": "test_withholds", "test_withholds": {"value": 65.0}}
    values = {"data": data_files(tmp_path, **prices), "markets__balancing__minimum_bid_mw": 0.0}
    hourly = finished(scenario({"count": 1}, producers__gas=plant, **values)).hourly
    regulated_kwh = 100.0 * (prices["up_price"] > prices["spot_price"])
    assert hourly["production_kwh"] == pytest.approx(400.0 * (prices["spot_price"] > 65) + regulated_kwh)


def test_a_wind_farm_that_asks_too_much_stands_still():
    farm = {"kind": "wind", "behaviour": "test_withholds", "test_withholds": {"value": 3999.0}}
    assert not finished(scenario({"count": 1}, producers__farm=farm)).hourly["production_kwh"].any()


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_supplier_buys_what_its_behaviour_wants(minutes):
    retailer = {"behaviour": "test_set_purchase", "test_set_purchase": {"value": 3.0}}
    model = finished(scenario({"count": 10, "enrolled": 0.5}, retailer=retailer, step_minutes=minutes))
    assert model.hourly["day_ahead_kwh"] == pytest.approx(np.full(72, 2 * 3.0))


def test_a_home_changes_its_contract_at_the_months_end_and_joins_from_the_next_day_bid_for():
    homes = CARS | {"decisions": "test_joins", "fixed_price_eur_per_mwh": 500.0}
    settings = scenario(homes, start="2021-02-27", days=4, aggregator__strategy="balancing")
    model, odd = Simulation(settings), np.arange(10) % 2 == 1
    while model.running:
        before_eur = model.households.paid_eur.get("energy", np.zeros(10)).copy()
        model.step()
        price = (model.households.paid_eur["energy"] - before_eur) / model.households.load_kwh * 1000
        assert np.isclose(price, 500).tolist() == (odd & (model.now > 48)).tolist()
        assert model.aggregator.members.tolist() == np.flatnonzero(odd & (model.now > 72)).tolist()
    table = run(settings).households
    assert (table["contract"].tolist(), table["enrolled"].tolist()) == (["spot", "fixed"] * 5, odd.tolist())


def test_a_contract_that_does_not_exist_is_refused():
    home = next(iter(Simulation(scenario()).agents_by_type[Household]))
    for name, value, advice in [
        ("contract", "fix", "Did you mean 'fixed'"),
        ("contract", "norgespris", "exists in Norway"),
        ("aggregator", "nobody", "No aggregator is named"),
    ]:
        with pytest.raises(InputError, match=advice):
            setattr(home, name, value)
    assert (home.contract, home.aggregator in (None, "aggregator")) == ("spot", True)


def test_norgespris_taken_in_a_run_is_billed_as_from_the_start():
    def prepare(model):
        model.agents_by_type[Household].set("contract", "norgespris")

    values = {"area": "NO1", "start": "2025-11-03", "rules": {}}
    changed = run(scenario(CARS, **values), prepare=prepare).households
    pd.testing.assert_frame_equal(changed, run(scenario(CARS | {"contract": "norgespris"}, **values)).households)


def test_a_subclass_that_overrides_nothing_decides_as_the_default():
    for base in (DsoBehaviour, TsoBehaviour, ProducerBehaviour, RetailerBehaviour, HouseholdBehaviour):
        type("Plain", (base,), {}, name="test_plain")
    keys = ["dso.behaviour", "tso.behaviour", "retailer.behaviour", "producers.dam.behaviour"]
    settings = scenario_of("stacked").with_values({"start": "2021-03-30", "days": 3})
    own = settings.with_values(dict.fromkeys([*keys, "households.passive.decisions"], "test_plain"))
    assert totals(own) == totals(settings)


@pytest.mark.parametrize(
    ("given", "advice"),
    [(np.ones(7), r"shape \(7,\).*day's 24 steps"), (np.nan, "no number"), (None, "no number"), (np.inf, "no number")],
)
def test_an_answer_that_cannot_be_used_names_its_method(given, advice):
    class Odd(RetailerBehaviour, name="test_odd"):
        def purchase_kw(self, retailer, day):
            return given

    with pytest.raises(InputError, match=f"Odd.purchase_kw gave .*{advice}"):
        finished(scenario({"count": 1}, retailer__behaviour="test_odd"))


def test_what_would_never_be_called_is_refused(monkeypatch):
    for party in (Dso, Household):
        with pytest.raises(TypeError, match=r"is no device\. Derive from DsoBehaviour"):
            type("Mine", (Behaviour,), {}, name="mine", device=party)
    with pytest.raises(TypeError, match="Name it energy_fee_eur_per_mwh"):
        type("Mine", (DsoBehaviour,), {"energy_fee_eur_per_kwh": lambda *_: 0})
    with pytest.raises(InputError, match=r"tso.behaviour: no behaviour is named 'follows_load'.*--plugin"):
        scenario(tso__behaviour="follows_load")
    monkeypatch.setitem(REGISTRY, DsoBehaviour, dict(REGISTRY[DsoBehaviour]))
    type("Mine", (DsoBehaviour,), {"settings_class": Level}, name="tariff")
    with pytest.raises(InputError, match="'tariff', which is taken"):
        scenario(dso__behaviour="tariff")


def test_keys_and_behaviours_without_effect_get_a_notice():
    values = {"dso__follows_load__strength": 2.0, "tso__behaviour": "cautious"}
    notices = " ".join(run(scenario({"count": 1}, days=1, **values)).summary["notices"])
    assert 'dso.follows_load has no effect. It counts only with behaviour = "follows_load"' in notices
    assert "tso.behaviour has no effect" in notices


def test_tolerated_power_can_be_asked_for_in_the_first_decision():
    seen = {}

    class Least(Behaviour):
        def decide(self, fleet, rows):
            (least, most), (lowest, highest) = fleet.tolerated_kw(rows), fleet.limits_kw()
            seen.setdefault(fleet.name, []).append(
                (lowest - 1e-9 <= least) & (least <= most) & (most <= highest + 1e-9)
            )
            return least

    model = Simulation(scenario(EVERYTHING | {"hot_water": {}}, start="2021-04-05", days=1))
    model.agents.select(lambda agent: isinstance(agent, Device)).set("behaviour", Least())
    model.run_model()
    assert {name: np.all(steps) for name, steps in seen.items()} == dict.fromkeys(model.fleets, True)


def test_a_behaviour_is_left_out_of_the_baseline_swept_and_repeated_from_its_folder(tmp_path):
    settings = scenario(CARS, dso__behaviour="test_cheap_at_three", baseline={"dso.behaviour": "default"})
    results = run(settings, out=tmp_path / "run", report=False)
    imported_mwh = results.hourly["load_kwh"].sum() / 1000
    assert results.actors["gain_eur"]["dso"] == pytest.approx(-39 * imported_mwh, rel=0.1)
    assert run(Scenario.load(tmp_path / "run/scenario.toml")).summary["actors"] == results.summary["actors"]
    runs = sweep(settings, {"dso.test_cheap_at_three.value": [1.0, 200.0]}, out=tmp_path / "sweep").runs
    assert runs["actors.dso.gain_eur"][0] == pytest.approx(results.actors["gain_eur"]["dso"])
    assert runs["actors.dso.gain_eur"][1] > 0


def test_behaviours_come_by_plugin_and_are_listed(tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text(
        "from agents import DsoBehaviour\n"
        "class Free(DsoBehaviour, name='test_free'):\n"
        "    def energy_fee_eur_per_mwh(self, dso, day):\n"
        "        return 0\n"
    )
    options = ["--plugin", plugin, "--set", "days=1", "--set", "dso.behaviour=test_free", "--no-report"]
    assert flexflock("run", "smart-charging", *options, "--out", tmp_path / "out")[0] == 0
    assert not pd.read_parquet(tmp_path / "out/ledger.parquet").query("item == 'network_tariff'")["amount_eur"].any()
    assert "test_free" in flexflock("list", "--plugin", plugin)[1]


def test_the_fee_that_follows_load_is_highest_at_the_peak_and_brings_in_as_much():
    model = finished(scenario({"count": 200, "base_load_noise": 0.0}, days=4, dso__behaviour="follows_load"))
    load_kwh, paid_eur = model.hourly["load_kwh"][72:], by_step(model, "network_tariff")[72:]
    assert (paid_eur / load_kwh).argmax() == load_kwh.argmax()
    assert np.ptp(paid_eur / load_kwh) > 0.03
    assert paid_eur.sum() == pytest.approx(0.04 * load_kwh.sum(), rel=0.005)


def test_the_cautious_tso_adds_the_largest_imbalance_to_its_need():
    rules = {"mfrr_up": {"volume_mw": 10.0}, "mfrr_down": {"volume_mw": 10.0}}
    values = {"area": "SE3", "start": "2025-03-03", "rules": rules, "markets": {"real_homes_per_home": 1000.0}}
    model = finished(scenario(aggregator__strategy="reserve", tso__behaviour="cautious", **values))
    known_mw = model.hourly["imbalance_kwh"][:24]  # a kWh of the model is a real MWh
    assert model.tso.reserve.need_mw[3:, -1] == pytest.approx([10 + known_mw.max(), 10 - known_mw.min()])
    assert min(known_mw.max(), -known_mw.min()) > 1


@pytest.mark.parametrize(("cable_mw", "least", "most"), [(0.0, 34, 42), (None, 0, 4)])
def test_a_plant_learns_a_markup_up_to_its_rivals_cost_and_none_where_it_takes_prices(cable_mw, least, most):
    plants = {
        "producers__own": {"kind": "thermal", "marginal_cost_eur_per_mwh": 45.0, "behaviour": "learns_markup"},
        "producers__rival": {"kind": "thermal", "marginal_cost_eur_per_mwh": 85.0},
    }
    values = {"markets__day_ahead__cable_limit_mw": cable_mw, "large_consumers__mill": {"load_mw": 0.5}}
    model = finished(scenario({"count": 1}, days=40, **plants, **values))
    assert least <= model.producers["own"].behaviour.markup_eur_per_mwh <= most


@pytest.mark.parametrize("premium", [200.0, -200.0, 0.0])
def test_a_leaning_retailer_gains_while_a_premium_lasts(tmp_path, premium):
    spot = np.full(96, 50.0)
    data = data_files(tmp_path, spot_price=spot, up_price=spot + max(premium, 0), down_price=spot + min(premium, 0))
    values = {"retailer__behaviour": "leans", "baseline": {"retailer.behaviour": "default"}}
    results = run(scenario({"count": 20}, days=4, data=data, **values))
    usual_kwh = results.baseline_hourly["day_ahead_kwh"][24:]
    assert results.hourly["day_ahead_kwh"][24:].to_numpy() == pytest.approx(usual_kwh * (1 + 0.1 * np.sign(premium)))
    assert results.actors["gain_eur"]["retailer"] == pytest.approx(0.1 * usual_kwh.sum() * abs(premium) / 1000)


def test_homes_take_the_contract_that_was_cheaper_last_month(tmp_path):
    spot = np.repeat([200.0, 20.0], [2 * 24, 29 * 24])
    homes = {"count": 4, "decisions": "cheapest_contract", "base_load_kwh_per_year": {"choice": [100.0, 20_000.0]}}
    data = data_files(tmp_path, "2021-01-30", spot_price=spot, up_price=spot, down_price=spot)
    model, seen = Simulation(scenario(homes | {"count": 8}, start="2021-01-30", days=31, data=data)), {}
    while model.running:
        model.step()
        seen[model.now] = [home.contract for home in model.agents_by_type[Household]]
    is_large = model.households.base_load_kwh_per_year > 100
    assert 0 < is_large.sum() < 8
    assert seen[47] == seen[30 * 24] == ["spot"] * 8
    assert seen[48] == seen[30 * 24 - 1] == np.where(is_large, "fixed", "spot").tolist()


def test_a_communitys_members_share_their_sun_and_plan_for_it(tmp_path):
    runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/energy_community.py"))
    tanks = {"count": 10, "behaviour": "price_responsive", "hot_water": {}}
    flat = np.full(24 * 10, 50.0)
    values = {
        "households__sunny": {"count": 10, "pv": {}},
        "households__outside": tanks,
        "data": data_files(tmp_path, "2021-06-01", spot_price=flat, up_price=flat, down_price=flat),
        "parties": {"community": {"groups": ["homes", "sunny"]}},
        "baseline": {"parties.community.rebate_eur_per_mwh": 0.0},
    }
    results = run(scenario(tanks, start="2021-06-01", days=10, **values), out=tmp_path / "out")
    shared_kwh, actors = results.hourly["shared_kwh"].sum(), results.actors
    assert shared_kwh > 1.1 * results.baseline_hourly["shared_kwh"].sum()
    assert results.ledger.query("item == 'rebate'")["amount_eur"].sum() == pytest.approx(0.04 * shared_kwh)
    assert actors["cash_eur"]["parties.community"] == pytest.approx(0, abs=1e-9)
    assert actors["gain_eur"]["households.outside"] == pytest.approx(0, abs=1e-9)
    assert min(actors["net_gain_eur"][["households.homes", "households.sunny"]]) > 1


class Trader(Party, name="test_seller"):
    """Gives 2 MWh a step, and sells them on a market of its own."""

    volume_mwh, limit = -2.0, 30.0

    def __init__(self, model, name, settings):
        super().__init__(model, name, settings)
        self.awards = []
        model.positions.set_limits(name, 5.0, 5.0)
        model.post.listen(name, Award, self.awards.append)
        model.clock.every_step(Phase.OFFERS, name, self.bid)
        model.clock.every_step(Phase.METERING, name, lambda _: self.report_energy(self.awards[-1].volume_mwh.sum()))

    def bid(self, step):
        self.send_bid("local", step, np.array([self.volume_mwh]), np.array([self.limit]), id=f"for {step}")


class Buyer(Trader, name="test_buyer"):
    volume_mwh, limit = 1.5, 70.0

    def __init__(self, model, name, settings):
        super().__init__(model, name, settings)
        model.clock.every_step(Phase.ACTIVATION, name, Market(model, "local").clear)


def test_parties_trade_on_a_market_of_their_own_and_can_be_left_out_of_the_baseline():
    settings = busy_scenario(days=1, parties={"test_seller": {}, "test_buyer": {}}, baseline={"parties": {}})
    gain_eur = run(settings).actors["gain_eur"]
    assert gain_eur[["parties.test_seller", "parties.test_buyer"]].tolist() == pytest.approx([1080, -1080])
    assert [award.id for award in finished(settings).parties["test_buyer"].awards[:2]] == ["for 0", "for 1"]


@pytest.mark.parametrize(
    ("phase", "act", "advice"),
    [
        (Phase.SETTLEMENT, lambda party, step: Market(party.model, f"m{step}").clear(step - 1), "which is settled"),
        (Phase.SETTLEMENT, lambda party, step: party.model.day_ahead.clear(step), "Clear it by Phase.METERING"),
        (Phase.SHARING, lambda party, _: party.report_energy(1.0), "Report it by Phase.SETTLEMENT"),
        (Phase.SHARING, lambda party, _: party.model.ledger.pay(party.name, "DSO", "fee", 0, 1), "named 'DSO'"),
        (
            Phase.SHARING,
            lambda party, _: party.model.ledger.pay("dso", "households.homes", "x", 0, 1),
            "pay_households",
        ),
    ],
)
def test_what_a_party_does_too_late_or_to_the_wrong_account_is_refused(phase, act, advice):
    model = Simulation(scenario({"count": 1}))
    model.clock.every_step(phase, "mine", partial(act, Party(model, "mine", None)))
    with pytest.raises(InputError, match=advice):
        model.step()


def test_a_party_that_only_meters_pays_for_all_as_imbalance():
    model = Simulation(scenario({"count": 2}))
    party = Party(model, "mine", None)
    model.clock.every_step(Phase.METERING, "mine", lambda _: party.report_energy(2.0))
    model.clock.every_step(Phase.SHARING, "mine", lambda _: party.pay_households("gift", np.arange(2), 0, 1.0))
    model.step()
    assert party.cash_eur == pytest.approx(-2 * model.hourly["imbalance_price_eur_per_mwh"][0] - 2 * 1.0)


def test_other_methods_that_nothing_would_call_are_refused_and_so_are_quarters_if_it_says_so():
    for base, method in [(Party, "step"), (Party, "credit_eur_per_kwh"), (HouseholdBehaviour, "decide")]:
        with pytest.raises(TypeError, match=f"Mine.{method}"):
            type("Mine", (base,), {method: lambda *_: 0}, name="test_stray")
    type("Mine", (DsoBehaviour,), {"hourly_only": True}, name="test_hourly")
    with pytest.raises(InputError, match="test_hourly works by the hour only"):
        Simulation(scenario(dso__behaviour="test_hourly", step_minutes=15))


def test_a_run_that_ends_with_the_month_has_no_review_that_could_change_its_worth():
    homes = CARS | {"decisions": "test_joins", "fixed_price_eur_per_mwh": 500.0}
    results = run(scenario(homes, start="2021-02-27", days=2, baseline={"households.homes.decisions": "default"}))
    assert (set(results.households["contract"]), results.actors["net_gain_eur"].abs().max()) == ({"spot"}, 0)
    assert "decisions has no effect" in " ".join(run(scenario(homes, start="2021-02-27", days=2)).summary["notices"])


def test_enrolling_keeps_the_aggregator_that_was_just_chosen():
    model = Simulation(scenario({"count": 1}, competitors__rival={"strategy": "balancing"}))
    (home,) = model.agents_by_type[Household]
    home.aggregator, home.enrolled = "competitors.rival", True
    model.step()
    assert home.aggregator == "competitors.rival"


class Leaves(HouseholdBehaviour, name="test_leaves"):
    def review(self, household):
        household.enrolled = False


def test_no_capacity_is_sold_for_homes_that_have_left():
    homes = EVERYTHING | {"enrolled": 1.0, "decisions": "test_leaves", "hot_water": {}}
    values = {"area": "SE3", "rules": {}, "markets": {"real_homes_per_home": 1000.0}, "start": "2026-01-27"}
    values |= {"aggregator__services": ["reserve", "congestion_relief"], "dso__feeders__capacity_kw_per_household": 2.0}
    table = finished(scenario(homes, days=8, **values)).hourly.table()
    sold = table.filter(regex="_awarded_kw|relief_committed")
    assert sold[5 * 24 : 6 * 24][["mfrr_up_awarded_kw", "relief_committed_kwh"]].sum().min() > 10
    assert not sold[6 * 24 :].to_numpy().any()


def test_the_dso_and_the_homes_go_by_the_wall_clock_when_it_changes():
    seen = {}

    class ByHour(DsoBehaviour, name="test_by_hour"):
        def energy_fee_eur_per_mwh(self, dso, day):
            seen[day.number] = dso.latest_load_kw(day)
            return 100.0 + dso.model.calendar.local_hour[day.steps]

    home = {"count": 1, "contract": "fixed", "fixed_price_eur_per_mwh": 0.0}
    model = Simulation(scenario(home, start="2021-03-26", days=4, taxes=NO_TAX, dso__behaviour="test_by_hour"))
    while model.running:
        hours = model.calendar.local_hour[model.now : model.now + 24]
        assert not model.now or (model.households.import_price_eur_per_mwh(np.arange(1))[0] == 100 + hours).all()
        model.step()
    assert seen[3][17] == pytest.approx(model.hourly["load_kwh"][24 + 17])


def test_a_headline_with_a_baseline_of_ones_own_tells_of_that_comparison_alone():
    values = {"stages": True, "dso": {"behaviour": "test_cheap_at_three"}}
    assert "responding to prices" in repr(run(scenario(CARS, **values)))
    assert "responding to prices" not in repr(run(scenario(CARS, baseline={"dso.behaviour": "default"}, **values)))
