"""One behaviour that adapts for each kind of agent but devices. They are short, to be copied and changed."""

import numpy as np

from agents.dso.operator import Dso, DsoBehaviour
from agents.households.household import Household, HouseholdBehaviour
from agents.producers import Producer, ProducerBehaviour
from agents.retailer import Retailer, RetailerBehaviour
from agents.tso import Tso, TsoBehaviour
from environment.clock import MarketDay
from environment.schema.settings import Settings, key
from environment.units import KWH_PER_MWH, Floats

_MARKUP_STEP_EUR_PER_MWH = 2.0
_LARGE_PREMIUM_EUR_PER_MWH = 20.0


class FollowsLoadSettings(Settings):
    strength: float = key(1.0, "Rise of the fee for each rise of the load, both over their means.", ge=0, le=10)


class FollowsLoad(DsoBehaviour, name="follows_load"):
    """Charges more at the times when the feeders were most loaded on the last day, and as much in all for that load."""

    settings_class = FollowsLoadSettings

    def energy_fee_eur_per_mwh(self, dso: Dso, day: MarketDay) -> Floats | float:
        stated, load_kw = super().energy_fee_eur_per_mwh(dso, day), np.maximum(dso.latest_load_kw(day), 0.0)
        if not (stated * load_kw).any():
            return stated
        shape = np.maximum(1 + self.settings.strength * (load_kw / load_kw.mean() - 1), 0.0)
        return np.asarray(shape * (stated * load_kw).sum() / (shape @ load_kw))


class CautiousSettings(Settings):
    share: float = key(1.0, "How much of the largest recent imbalance it adds to its need.", "share", ge=0, le=10)
    memory_days: int = key(7, "How long it remembers an imbalance.", "days", ge=1, le=366)


class Cautious(TsoBehaviour, name="cautious"):
    """Buys more mFRR after large imbalances: upward after the parties were short, and downward after they were long."""

    settings_class = CautiousSettings

    def need_mw(self, tso: Tso, product: str, day: MarketDay) -> Floats | float:
        recent_mw = tso.past_imbalance_mw[-self.settings.memory_days * tso.model.calendar.steps_a_day :]
        sign = {"mfrr_up": 1.0, "mfrr_down": -1.0}.get(product, 0.0)
        extra_mw: float = self.settings.share * (sign * recent_mw).max(initial=0.0)
        return super().need_mw(tso, product, day) + extra_mw


class LearnsMarkup(ProducerBehaviour, name="learns_markup"):
    """Tries a higher and a lower markup in alternate hours, and each day moves towards the one that earned more.

    Only hours in which the price lay near its bid count. In the others its markup made no difference.
    """

    markup_eur_per_mwh = 0.0

    def price_eur_per_mwh(self, producer: Producer, day: MarketDay) -> Floats:
        calendar, cost, step = producer.model.calendar, producer.cost_eur_per_mwh, _MARKUP_STEP_EUR_PER_MWH
        is_high = (calendar.market_hour[: day.stop] + calendar.market_day[: day.stop]) % 2 == 0
        if day.number:
            last = calendar.days[day.number - 1]
            margin = producer.model.prices.spot(last.start, last.length_h) - cost
            profit_eur = margin * [producer.sold_mwh(each) for each in last.step_numbers]
            is_near = np.abs(margin - self.markup_eur_per_mwh) <= 2 * step
            high, low = (profit_eur[is_near & (is_high[last.steps] == side)] for side in (True, False))
            if len(high) and len(low):
                self.markup_eur_per_mwh = max(self.markup_eur_per_mwh + step * np.sign(high.mean() - low.mean()), 0.0)
        return np.asarray(cost + self.markup_eur_per_mwh + step * is_high[day.steps])


class LeansSettings(Settings):
    share: float = key(0.1, "The most that it buys over or under its forecast.", "share", ge=0, le=1)


class Leans(RetailerBehaviour, name="leans"):
    """Buys more than it expects after a day of up-regulation, when being long paid, and less after down-regulation."""

    settings_class = LeansSettings

    def purchase_kw(self, retailer: Retailer, day: MarketDay) -> Floats | float:
        premiums = retailer.model.prices.premium_history()[-retailer.model.calendar.steps_a_day :]
        lean: float = self.settings.share * np.tanh(premiums.sum() / max(len(premiums), 1) / _LARGE_PREMIUM_EUR_PER_MWH)
        return super().purchase_kw(retailer, day) * (1 + lean)


class CheapestContractSettings(Settings):
    least_saving_eur: float = key(5.0, "What the other contract must have saved in the last month.", "EUR", ge=0)


class CheapestContract(HouseholdBehaviour, name="cheapest_contract"):
    """Changes between a spot contract and a fixed price when the other would have made the last month's bill lower."""

    settings_class = CheapestContractSettings

    def review(self, household: Household) -> None:
        imported_mwh = household.month_import_kwh / KWH_PER_MWH
        spot_eur = household.month_spot_eur + imported_mwh * household.margin_eur_per_mwh
        cost_eur = {"spot": spot_eur, "fixed": imported_mwh * household.fixed_price_eur_per_mwh}
        if cost_eur.get(household.contract, -np.inf) > min(cost_eur.values()) + self.settings.least_saving_eur:
            household.contract = min(cost_eur, key=cost_eur.__getitem__)
