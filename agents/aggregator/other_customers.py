"""Customers of the aggregator who are not simulated, and appear only by the imbalance that they cause."""

import numpy as np

from agents.forecasting.load import StandardProfiles
from agents.forecasting.premiums import historical_premium
from environment.ledger import REST_OF_SYSTEM
from environment.messages import TSO, BalanceReport
from environment.model import World
from environment.rules.regulation import direction_of
from environment.schema.settings import Settings, key
from environment.units import KWH_PER_MWH, Floats

_SAMPLE_HOMES = 1000


class OtherCustomersSettings(Settings):
    """Households outside the simulation, whose imbalance the aggregator also carries."""

    households: int = key(0, "Their number.", ge=0, le=10_000_000)
    kwh_per_year: float = key(10140.0, "The use of each: 4,500 kWh, a heat pump and a car.", "kWh", ge=0, le=1e8)
    imbalance: float = key(0.02, "Their imbalance over their load, in every hour.", "share", ge=0, le=1)
    against_system: float = key(0.05, "Share of regulated hours in which it helps the system.", "share", ge=0, le=1)


class OtherCustomers:
    """They pay spot for what they take beyond their forecast. Chance, not a decision, reads the true direction here."""

    def __init__(self, model: World, party: str, settings: OtherCustomersSettings, tolerance: float) -> None:
        self._model = model
        self._party = party
        self.settings = settings
        steps = len(model.calendar.times)
        self.size_kwh, self.short_kwh = np.zeros((2, steps))
        """Each hour's imbalance without its sign, which anyone can know, and with it, which takes foresight."""
        if not settings.households:
            return
        self.size_kwh = settings.imbalance * settings.households * settings.kwh_per_year * _load_curve(model)
        luck = model.streams.generator("other customers").random(steps)
        system = direction_of(historical_premium(model, tolerance), tolerance)
        system = np.pad(system, (0, steps - len(system)))
        in_regulated_hour = np.where(luck < settings.against_system, -system, system)
        self.short_kwh = self.size_kwh * np.where(system == 0, np.sign(luck - 0.5), in_regulated_hour)

    def deviate(self, step: int) -> None:
        model, short_mwh = self._model, float(self.short_kwh[step]) / KWH_PER_MWH
        model.post.send(BalanceReport("other_customers", TSO, self._party, short_mwh, 0.0))
        model.ledger.trade(REST_OF_SYSTEM, self._party, "other_customers", short_mwh, model.prices.spot_at(step))


def _load_curve(model: World) -> Floats:
    """Each hour's share of a year's use, by the standard profile of homes."""
    homes = StandardProfiles(model.calendar, model.streams.draws("other customers", _SAMPLE_HOMES))
    return (
        homes.total_kw(np.full(_SAMPLE_HOMES, 1 / _SAMPLE_HOMES), np.arange(_SAMPLE_HOMES), slice(None)) * model.step_h
    )
