"""Equilibria of unlike agents, judged by searching for profitable deviations."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from agents.large_consumer import ReductionCost
from agents.strategic.consumers import member_sale
from environment.schema.errors import InputError
from experiments import Scenario, Simulation, run
from tests.helpers import scenario

INTERCEPT, SLOPE, FEE = 60.0, 0.5, 0.11
DEMAND = {"demand_intercept_eur_per_mwh": [INTERCEPT], "demand_slope_eur_per_mwh2": [SLOPE]}
UNLIKE = {
    "count": 4,
    "load_mw": {"uniform": [2, 8]},
    "flexible_share": 1,
    "cost_eur_per_mwh2": {"uniform": [1, 5]},
    "energy_value_eur_per_mwh": 30,
    "fixed_cost_eur_per_h": 2,
}
AGGREGATOR = {"cost_eur_per_mwh2": 1.0, "energy_value_eur_per_mwh": 32, "fixed_cost_eur_per_h": 5}


def played(groups, hours=2, **strategic):
    table = {"aggregator": AGGREGATOR, "cooperative": {"fixed_cost_eur_per_h": 20}} | strategic
    values = {"days": 2, "markets.intraday": DEMAND, "large_consumers": groups, "strategic": table}
    model = Simulation(Scenario().with_values(values))
    for _ in range(hours):
        model.step()
    return model


def cost_eur(consumer, sale):
    return (consumer.settings.energy_value_eur_per_mwh + FEE) * sale + consumer.cost_eur_per_mwh2 * sale**2 / 2


def test_nobody_on_any_route_gains_by_deviating_and_the_ledger_agrees():
    routes = ("direct", "cooperative", "aggregator", "out")
    model = played({route: UNLIKE | {"route": route, "agreed_profit_eur_per_h": 1.5} for route in routes})
    consumers, own = model.game.consumers, model.game.aggregator.moved_mwh
    sales = np.array([consumer.reduction_mwh for consumer in consumers])
    total, price = sales.sum() + own, model.hourly["intraday_price_eur_per_mwh"][1]
    assert price == pytest.approx(INTERCEPT - SLOPE * total)
    assert not sales[12:].any()
    assert 0 < sum(c.reduction_mwh == pytest.approx(c.flexible_mw) for c in consumers) < 12  # some limits bind
    bought_eur = sum(model.prices.spot(0, 2))
    for consumer, sale in zip(consumers[:8], sales, strict=False):
        tried = np.append(np.linspace(0, consumer.flexible_mw, 2001), sale)
        fixed = 2 if consumer.route == "direct" else 20 * tried / (sales[4:8].sum() - sale + tried)
        profit = (price - SLOPE * (tried - sale)) * tried - cost_eur(consumer, tried) - fixed
        assert profit.max() == pytest.approx(profit[-1], abs=1e-9)
        assert consumer.cash_eur + consumer.load_mw * bought_eur == pytest.approx(profit[-1])
    marginal_revenue = price - SLOPE * (own + sales[8:12].sum()) - FEE
    assert 32 + own == pytest.approx(marginal_revenue)
    for client in consumers[8:12]:
        assert client.reduction_mwh == pytest.approx(
            min((marginal_revenue - 30) / client.cost_eur_per_mwh2, client.flexible_mw)
        )
        assert client.cash_eur + client.load_mw * bought_eur == pytest.approx(1.5)
    assert model.ledger.cash_eur["cooperative"] == pytest.approx(0, abs=1e-9)
    assert model.ledger.table().query("item == 'imbalance'")["energy_kwh"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("rivals_value", [30, 44, 45, 46, 47, 70])
def test_a_leader_finds_its_best_sale_also_where_that_just_keeps_rivals_out(rivals_value):
    rivals = UNLIKE | {"route": "direct", "energy_value_eur_per_mwh": rivals_value, "cost_eur_per_mwh2": 1}
    model = played(
        {"rivals": rivals | {"load_mw": 100}},
        leaders=["aggregator"],
        aggregator=AGGREGATOR | {"cost_eur_per_mwh2": 0.1},
    )

    def loss(sale):
        each = max(INTERCEPT - SLOPE * sale - rivals_value - FEE, 0) / (1 + 5 * SLOPE)
        return (32 + FEE + 0.05 * sale - (INTERCEPT - SLOPE * (sale + 4 * each))) * sale

    assert not model.game.unsettled_periods
    assert model.game.aggregator.moved_mwh == pytest.approx(minimize_scalar(loss, bounds=(0, 100)).x, rel=2e-3)
    assert min(consumer.reduction_mwh for consumer in model.game.consumers) >= 0


@pytest.mark.parametrize("seed", range(40))
def test_a_members_sale_beats_every_other_on_a_grid(seed):
    price, slope, rise, most, fixed, others = np.random.default_rng(seed).uniform(0.05, [8, 0.3, 2, 8, 25, 4])
    sale, profit = member_sale(ReductionCost(1.0, rise, most), price, slope, fixed, others)
    tried = np.append(np.linspace(0, most, 4001), sale)
    profits = (price - slope * tried - 1 - rise * tried / 2 - fixed / (tried + others)) * tried
    assert profit == pytest.approx(profits[-1]) == pytest.approx(profits.max(), abs=1e-9)


def test_bids_that_do_not_settle_are_never_traded():
    model = played({"many": UNLIKE | {"count": 30, "route": "direct"}}, damping=1, max_rounds=20)
    assert model.reporters["strategic"]()["unsettled_periods"] == 2
    assert not model.hourly["intraday_turnover_kwh"].any()
    assert any("no equilibrium" in notice for notice in model.notices)


def test_consumers_enter_until_one_more_would_lose():
    alike = UNLIKE | {"count": 12, "load_mw": 100, "cost_eur_per_mwh2": 1, "fixed_cost_eur_per_h": 50, "route": "out"}
    model = played({"all": alike}, 48, aggregator=None, cooperative=None, review_probability=0.1)
    # Each of n makes (29.89 / (1.5 + n / 2))**2 - 50, which is positive up to n = 5. A newcomer does not count
    # on the others' giving way, so it expects (29.89 * 1.5 / (1.5 + n / 2))**2 / 4 - 50: positive up to n = 3.
    assert model.hourly["large_consumers_direct"][-1] in (4, 5)


def test_an_aggregator_that_loses_leaves_and_frees_its_clients():
    clients = {"all": UNLIKE | {"route": "aggregator"}}
    dear = AGGREGATOR | {"fixed_cost_eur_per_h": 1e4}
    model = played(clients, 3, aggregator=dear, review_probability=1.0)
    assert not model.game.aggregator.active
    assert model.hourly["large_consumers_aggregator"].tolist() == [4, 0, 0]


def test_strategic_agents_join_an_ordinary_scenario():
    plants = {"gas": {"count": 2, "marginal_cost_eur_per_mwh": [30, 45], "shifting_cost_eur_per_mwh2": 4}}
    settings = scenario(
        {"count": 5},
        days=1,
        markets__intraday=DEMAND,
        producers__wind={"kind": "wind", "capacity_mw": 3},
        large_consumers__mills=UNLIKE | {"route": "direct"},
        strategic={"producers": plants, "aggregator": {"shifts": True}},
    )
    results = run(settings)
    h = results.hourly
    assert (results.summary["strategic"]["periods"], results.summary["strategic"]["unsettled_periods"]) == (11, 0)
    taken = h["load_kwh"] + h["large_consumer_kwh"] - h["production_kwh"]
    bought = h["day_ahead_kwh"] + h["intraday_kwh"] + h["imbalance_kwh"] + h["down_regulation_kwh"]
    # Shifted load belongs to customers outside the model, and cancels over each pair of hours.
    np.testing.assert_allclose((taken - bought + h["up_regulation_kwh"]).to_numpy().reshape(-1, 2).sum(1), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("values", "mend"),
    [
        ({"strategic__aggregator": {}}, "need a demand curve"),
        ({"markets__intraday": DEMAND, "large_consumers__a": {"route": "cooperative"}}, "strategic.cooperative"),
        ({"markets__intraday": DEMAND, "large_consumers__a": {"route": "aggregator"}}, "strategic.aggregator"),
    ],
)
def test_a_route_that_leads_nowhere_is_refused(values, mend):
    with pytest.raises(InputError, match=mend):
        scenario(**values)
