"""The preset `stacked`: five services from one portfolio."""

from typing import Literal, get_args

from agents.aggregator.service import Service
from agents.aggregator.services.balancing import Balancing, BalancingStrategySettings
from agents.aggregator.services.day_ahead import SpotShifter, SpotShiftSettings
from agents.aggregator.services.intraday import IntradayStrategySettings, IntradayTrader
from agents.aggregator.services.relief import Relief, ReliefSellerSettings
from agents.aggregator.services.reserve.service import Reserve, StackedReserveSettings
from environment.schema.settings import Settings, key

Part = Literal["reserve", "relief", "day_ahead", "intraday", "balancing"]
PARTS: tuple[Part, ...] = get_args(Part)


class StackedSettings(Settings):
    services: tuple[Part, ...] = key(
        PARTS, "What it serves: reserve, relief, day_ahead, intraday, balancing.", min_length=1
    )
    opportunity_costs: bool = key(
        True, "Whether an early market must pay what a later one is expected to. If not, the first to come is served."
    )
    day_ahead_margin_eur_per_mwh: float = key(2.0, "The least spot saving for which it moves load.", "EUR/MWh", ge=0)
    reserve: StackedReserveSettings = key(StackedReserveSettings(), "")
    relief: ReliefSellerSettings = key(ReliefSellerSettings(), "")
    intraday: IntradayStrategySettings = key(IntradayStrategySettings(), "")
    balancing: BalancingStrategySettings = key(BalancingStrategySettings(), "")


class Stacked(Service, name="stacked"):
    """Stands for reserve, relief, day_ahead, intraday and balancing, less those that the scenario rules out."""

    settings_class = StackedSettings
    priority = 0
    follows_members = True
    settings: StackedSettings

    def further_services(self) -> list[Service]:
        aggregator, settings, services = self.aggregator, self.settings, []
        parts: dict[type[Service], Settings] = {
            Reserve: settings.reserve,
            Relief: settings.relief,
            SpotShifter: SpotShiftSettings(margin_eur_per_mwh=settings.day_ahead_margin_eur_per_mwh),
            IntradayTrader: settings.intraday,
            Balancing: settings.balancing,
        }
        for kind, own in parts.items():
            reason = kind.obstacle(aggregator)
            if kind.name in settings.services and reason:
                self.model.note_once(f"{aggregator.name} leaves out the service {kind.name}: {reason}.")
            elif kind.name in settings.services:
                services.append(kind(aggregator, own))
                services[-1].weighs_later_services = settings.opportunity_costs
        self.model.hourly.declare(*(f"signalled_{use}_kwh" for use in (*PARTS[1:], "imbalance")))
        return services
