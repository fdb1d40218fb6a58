"""Both planning batteries against an exact integer programme, under every contract."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from experiments import Simulation
from experiments.results.outcome import Outcome
from tests.helpers import data_files, scenario

HOURS, CAPACITY_KWH, POWER_KW, EFFICIENCY, LOAD_KW = 72, 10.0, 5.0, 0.9, 1.0
EVENING_PEAK = np.resize([40.0] * 6 + [90.0] * 11 + [400.0] * 3 + [90.0] * 3 + [40.0], HOURS)
NEGATIVE_NOON = np.resize([30.0] * 10 + [-450.0] * 5 + [80.0] * 8 + [30.0], HOURS)
CONTRACTS = {
    "spot": ("SE3", {}),
    "fixed": ("SE3", {"contract": "fixed", "fixed_price_eur_per_mwh": 60.0}),
    "spot with support": ("NO1", {}),
    "norgespris": ("NO1", {"contract": "norgespris"}),
}


def least_cost_eur(bought, sold, wear, last_kwh):
    """The variables are, by hour: charge, discharge, import, export, whether it charges, and whether it imports."""
    one, none, most_kw = np.eye(HOURS), np.zeros((HOURS, HOURS)), POWER_KW + LOAD_KW
    so_far = np.tril(np.ones((HOURS, HOURS)))
    content = np.hstack([so_far * EFFICIENCY, -so_far / EFFICIENCY, *[none] * 4])
    constraints = [
        LinearConstraint(content, np.append(np.zeros(HOURS - 1), last_kwh - 1e-6), CAPACITY_KWH),
        LinearConstraint(np.hstack([-one, one, one, -one, none, none]), LOAD_KW, LOAD_KW),
        LinearConstraint(np.hstack([one, none, none, none, -POWER_KW * one, none]), ub=0),
        LinearConstraint(np.hstack([none, one, none, none, POWER_KW * one, none]), ub=POWER_KW),
        LinearConstraint(np.hstack([none, none, one, none, none, -most_kw * one]), ub=0),
        LinearConstraint(np.hstack([none, none, none, one, none, most_kw * one]), ub=most_kw),
    ]
    cost = np.concatenate([np.full(2 * HOURS, wear), bought, -sold, np.zeros(2 * HOURS)]) / 1000
    whole = np.repeat([0, 1], [4 * HOURS, 2 * HOURS])
    bounds = Bounds(0, np.where(whole, 1, np.inf))
    return milp(cost, constraints=constraints, integrality=whole, bounds=bounds, options={"mip_rel_gap": 2e-3}).fun


@pytest.mark.parametrize(("spot", "wear"), [(EVENING_PEAK, 20.0), (NEGATIVE_NOON, 0.0)], ids=["peak", "negative"])
@pytest.mark.parametrize("contract", CONTRACTS)
def test_they_earn_what_the_exact_programme_does(tmp_path, contract, spot, wear):
    area, terms = CONTRACTS[contract]
    flat = {"workday": [1] * 24, "day_off": [1] * 24, "winter_swing": 0}
    home = {"count": 1, "base_load_kwh_per_year": 8760 * LOAD_KW, "base_load_noise": 0, "base_load_shape": flat} | terms
    battery = {"capacity_kwh": CAPACITY_KWH, "power_kw": POWER_KW, "efficiency": EFFICIENCY, "wear_eur_per_mwh": wear}
    battery |= {"min_soc": 0, "max_soc": 1, "initial_soc": 0, "standby_w": 0}
    keys = {
        "area": area,
        "start": "2026-02-02",
        "rules": {},
        "data": data_files(tmp_path, "2026-02-02", spot_price=spot),
    }
    for behaviour, minutes in (("price_responsive", 60), ("price_responsive", 15), ("co_optimised", 60)):
        homes = home | {"battery": battery | {"behaviour": behaviour}}
        model, bought, sold = Simulation(scenario(homes, step_minutes=minutes, **keys)), [], []
        while model.running:
            if model.hour % 1 == 0:
                bought.append(model.households.import_price_eur_per_mwh(np.array([0]), 1)[0, 0])
                sold.append(model.households.export_price_eur_per_mwh(np.array([0]), 1)[0, 0])
            model.step()
        paid_eur = Outcome.of(model).households[["bill_eur", "battery_wear_eur"]].to_numpy().sum()
        idle_eur, last_kwh = LOAD_KW * sum(bought) / 1000, model.fleets["battery"].stored_kwh[0]
        most_eur = idle_eur - least_cost_eur(np.array(bought), np.array(sold), wear, last_kwh)
        # In quarters it can turn round within the hour, which the hourly programme cannot.
        assert idle_eur - paid_eur > most_eur - 0.03 * abs(most_eur) - 0.01
        assert minutes == 15 or idle_eur - paid_eur < most_eur + 0.05


def test_without_reserve_co_optimised_earns_what_price_responsive_does():
    ledgers = []
    for behaviour in ("price_responsive", "co_optimised"):
        homes = {"count": 5, "enrolled": 1.0, "pv": {}, "battery": {"behaviour": behaviour}}
        keys = {"aggregator.strategy": "balancing", "markets.balancing.minimum_bid_mw": 0, "step_minutes": 15}
        model = Simulation(scenario(homes, dso__tariff__kind="monthly_peak", **keys))
        model.run_model()
        ledgers.append(model.ledger.cash_eur)
    assert ledgers[0] == pytest.approx(ledgers[1])
    assert ledgers[0]["aggregator"] != 0
