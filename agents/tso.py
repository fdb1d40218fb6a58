"""The transmission system operator: buys reserve, activates balancing bids and settles imbalances."""

from collections import defaultdict

from agents.behaviour import DEFAULT, AgentBehaviour, ChoosingSettings, by_step
from environment.clock import MarketDay
from environment.ledger import REST_OF_SYSTEM
from environment.markets.balancing import BalancingMarket
from environment.markets.reserve import ReserveMarket
from environment.messages import TSO, BalanceReport, ImbalancePrices, ImbalanceStatement
from environment.model import Actor, World
from environment.rules.settings import PRODUCTS
from environment.schema.errors import InputError
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, Floats


class TsoBehaviour(AgentBehaviour, name=DEFAULT):
    """Buys and activates as much as the real TSO did."""

    def need_mw(self, tso: "Tso", product: str, day: MarketDay) -> Floats | float:
        """The real MW of a reserve, such as `fcr_n`, that it buys for each step of the next day, from all sellers."""
        return tso.model.calendar.by_step(tso.reserve.published_mw[PRODUCTS.index(product), day.hours].copy())

    def activation_mw(self, tso: "Tso", step: int) -> float:
        """The most real MW of balancing bids that it activates in a step, the way that the system is regulated."""
        return tso.market.historical_need_mw(step)


class TsoSettings(ChoosingSettings):
    """The transmission system operator."""

    behaviour_class = TsoBehaviour

    behaviour: str = key(DEFAULT, "How much reserve it buys, and what it activates: default, cautious or your own.")


class Tso(Actor):
    """Passes regulation and the net imbalance on to the rest of the system, so it earns only by fees and two prices."""

    def __init__(self, model: World, settings: TsoSettings, market: BalancingMarket, reserve: ReserveMarket) -> None:
        super().__init__(model, TSO)
        self.behaviour: TsoBehaviour = settings.new_behaviour(model)
        """What decides for it."""
        self.market = market
        self.reserve = reserve
        self._metered_mwh: dict[str, float] = defaultdict(float)
        self._gross_mwh: dict[str, float] = defaultdict(float)
        self._producers: set[str] = set()
        self._settled = -1
        self._imbalance_fee, self._volume_fee = (
            model.rules.by_step(f"{name}_fee_eur_per_mwh") for name in ("imbalance", "volume")
        )
        prices = (f"{name}_price_eur_per_mwh" for name in ("up", "down", "imbalance"))
        model.hourly.declare(*prices, "up_regulation_kwh", "down_regulation_kwh", "imbalance_kwh")
        model.post.listen(TSO, BalanceReport, self._take_report)

    @property
    def past_imbalance_mw(self) -> Floats:
        """For each step that has ended: how far the model's parties together were short, in real MW."""
        model = self.model
        return model.hourly.by_step("imbalance_kwh") * (model.rules.scale / KWH_PER_MWH / model.step_h)

    def _take_report(self, report: BalanceReport) -> None:
        if self._settled == self.model.now:
            raise InputError(f"{report.sender} reported energy for a settled step. Report it by Phase.SETTLEMENT.")
        self.model.positions.admit(report.party)
        self._metered_mwh[report.party] += report.energy_mwh
        self._gross_mwh[report.party] += abs(report.energy_mwh) if report.gross_mwh is None else report.gross_mwh
        if report.is_producer:
            self._producers.add(report.party)

    def set_need(self, day: MarketDay) -> None:
        """Before the first gate for a day: decide how much it buys of each reserve that is on offer."""
        self.reserve.open()
        for product, name in self.reserve.open_products.items():
            need_mw = by_step(self.behaviour.need_mw(self, name, day), day, self.behaviour.need_mw, least=0.0)
            self.reserve.want(product, day.hours, self.model.calendar.in_hours(need_mw).mean(axis=1))

    def activate(self, step: int) -> None:
        """Take the balancing bids that it needs in the step."""
        self.market.activate(step, self._activation_mw)

    def _activation_mw(self, step: int) -> float:
        if not (need_mw := self.behaviour.activation_mw(self, step)) >= 0:
            raise InputError(f"{self.behaviour.activation_mw.__qualname__} gave {need_mw}, not a number of 0 or more.")
        return need_mw

    def settle(self, step: int) -> None:
        """Pay for reserve, and settle each party's imbalance."""
        ledger, hourly, self._settled = self.model.ledger, self.model.hourly, step
        self.reserve.book_energy(step)
        positions = self.model.positions
        shorts_mwh = {
            party: self._metered_mwh.pop(party, 0.0) - positions.net_mwh(party, step) for party in positions.parties
        }
        self.market.meet_imbalance(step, net_short_mwh := sum(shorts_mwh.values()))
        spot, premium = self.model.prices.spot_at(step), self.market.premium_eur_per_mwh
        up_price, down_price = spot + max(premium, 0.0), spot + min(premium, 0.0)
        if self.reserve.on_offer:
            self.reserve.settle(step, up_price, down_price)
        imbalance_price = spot + self.market.imbalance_premium(step)
        rule = self.market.in_force[step].settlement
        for party, short_mwh in shorts_mwh.items():
            is_producer = party in self._producers
            prices = ImbalancePrices.under(rule, spot, imbalance_price, is_producer)
            ledger.trade(party, TSO, "imbalance", short_mwh, prices.price(short_mwh))
            # While production had two prices, only consumption paid the fee.
            fee = 0.0 if is_producer and rule == "two_price_production" else float(self._imbalance_fee[step])
            ledger.pay(party, TSO, "imbalance_fee", 0.0, abs(short_mwh) * fee)
            ledger.pay(party, TSO, "volume_fee", 0.0, self._gross_mwh.pop(party, 0.0) * self._volume_fee[step])
            if self.model.post.listens(party, ImbalanceStatement):
                self.model.post.send(ImbalanceStatement(TSO, party, short_mwh, prices, fee))
        ledger.trade(TSO, REST_OF_SYSTEM, "imbalance", net_short_mwh, imbalance_price)

        hourly.add("imbalance_kwh", net_short_mwh * KWH_PER_MWH)
        hourly.add("up_price_eur_per_mwh", up_price)
        hourly.add("down_price_eur_per_mwh", down_price)
        hourly.add("imbalance_price_eur_per_mwh", imbalance_price)
        self.model.prices.publish_premium(step, premium)
