"""The `[rules]` table of a scenario, which also says what each rule is."""

from collections.abc import Iterator
from datetime import date
from typing import Any, ClassVar, Literal, get_args

from pydantic import SerializerFunctionWrapHandler, field_validator, model_serializer

from environment.rules.published import Value
from environment.rules.regulation import SettlementRule
from environment.schema.settings import KeyedError, Settings, key

Product = Literal["fcr_n", "fcr_d", "fcr_d_down", "mfrr_up", "mfrr_down"]
PRODUCTS: tuple[Product, ...] = get_args(Product)
Pricing = Literal["marginal", "pay_as_bid"]


class Ruled(Settings):
    """A table with keys that follow the rules of the area and date while they are left out."""

    ruled: ClassVar[dict[str, str]]
    """The keys that follow the rules if left out, each with the name of its rule."""

    def given(self, name: str) -> Any:
        """The key's value if the scenario sets it, and else None."""
        return getattr(self, name) if name in self.model_fields_set else None

    @model_serializer(mode="wrap")
    def _without_those_left_out(self, usual: SerializerFunctionWrapHandler) -> dict[str, Any]:
        table = usual(self)
        return {name: table[name] for name in table if name not in self.ruled or name in self.model_fields_set}


class ProductRules(Settings):
    """The rules of one reserve product. fcr_d, fcr_d_down, mfrr_up and mfrr_down have the same keys."""

    bought: bool | None = key(None, "Whether the TSO buys it.")
    volume_mw: float | None = key(None, "How much it buys for an hour, where the price file does not say.", "MW", ge=0)
    floor_eur_per_mw: float | None = key(None, "The price when batteries can meet all that need.", "EUR/MW", ge=0)
    rival_share: float | None = key(None, "The part of one figure of `rivals_mw` that bids here.", "share", ge=0, le=1)
    minimum_bid_mw: float | None = key(None, "The least bid for an hour.", "MW", ge=0)
    pricing: Pricing | None = key(None, "What an accepted bid is paid.")
    gate: Literal["night", "morning", "evening"] | None = key(
        None, "When it is sold on the day before: at 00, 07 or 18 CET. Spot prices come at 13."
    )
    own_power: float | None = key(None, "Power kept free in its own direction, for each kW sold.", "kW", ge=1, le=10)
    opposite_power: float | None = key(None, "The same in the other direction.", "kW", ge=0, le=10)
    endurance_h: float | None = key(None, "How long a store must last at full power.", "h", gt=0, le=24)
    endurance_checked: Literal["at_start", "always"] | None = key(
        None, "Whether that is checked only as delivery begins or rises, or in every step."
    )
    energy_paid: bool | None = key(None, "Whether activated energy is paid for.")


