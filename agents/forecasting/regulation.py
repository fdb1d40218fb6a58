"""Forecasts of the imbalance price: an honest one, and those that studies make by blurring the truth."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from environment.model import World
from environment.rules.regulation import direction_of, premium_eur_per_mwh
from environment.schema.settings import Settings, key
from environment.units import Floats, Ints


class RegulationForecastSettings(Settings):
    forecast: Literal["honest", "perfect", "noisy", "last_hour"] = key(
        "honest",
        "The forecast of imbalance prices. `honest` is the scenario's own, by `[forecasts]`. The others see the "
        "future: exactly, with the errors below, or each hour as the one before it.",
    )
    price_error: float = key(0.05, "Noisy: the largest error of a regulating price.", "share", ge=0, le=1)
    imbalance_error: float = key(0.1, "Noisy and last_hour: that of the own imbalance.", "share", ge=0, le=1)
    change_caught: float = key(1 / 3, "Noisy: chance of foreseeing a change of direction.", "share", ge=0, le=1)


@dataclass(frozen=True)
class RegulationOutlook:
    premium_eur_per_mwh: Floats
    """Imbalance price less spot."""
    direction: Ints
    """1 for up-regulation, -1 for down-regulation, 0 for none."""


def historical_premium(model: World, tolerance: float) -> Floats:
    """The truth for the whole run: the imbalance price less spot, unless the model's own bids move it."""
    data = model.data
    spot, up, down = (data[name].values for name in ("spot_price", "up_price", "down_price"))
    if "imbalance_price" in data.given:
        return data["imbalance_price"].values - spot
    return premium_eur_per_mwh(spot, up, down, tolerance)


class RegulationForecast:
    def __init__(self, model: World, settings: RegulationForecastSettings, tolerance: float) -> None:
        self._model = model
        self._settings = settings
        self._tolerance = tolerance
        self._foreseen = None if settings.forecast == "honest" else self._foresee()
        if self._foreseen:
            model.notices.append(
                f"The aggregator's forecast is '{settings.forecast}': it is made from regulating prices that "
                "nobody could know yet, so its gain is not attainable."
            )

    def outlook(self, start: int, hours: int) -> RegulationOutlook:
        """From hour `start` of the run. Past the run's end, foresight expects no regulation."""
        if self._foreseen is None:
            premium = self._model.prices.premium(start, hours)
            return RegulationOutlook(premium, direction_of(premium, self._tolerance))
        wanted = slice(start, start + hours)
        return RegulationOutlook(self._foreseen.premium_eur_per_mwh[wanted], self._foreseen.direction[wanted])

    def _foresee(self) -> RegulationOutlook:
        premium = historical_premium(self._model, self._tolerance)
        direction = direction_of(premium, self._tolerance)
        spot, earlier = self._model.data["spot_price"].values, np.append(0, direction[:-1])
        if self._settings.forecast == "last_hour":
            premium, direction = np.append(0.0, (spot + premium)[:-1] - spot[1:]), earlier
        elif self._settings.forecast == "noisy":
            luck = self._model.streams.generator("forecast/regulation").random((len(spot), 2))
            expected = np.where(luck[:, 0] < self._settings.change_caught, direction, earlier)
            up, down = (self._model.data[name].values for name in ("up_price", "down_price"))
            price = np.where(expected == direction, spot + premium, np.where(expected > 0, up, down))
            blurred = price * (1 + self._settings.price_error * (2 * luck[:, 1] - 1))
            premium, direction = np.where(expected == 0, 0.0, blurred - spot), expected
        past_the_end = (0, len(self._model.calendar.times) - len(spot))
        return RegulationOutlook(np.pad(premium, past_the_end), np.pad(direction, past_the_end))
