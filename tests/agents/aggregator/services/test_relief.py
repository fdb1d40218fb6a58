import numpy as np
import pytest

from agents import Strategy
from agents.aggregator.service import SERVICES
from agents.aggregator.services.relief import ReliefSeller, ReliefSellerSettings
from environment.clock import Phase
from environment.markets.capacity import CapacityBid, Tender
from experiments import Simulation, run
from tests.helpers import data_files, scenario

# Ten cars on each of two feeders of 50 kW want 11 kW each at 18:00.
CAR = {"arrival_hour": 18, "departure_hour": 6, "energy_kwh_per_day": 11.0, "efficiency": 1.0}
HOMES = {"count": 20, "enrolled": 1.0, "override_probability": 0.0, "base_load_kwh_per_year": 0.0, "ev": CAR}


def street(homes=None, **values):
    terms = {
        "dso__feeders__households": 10,
        "dso__relief__target_loading": 0.9,
        "aggregator__strategy": "congestion_relief",
    }
    return scenario(HOMES | (homes or {}), days=4, **terms | {"aggregator__congestion_relief__margin": 0.0} | values)


def evening(results):
    return results.hourly["load_kwh"].to_numpy()[-6:-2] / 2


def paid(results, item):
    return results.ledger.query("item == @item")["amount_eur"].sum()


@pytest.mark.parametrize("contract", ["scheduled", "option"])
def test_relief_is_staggered_and_paid_once(contract):
    results = run(street(dso__relief__contract=contract))
    assert evening(results) == pytest.approx([45, 45, 20, 0])
    # The first evening is first seen after the second day's order, so two evenings are relieved.
    assert paid(results, "relief") == pytest.approx(2 * 2 * 65 * 0.1)
    assert paid(results, "relief_penalty") == pytest.approx(0, abs=1e-9)
    reserved_kwh = results.summary["relief"]["committed_kwh"] * (contract == "option")
    assert paid(results, "relief_capacity") == pytest.approx(reserved_kwh * 0.005)
    assert results.summary["comfort"]["ev_missing_kwh"] == 0


def test_the_dso_expects_responsive_cars_in_the_cheapest_hour(tmp_path):
    spot = np.full((6, 24), 50.0) + np.arange(24) / 10
    spot[np.arange(6), [1, 2, 0, 3, 1, 2]] = 10.0
    settings = street({"behaviour": "price_responsive"}, data=data_files(tmp_path, spot_price=spot.ravel()))
    results = run(settings.with_values({"days": 6, "dso.relief.contract": "scheduled"}))
    assert np.flatnonzero(results.hourly["relief_called_kwh"][-48:]).tolist() == [1, 24 + 2]
    assert results.hourly["relief_delivered_kwh"][-48:].sum() == pytest.approx(
        results.hourly["relief_called_kwh"][-48:].sum()
    )


def test_without_staggering_the_rebound_overloads():
    assert evening(run(street(aggregator__congestion_relief__stagger=False))) == pytest.approx([45, 65, 0, 0])


def test_refused_signals_are_penalised():
    results = run(street({"override_probability": 1.0}))
    assert results.summary["relief"]["delivered_kwh"] == 0
    assert paid(results, "relief_penalty") == pytest.approx(2 * 2 * 65 * 0.2)


class SellsFirst(ReliefSeller):
    def control(self, hour):
        pool = self.aggregator.pool
        self.kept_kw = self.reserved_kw().sum()
        self.aggregator.signal(-0.8 * pool.up.power_kw * (self.model.calendar.local_hour[hour] == 18))
        super().control(hour)
        assert np.all(-pool.asked_kw <= pool.up.power_kw + 1e-9)


def test_a_kilowatt_sold_elsewhere_is_no_relief(monkeypatch):
    monkeypatch.setitem(SERVICES, "congestion_relief", SellsFirst)
    model = Simulation(street())
    for _ in range(2 * 24 + 19):
        model.step()
    assert model.aggregator.strategy.kept_kw == pytest.approx(2 * 65)
    assert model.hourly["relief_called_kwh"][-1] == pytest.approx(2 * 65)
    assert model.hourly["relief_delivered_kwh"][-1] == pytest.approx(2 * 0.2 * 110)


def test_nobody_enrolled_sells_nothing():
    assert run(street({"enrolled": 0.0})).summary["relief"]["committed_kwh"] == 0


def test_a_strategy_that_holds_a_seller_delivers_once():
    class Holder(Strategy, name="test_holds_a_seller"):
        def __init__(self, aggregator, settings):
            super().__init__(aggregator, settings)
            self.seller = ReliefSeller(aggregator, ReliefSellerSettings(margin=0.0))

        def control(self, step):
            self.seller.deliver()

    assert evening(run(street(aggregator__strategy=Holder.name))) == pytest.approx(evening(run(street())))


RIVAL = {"strategy": "congestion_relief", "congestion_relief": {"margin": 0.0}}


@pytest.mark.parametrize("contract", ["option", "scheduled"])
def test_two_aggregators_share_the_relief_that_one_would_give_by_their_cars(contract):
    alone = run(street(dso__relief__contract=contract))
    homes = {"enrolled": 0.75, "enrolled_with": {"rival": 0.25}}
    both = run(street(homes, dso__relief__contract=contract, competitors__rival=RIVAL))
    for column in ("relief_committed_kwh", "relief_called_kwh", "relief_delivered_kwh"):
        assert both.hourly[column].sum() == pytest.approx(alone.hourly[column].sum())
    assert evening(both) == pytest.approx(evening(alone))
    assert paid(both, "relief_penalty") == pytest.approx(paid(alone, "relief_penalty"), abs=1e-9)
    paid_eur = both.ledger.query("item == 'relief'").groupby("payee")["amount_eur"].sum()
    assert paid_eur["competitors.rival"] / paid_eur.sum() == pytest.approx(0.25, abs=0.05)


def test_two_aggregators_keep_a_network_within_its_limits_as_one_does():
    network = {"dso__feeders": {}, "dso__network": {"preset": "rural", "transformer_kva": 100}}
    alone = run(street(**network))
    both = run(street({"enrolled": 0.5, "enrolled_with": {"rival": 0.5}}, competitors__rival=RIVAL, **network))
    assert both.ledger.query("item == 'relief'")["payee"].nunique() == 2
    loading = [table["feeder_loading"][-24:].max() for table in (both.baseline_hourly, both.hourly, alone.hourly)]
    assert loading[0] > 1.3
    assert loading[1] == pytest.approx(loading[2], abs=0.03)


def test_batteries_that_were_bid_as_reserve_at_an_early_gate_are_not_committed_as_relief():
    model = Simulation(street({"ev": {"share": 0.0}, "battery": {"behaviour": "dispatched"}}))
    day, bids = model.calendar.days[1], []
    model.post.listen("dso.relief", CapacityBid, bids.append)
    model.advance_to(Phase.MORNING_RESERVE_BIDS)
    capacity_kw = np.zeros((5, 1, 24))
    capacity_kw[0, 0, :3] = 1.0
    model.post.send(CapacityBid("battery", "aggregator", day, capacity_kw))
    model.advance_to(Phase.RESERVE_BIDS)
    model.post.send(Tender("dso.relief", "aggregator", day, wanted_kw=np.ones((24, 2)), is_option=True))
    assert bids[-1].capacity_kw[:5, 0].tolist() == [0, 0, 0, 1, 1]
