"""Energy and money, recomputed from volumes and prices."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from environment.messages import Award
from experiments import Simulation, run
from tests.helpers import busy_scenario, data_files, wavy_prices


@pytest.mark.parametrize(("start", "hours"), [("2021-03-27", 71), ("2021-10-30", 73), ("2024-02-28", 72)])
def test_energy_balances_each_hour_and_money_in_all(start, hours):
    results = run(busy_scenario(start=start))
    h = results.hourly
    assert len(h) == results.summary["hours"] == hours
    assert h["time"].diff().dropna().eq(pd.Timedelta(hours=1)).all()
    assert not h.isna().any().any()
    uses = h[["base_load_kwh", "heating_kwh", "appliance_kwh", "ev_kwh", "battery_kwh"]].sum(axis=1)
    np.testing.assert_allclose(h["load_kwh"], uses - h["pv_kwh"])
    bought = h["day_ahead_kwh"] + h["down_regulation_kwh"] - h["up_regulation_kwh"] + h["imbalance_kwh"]
    np.testing.assert_allclose(h["load_kwh"] - h["production_kwh"], bought, atol=1e-8)

    ledger = results.ledger
    cash = ledger.groupby("payee")["amount_eur"].sum().sub(ledger.groupby("payer")["amount_eur"].sum(), fill_value=0)
    assert results.actors["cash_eur"].to_dict() == pytest.approx(cash.to_dict(), abs=1e-8)
    assert results.actors["gain_eur"].sum() == pytest.approx(0, abs=1e-8)
    for group, gain in results.households.groupby("group")["gain_eur"].sum().items():
        assert results.actors["gain_eur"][f"households.{group}"] == pytest.approx(gain)


@pytest.mark.parametrize("rule", ["one_price", "two_price"])
def test_each_actors_cash_follows_from_volumes_and_prices(tmp_path, rule):
    prices = wavy_prices(72)
    prices = {name: values - 45 for name, values in prices.items()}  # some are negative
    settings = busy_scenario(data=data_files(tmp_path, **prices), markets__balancing__settlement=rule)
    model, cash = Simulation(settings.with_values({"aggregator.bonus_share": 0})), Counter()
    homes = model.households
    passive, enrolled = np.arange(42) >= 30, np.array([home.enrolled for home in homes.agents])
    activated_mwh = Counter()
    for party in model.positions.parties:
        model.post.listen(party, Award, lambda a: activated_mwh.update({a.recipient: a.volume_mwh.sum()}), "balancing")
    for hour in range(72):
        model.step()
        spot, up, down = (prices[name][hour] for name in ("spot_price", "up_price", "down_price"))
        regulating = up + down - spot
        taken, given = np.maximum(homes.load_kwh, 0) / 1000, np.maximum(-homes.load_kwh, 0) / 1000
        retail = taken * np.where(passive, 80, spot + 5)
        bill = (retail + taken * (40 + 121)) * 1.25 - given * (spot - 2)
        pool = model.aggregator.pool
        cost = np.where(pool.delivered_kw < 0, pool.up.cost_eur_per_mwh, pool.down.cost_eur_per_mwh)
        compensation = np.bincount(pool.households, np.abs(pool.delivered_kw) * cost / 1000, 42)
        cash["households.homes"] += (compensation - bill)[~passive].sum()
        cash["households.passive"] += (compensation - bill)[passive].sum()
        cash["aggregator"] -= compensation.sum()
        cash["state"] += (taken * 121 + (retail + taken * 161) * 0.25).sum()
        cash["dso"] += taken.sum() * 40 - 0.06 * homes.load_kwh.sum() ** 2 / (42 * 5) / 1000 * spot
        metered = {plant.name: -plant.output_mwh for plant in model.producers.values()}
        for supplier, own in (("aggregator", enrolled), ("retailer", ~enrolled)):
            cash[supplier] += (retail - given * (spot - 2))[own].sum()
            metered[supplier] = (taken - given)[own].sum()
        cash["producers.gas"] += metered["producers.gas"] * 70
        for party, energy in metered.items():
            position, activated = model.positions.net_mwh(party, hour), activated_mwh.pop(party, 0)
            short = energy - position
            price = regulating if rule == "one_price" else up if short > 0 else down
            cash[party] -= (position - activated) * spot + activated * regulating + short * price
            cash["tso"] += short * (price - regulating)
    cash["rest_of_system"] = -sum(cash.values())
    assert model.ledger.cash_eur == pytest.approx(dict(cash), abs=1e-7)
    assert (cash["tso"] > 1) == (rule == "two_price")
    assert model.hourly["steered_kwh"].any()
