"""The scenarios that the benchmark runs."""

from experiments.scenario.schema import Scenario


def mixed_population(households: int, days: int) -> Scenario:
    """Seven villas with devices to three flats, on synthetic January data."""
    villas = {
        "count": households * 7 // 10,
        "behaviour": "price_responsive",
        "enrolled": 0.6,
        "direct_heating": {"share": 0.3},
        "heat_pump": {"share": 0.5},
        "ev": {"share": 0.4, "charger_kw": {"choice": [3.7, 11.0]}},
        "battery": {"share": 0.2, "capacity_kwh": {"uniform": [8.0, 16.0]}},
        "pv": {"share": 0.3},
        "appliances": {"share": 1.0},
    }
    return Scenario().with_values(
        {
            "days": days,
            "households.villas": villas,
            "households.flats": {"count": households * 3 // 10, "appliances": {"share": 0.8}},
            "producers.wind_farm": {"kind": "wind", "capacity_mw": 2.0},
            "producers.peaker": {"kind": "thermal", "marginal_cost_eur_per_mwh": 120.0},
            "aggregator.strategy": "balancing",
            "markets.balancing.minimum_bid_mw": 0.1,
        }
    )


def passive_houses(households: int, days: int) -> Scenario:
    houses = {"count": households, "direct_heating": {}, "building": {"model": "one_capacity", "gains": False}}
    return Scenario().with_values({"days": days, "households.houses": houses})
