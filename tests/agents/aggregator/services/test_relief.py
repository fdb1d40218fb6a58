import numpy as np
import pytest

from agents.aggregator.service import SERVICES
from agents.aggregator.services.relief import ReliefSeller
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
    assert model.aggregator.services[0].kept_kw == pytest.approx(2 * 65)
    assert model.hourly["relief_called_kwh"][-1] == pytest.approx(2 * 65)
    assert model.hourly["relief_delivered_kwh"][-1] == pytest.approx(2 * 0.2 * 110)


def test_nobody_enrolled_sells_nothing():
    assert run(street({"enrolled": 0.0})).summary["relief"]["committed_kwh"] == 0
