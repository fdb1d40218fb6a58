"""What the TSO tells a party about its imbalance."""

from dataclasses import dataclass

from environment.messages import Message
from environment.rules.regulation import ImbalancePrices


@dataclass(frozen=True, eq=False)
class ImbalanceStatement(Message):
    """Tells a party after the step how far it was short (positive) or long, and the prices that applied."""

    short_mwh: float
    prices: ImbalancePrices
    fee_eur_per_mwh: float = 0.0
    """On the imbalance, either way."""

    def over_spot_eur_per_mwh(self, spot: float) -> tuple[float, float]:
        """What each MWh of shortness costs beyond spot, with the fee: for a party that is short, and for a long one."""
        return self.prices.short - spot + self.fee_eur_per_mwh, self.prices.long - spot - self.fee_eur_per_mwh
