"""The `[strategic]` table of a scenario."""

from typing import Literal

from environment.schema.settings import Settings, key

Role = Literal["aggregator", "consumers", "producers"]


class StrategicAggregatorSettings(Settings):
    cost_eur_per_mwh2: float = key(1.27, "Rise of the marginal cost for each MWh moved.", "EUR/MWh per MWh", gt=0)
    flexible_mw: float = key(100.0, "Most that its small consumers can move.", "MW", ge=0)
    energy_value_eur_per_mwh: float | None = key(
        None, "The marginal cost of the first MWh that is lost. The hour's spot price if left out.", "EUR/MWh"
    )
    fixed_cost_eur_per_h: float = key(0.0, "What its access to the market costs.", "EUR/h", ge=0)
    shifts: bool = key(False, "Whether it buys back in one hour of a pair what it sells in the other.")


class CooperativeSettings(Settings):
    fixed_cost_eur_per_h: float = key(7.63, "Its access to the market, shared by the members' sales.", "EUR/h", ge=0)


class StrategicProducerSettings(Settings):
    count: int = key(1, "Number of such producers.", ge=0, le=1000)
    capacity_mw: float = key(1000.0, "Most output for the intraday market.", "MW", gt=0)
    marginal_cost_eur_per_mwh: tuple[float, ...] = key(
        ..., "By hour; the list repeats from midnight CET.", "EUR/MWh", min_length=1
    )
    shifting_cost_eur_per_mwh2: float | None = key(
        None,
        "If given, it shifts its customers' load in each pair of hours, at this rising cost.",
        "EUR/MWh per MWh",
        gt=0,
    )


class StrategicSettings(Settings):
    leaders: tuple[Role, ...] = key(
        (), "Who bids first, foreseeing the others' answer: aggregator, consumers or producers."
    )
    damping: float | None = key(
        None, "Share of the way to its best response that each moves in a round. Adaptive if left out.", gt=0, le=1
    )
    max_rounds: int = key(2000, "Most trial auctions for one period. Nobody sells if they do not settle.", ge=1)
    review_probability: float = key(
        0.0, "Chance in each period that a consumer or the aggregator reviews how it takes part.", "share", ge=0, le=1
    )
    switching_gain_eur_per_h: float = key(
        0.05, "Least expected gain for which a consumer changes route.", "EUR/h", gt=0
    )
    aggregator: StrategicAggregatorSettings | None = key(
        None, "An aggregator that sets quantities. Its small consumers are a cost curve, not the households."
    )
    cooperative: CooperativeSettings | None = key(None, "A cooperative that large consumers can join.")
    producers: dict[str, StrategicProducerSettings] = key({}, "Producers that set quantities, and sell only intraday.")

    @property
    def period_h(self) -> int:
        """Hours that are traded together: pairs if anybody shifts load."""
        shifting = any(plant.shifting_cost_eur_per_mwh2 for plant in self.producers.values())
        return 2 if shifting or (self.aggregator and self.aggregator.shifts) else 1
