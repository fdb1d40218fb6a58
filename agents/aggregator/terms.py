"""The keys of `[aggregator]` that hold whatever it sells."""

from typing import Literal

from agents.aggregator.other_customers import OtherCustomersSettings
from environment.schema.settings import Settings, key


class AggregatorTerms(Settings):
    """An aggregator's role, and its contracts."""

    role: Literal["retailer", "independent"] = key("retailer", "Whether it is also its members' supplier.")
    compensates_retailer: bool = key(
        True, "If independent: whether it pays the retailer spot for the energy that it moves."
    )
    bonus_share: float = key(
        0.5, "Share of its gain that it pays out to the households each month.", "share", ge=0, le=1
    )
    bonus_step: float = key(
        0.0,
        "With [enrolment]: how far it may move that share at a review, towards its best reply to its rivals.",
        "share",
        ge=0,
        le=1,
    )
    fixed_cost_eur_per_year: float = key(
        0.0, "What its business costs with any number of members.", "EUR", ge=0, le=1e12
    )
    contract_cost_eur_per_year: float = key(0.0, "What each member costs it.", "EUR", ge=0, le=1e6)
    max_loss_eur: float | None = key(
        None, "With [enrolment]: it closes at a review once it has lost more than this. Never if left out.", "EUR", ge=0
    )
    max_shift_cost_eur_per_mwh: float = key(
        100.0, "Planning devices offer what they can move at up to this cost.", "EUR/MWh", gt=0, le=5000
    )
    other_customers: OtherCustomersSettings = key(OtherCustomersSettings(), "")