class RuleValues(Settings):
    electricity_tax_eur_per_mwh: float | None = key(None, "Tax on imported energy.", "EUR/MWh", ge=0)
    vat: float | None = key(None, "VAT on imported energy, network tariffs and the tax.", "share", ge=0, le=1)
    heating_tax_eur_per_mwh: float | None = key(None, "The lower tax for homes with electric heating.", "EUR/MWh", ge=0)
    heating_tax_above_kwh_per_year: float | None = key(None, "Their import that pays the full tax.", "kWh", ge=0)
    export_credit_eur_per_mwh: float | None = key(None, "Tax credit on exports, up to the imports.", "EUR/MWh", ge=0)
    export_credit_cap_kwh_per_year: float | None = key(None, "The most export that gets it.", "kWh", ge=0)
    support_share: float | None = key(None, "Strømstøtte: the state's share of a high spot price.", "share", ge=0, le=1)
    support_above_eur_per_mwh: float | None = key(None, "The spot price from which it is paid.", "EUR/MWh", ge=0)
    support_by: Literal["hour", "month"] | None = key(None, "Which mean of the spot price it goes by.")
    support_cap_kwh_per_month: float | None = key(None, "The most import that gets it, or Norgespris.", "kWh", ge=0)
    norgespris_eur_per_mwh: float | None = key(None, "What takes spot's place under Norgespris.", "EUR/MWh", ge=0)
    price_cap_eur_per_mwh: float | None = key(None, "The highest day-ahead price.", "EUR/MWh", gt=0)
    price_floor_eur_per_mwh: float | None = key(None, "The lowest day-ahead price.", "EUR/MWh", le=0)
    settlement: SettlementRule | None = key(None, "How imbalances are priced.")
    imbalance_fee_eur_per_mwh: float | None = key(None, "The TSO's fee on imbalance, either way.", "EUR/MWh", ge=0)
    volume_fee_eur_per_mwh: float | None = key(None, "Its fee on all consumption and production.", "EUR/MWh", ge=0)
    own_imbalance: Literal["free", "frowned_on"] | None = key(None, "Whether a party may steer its own imbalance.")
    independent_reserve: bool | None = key(None, "Whether an aggregator that is not the supplier may sell reserve.")
    market_size: Literal["real", "unlimited"] | None = key(
        None, "Whether markets have their size and answer the model, or take any amount, as papers assume."
    )
    balancing_minimum_bid_mw: float | None = key(None, "The least bid of balancing energy.", "MW", ge=0)
    day_ahead_rise_per_gw: float | None = key(
        None, "Rise of the spot price for each GW more of demand, over the day's mean price.", "share", ge=0
    )
    balancing_slope_eur_per_mwh_per_mw: float | None = key(
        None, "Rise of the regulating price for each MW more of need.", "EUR/MWh per MW", ge=0
    )
    fcr_n: ProductRules | None = key(None, "")
    fcr_d: ProductRules | None = key(None, "")
    fcr_d_down: ProductRules | None = key(None, "")
    mfrr_up: ProductRules | None = key(None, "")
    mfrr_down: ProductRules | None = key(None, "")

    def value_of(self, name: str) -> Value | None:
        """Of a rule such as `vat` or `fcr_n.gate`."""
        product, _, last = name.rpartition(".")
        value: Value | None = getattr(getattr(self, product) if product else self, last, None)
        return value


class RuleSettings(RuleValues):
    """Rules of your own. Those left out follow the area and date, as `flexflock rules` prints them."""

    changes: dict[str, RuleValues] = key({}, "Rules from a day on, such as { 2026-07-01 = { vat = 0.12 } }.")

    def value_on(self, name: str, day: date) -> Value | None:
        """After the changes up to that day."""
        changes = (values for since, values in reversed(self.changes.items()) if since <= str(day))
        return next((value for values in (*changes, self) if (value := values.value_of(name)) is not None), None)

    @field_validator("changes")
    @classmethod
    def _by_date(cls, changes: dict[str, RuleValues]) -> dict[str, RuleValues]:
        dated = {}
        for day, values in changes.items():
            try:
                dated[str(date.fromisoformat(day))] = values
            except ValueError:
                raise KeyedError(day, "should be a date such as 2026-07-01.") from None
        return dict(sorted(dated.items()))


class PublishedRules(RuleSettings):
    """The published rules as a run found them. They stand in for a later release's, for the same area and days."""

    area: str = key(..., "The bidding area.")
    as_of: date | None = key(None, "The scenario's `rules_as_of`.")
    first: date = key(..., "The first day that they are for.")
    last: date = key(..., "The last.")


def rule_names() -> Iterator[str]:
    """All that there are."""
    yield from (name for name in RuleValues.model_fields if name not in PRODUCTS)
    yield from (f"{product}.{name}" for product in PRODUCTS for name in ProductRules.model_fields)


_AS_IN_THE_PAPERS = {"bought": True, "minimum_bid_mw": 0.1, "pricing": "marginal", "gate": "evening"} | {
    "own_power": 1.0,
    "opposite_power": 0.0,
    "endurance_checked": "always",
    "energy_paid": True,
}
PLAIN_RULES: dict[str, Any] = {
    "heating_tax_eur_per_mwh": 1000.0,  # above any general tax, so it never applies
    "export_credit_eur_per_mwh": 0.0,
    "support_share": 0.0,
    "price_floor_eur_per_mwh": -500.0,
    "settlement": "one_price",
    "imbalance_fee_eur_per_mwh": 0.0,
    "volume_fee_eur_per_mwh": 0.0,
    "own_imbalance": "free",
    "independent_reserve": True,
    "market_size": "unlimited",
    "fcr_n": _AS_IN_THE_PAPERS,
    "fcr_d": _AS_IN_THE_PAPERS,
}
"""No fees or subsidies, markets of any size, and one evening auction without headroom: for the papers' studies, and
for result folders that were written before rules had dates."""
