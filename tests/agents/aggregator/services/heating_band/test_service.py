import pickle

import numpy as np
import pytest

from environment.schema.errors import InputError
from experiments import Simulation, run
from tests.helpers import EVERYTHING, data_files, scenario, wavy_prices

HOUSES = {
    "count": 8,
    "enrolled": 1.0,
    "behaviour": "price_responsive",
    "override_probability": 0,
    "direct_heating": {"share": 0.5},
    "heat_pump": {"share": 0.5},
}


def banded(homes=HOUSES, band=None, **values):
    base = {
        "days": 2,
        "aggregator__strategy": "heating_band",
        "aggregator__heating_band": {"drawn_scenarios": 40, "scenarios": 4} | (band or {}),
        "markets__balancing__minimum_bid_mw": 0,
        "markets__balancing__settlement": "two_price",
    }
    return scenario(homes, **base | values)


@pytest.mark.parametrize("settlement", ["one_price", "two_price"])
def test_it_trades_through_negative_prices_within_its_physical_limits(tmp_path, settlement):
    prices = {name: values - 70 for name, values in wavy_prices(48).items()}
    values = {"data": data_files(tmp_path, **prices), "markets__balancing__settlement": settlement}
    model = Simulation(banded(EVERYTHING | {"count": 10, "enrolled": 1.0}, **values))
    model.run_model()
    most_mw, export_mw = model.positions.limits_mw("aggregator")
    assert (model.hourly["spot_price_eur_per_mwh"] < 0).sum() > 20
    assert model.hourly["up_regulation_kwh"].sum() + model.hourly["down_regulation_kwh"].sum() > 1
    assert (
        -1010 * export_mw
        <= model.hourly["day_ahead_kwh"].min()
        <= model.hourly["day_ahead_kwh"].max()
        <= 1010 * most_mw
    )
    assert sum(model.ledger.cash_eur.values()) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(("start", "hours"), [("2021-03-27", 47), ("2021-10-30", 49)])
def test_clock_changes(start, hours):
    hourly = run(banded(start=start, band={"day_ahead": "mean"}), baseline=False).hourly
    assert len(hourly) == hours
    assert hourly["day_ahead_kwh"].to_numpy() == pytest.approx(hourly["band_forecast_kwh"].to_numpy())
    assert run(banded(start=start), baseline=False).hourly["steered_kwh"].abs().sum() > 1


def test_like_houses_deliver_exactly_what_is_sold(tmp_path):
    house = {"loss_w_per_k": 200.0, "time_constant_h": 80.0, "discomfort_eur_per_degree_hour": 0.01}
    homes = HOUSES | {"direct_heating": {"share": 1.0}, "heat_pump": {"share": 0.0}, "building": house}
    hourly = run(banded(homes, data=data_files(tmp_path, **wavy_prices(48))), baseline=False).hourly
    asked = hourly["band_adjustment_kwh"] + hourly["down_regulation_kwh"] - hourly["up_regulation_kwh"]
    assert hourly["up_regulation_kwh"].sum() > 10
    assert hourly["steered_kwh"].to_numpy() == pytest.approx(asked.to_numpy(), abs=1e-6)


@pytest.mark.parametrize("settlement", ["one_price", "two_price"])
def test_its_book_and_its_losers_agree_with_a_run_that_buys_the_mean_and_never_steers(settlement):
    idle = {"aggregator.heating_band.day_ahead": "mean", "aggregator.heating_band.real_time": False}
    others = {"aggregator__other_customers__households": 50}
    baseline = idle | {"aggregator.strategy": "heating_band"}
    results = run(
        banded(
            days=1,
            baseline=baseline,
            forecasts__foresight="perfect",
            markets__balancing__settlement=settlement,
            **others,
        )
    )
    summary, households = results.summary["heating_band"], results.households
    gain_eur = results.actors["gain_eur"]["aggregator"] + households["bonus_eur"].sum()
    assert summary["reckoned_gain_eur"] == pytest.approx(gain_eur)
    assert households["bonus_eur"].sum() == pytest.approx(max(gain_eur, 0) / 2)
    assert summary["houses_worse_off"] == (households["gain_eur"] < -1e-6).sum()
    assert summary["largest_loss_eur"] == pytest.approx(max(-households["gain_eur"].min(), 0))


def test_no_decision_depends_on_prices_that_are_not_yet_known(tmp_path):
    def hourly(folder, prices):
        return run(banded(data=data_files(tmp_path / folder, "2021-02-19", **prices)), baseline=False).hourly

    prices = wavy_prices(288)
    other = {name: np.append(values[:264], wavy_prices(24, seed=1)[name]) for name, values in prices.items()}
    other["up_price"][260:264] += 500
    first, second = hourly("first", prices), hourly("second", other)
    assert first["day_ahead_kwh"].equals(second["day_ahead_kwh"])
    assert first["band_adjustment_kwh"][:14].equals(second["band_adjustment_kwh"][:14])
    assert not first["steered_kwh"].equals(second["steered_kwh"])


def test_a_pool_under_the_minimum_bid_sells_nothing_and_says_so():
    results = run(banded(markets__balancing__minimum_bid_mw=1.0), baseline=False)
    assert not results.hourly[["up_regulation_kwh", "down_regulation_kwh"]].any(axis=None)
    assert any("minimum_bid_mw" in notice for notice in results.summary["notices"])


@pytest.mark.parametrize("homes", [HOUSES | {"enrolled": 0.0}, {"count": 3, "enrolled": 1.0, "ev": {"habit": 0.5}}])
def test_without_enrolled_heating_it_is_a_plain_supplier(homes):
    results = run(banded(homes))
    assert results.actors["gain_eur"].abs().max() < 1e-9
    assert any("no enrolled heating" in notice for notice in results.summary["notices"])


def test_a_plan_can_be_kept_and_used_again():
    first, second = Simulation(banded(days=1)), Simulation(banded(days=1, band={"day_ahead": "mean"}))
    first.run_model()
    second.aggregator.strategy.plans = pickle.loads(pickle.dumps(first.aggregator.strategy.plans))
    second.run_model()
    assert second.hourly.table().equals(first.hourly.table())


@pytest.mark.parametrize(
    ("values", "mend"),
    [
        ({"aggregator__role": "independent"}, 'role = "retailer"'),
        ({"band": {"scenarios": 41}}, "raise drawn_scenarios"),
        ({"band": {"real_time": False}}, "inflexible"),
    ],
)
def test_refusals(values, mend):
    with pytest.raises(InputError, match=mend):
        Simulation(banded(**values))
