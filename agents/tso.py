"""The transmission system operator: buys reserve, activates balancing bids and settles imbalances."""

from collections import defaultdict

from agents.protocols.imbalance import ImbalanceStatement
from environment.clock import Order, Phase
from environment.ledger import REST_OF_SYSTEM
from environment.markets.balancing import BALANCING, Activation, BalancingMarket
from environment.markets.reserve import ReserveAccounts, ReserveMarket, ReserveSettings
from environment.messages import TSO, BalanceReport
from environment.model import Actor, World
from environment.rules.regulation import ImbalancePrices
from environment.units import KWH_PER_MWH


class Tso(Actor):
    """Passes regulation and the net imbalance on to the rest of the system, so it earns only by fees and two prices."""

    def __init__(self, model: World, market: BalancingMarket, reserve: ReserveSettings) -> None:
        super().__init__(model, TSO)
        self.market = market
        self.reserve = ReserveAccounts(ReserveMarket(model, reserve), TSO)
        self.activation = Activation(0.0, {})
        self._metered_mwh: dict[str, float] = defaultdict(float)
        self._gross_mwh: dict[str, float] = defaultdict(float)
        self._producers: set[str] = set()
        self._imbalance_fee, self._volume_fee = (
            model.rules.by_step(f"{name}_fee_eur_per_mwh") for name in ("imbalance", "volume")
        )
        prices = (f"{name}_price_eur_per_mwh" for name in ("up", "down", "imbalance"))
        model.hourly.declare(*prices, "up_regulation_kwh", "down_regulation_kwh", "imbalance_kwh")
        model.post.listen(TSO, BalanceReport, self._take_report)
        model.clock.every_step(Phase.ACTIVATION, TSO, self._activate)
        model.clock.every_step(Phase.SETTLEMENT, TSO, self._settle, Order.LATE)  # once every party has reported

    def _take_report(self, report: BalanceReport) -> None:
        self._metered_mwh[report.party] += report.energy_mwh
        self._gross_mwh[report.party] += abs(report.energy_mwh) if report.gross_mwh is None else report.gross_mwh
        if report.is_producer:
            self._producers.add(report.party)

    def _activate(self, step: int) -> None:
        self.activation = self.market.activate(step)

    def _settle(self, step: int) -> None:
        ledger, hourly = self.model.ledger, self.model.hourly
        spot, premium = self.model.prices.spot_at(step), self.activation.premium_eur_per_mwh
        for party, volume_mwh in self.activation.purchases_mwh.items():
            ledger.trade(party, TSO, BALANCING, volume_mwh, spot + premium)
            ledger.trade(TSO, REST_OF_SYSTEM, BALANCING, volume_mwh, spot + premium)
            hourly.add("down_regulation_kwh" if volume_mwh > 0 else "up_regulation_kwh", abs(volume_mwh) * KWH_PER_MWH)
        up_price, down_price = spot + max(premium, 0.0), spot + min(premium, 0.0)
        self.reserve.settle(step, up_price, down_price)

        imbalance_price = spot + self.market.imbalance_premium(step, premium)
        rule, net_short_mwh = self.market.in_force.at(step).settlement, 0.0
        for party in self.model.positions.parties:
            is_producer = party in self._producers
            prices = ImbalancePrices.under(rule, spot, imbalance_price, is_producer)
            short_mwh = self._metered_mwh.pop(party, 0.0) - self.model.positions.net_mwh(party, step)
            ledger.trade(party, TSO, "imbalance", short_mwh, prices.price(short_mwh))
            # While production had two prices, only consumption paid the fee.
            fee = 0.0 if is_producer and rule == "two_price_production" else float(self._imbalance_fee[step])
            ledger.pay(party, TSO, "imbalance_fee", 0.0, abs(short_mwh) * fee)
            ledger.pay(party, TSO, "volume_fee", 0.0, self._gross_mwh.pop(party, 0.0) * self._volume_fee[step])
            net_short_mwh += short_mwh
            if self.model.post.listens(party, ImbalanceStatement):
                self.model.post.send(ImbalanceStatement(TSO, party, short_mwh, prices, fee))
        ledger.trade(TSO, REST_OF_SYSTEM, "imbalance", net_short_mwh, imbalance_price)

        hourly.add("imbalance_kwh", net_short_mwh * KWH_PER_MWH)
        hourly.add("up_price_eur_per_mwh", up_price)
        hourly.add("down_price_eur_per_mwh", down_price)
        hourly.add("imbalance_price_eur_per_mwh", imbalance_price)
        self.model.prices.publish_premium(step, premium)
