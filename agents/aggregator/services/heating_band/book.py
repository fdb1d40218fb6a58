"""What the band has earned, who has a part in it, and who lost by it."""

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.services.heating_band.portfolio import Portfolio
from agents.devices.heating.direct_heater import DirectHeaters
from agents.devices.heating.heat_pump import HeatPumps
from environment.markets.balancing import BALANCING
from environment.messaging.messages import Award
from environment.units import KWH_PER_MWH, STEP_H, Bools

_NOTICEABLE_EUR = 1e-6


class BandBook:
    """The gain is over having bought the mean forecast and left the houses alone. A house's merit is the kWh moved."""

    def __init__(self, aggregator: Aggregator) -> None:
        self.aggregator = aggregator
        self.totals = dict.fromkeys(
            ("asked_kwh", "delivered_kwh", "days_on_load_fallback", "days_on_price_fallback"), 0.0
        )
        fleets = aggregator.households.devices.values()
        self._fleets = [fleet for fleet in fleets if isinstance(fleet, DirectHeaters | HeatPumps)]
        self._award_premium_eur = 0.0
        aggregator.model.post.listen(aggregator.name, Award, self._take_award)
        aggregator.model.reporters["heating_band"] = self._summary

    def metered_heating_kw(self) -> float:
        pool = self.aggregator.pool
        return float((pool.planned_kw + pool.delivered_kw)[self._heaters()].sum())

    def reckon(self, heating: Portfolio, expected_kw: float) -> None:
        """After the hour: add it to the gain that the bonus shares."""
        aggregator, heaters = self.aggregator, self._heaters()
        spot, unsteered_kw = aggregator.model.prices.spot(aggregator.model.hour, 1), float(heating.reference_kw[0])
        extra_mwh = (self.metered_heating_kw() - unsteered_kw) * STEP_H / KWH_PER_MWH
        position_mwh = aggregator.model.positions.net_mwh(aggregator.name, aggregator.model.hour)
        caused_mwh = extra_mwh - (position_mwh - expected_kw * STEP_H / KWH_PER_MWH)
        saving_eur = aggregator.book.imbalance_saving_eur(aggregator.statement, float(spot[0]), caused_mwh)
        margin = float((heating.retail_eur_per_mwh(aggregator.contracts, spot) - spot)[0])
        sales_eur = margin * extra_mwh
        moved_kwh = np.abs(aggregator.pool.delivered_kw[heaters]) * STEP_H
        gain_eur, self._award_premium_eur = self._award_premium_eur + saving_eur + sales_eur, 0.0
        aggregator.book.earn(gain_eur, aggregator.pool.households[heaters], moved_kwh)
        self.totals["delivered_kwh"] += float(moved_kwh.sum())

    def _heaters(self) -> Bools:
        """Which of the pool's devices heat."""
        pool = self.aggregator.pool
        heaters = np.zeros(pool.size, bool)
        for fleet in self._fleets:
            heaters[pool.fleets.get(fleet.name, slice(0))] = True
        return heaters

    def _take_award(self, award: Award) -> None:
        if award.sender == BALANCING:
            model = self.aggregator.model
            premium = model.prices.spot_at(model.hour) - award.price_eur_per_mwh
            self._award_premium_eur += float(award.volume_mwh @ premium)

    def _summary(self) -> dict[str, float]:
        households = self.aggregator.households
        loss_eur = households.paid_eur.get("bonus", np.zeros(households.size)).copy()
        for fleet in self._fleets:
            loss_eur[fleet.household] += fleet.band.extra_cost_eur
        return self.totals | {
            "reckoned_gain_eur": self.aggregator.book.gain_eur,
            "houses_worse_off": float((loss_eur > _NOTICEABLE_EUR).sum()),
            "largest_loss_eur": float(loss_eur.max(initial=0.0)),
        }
