"""A fleet's offers for the coming step: how plans become room to move, at a cost and with a rebound."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents.behaviour import Behaviour
from agents.households.homes import Households
from agents.planning.tiers import Prices
from environment.clock import Phase
from environment.compiled import compiled_pass
from environment.messages import Flexibility, Offer, joined
from environment.units import NEGLIGIBLE_KW, Bools, Floats, Ints

Parts = list[tuple[Behaviour, Ints]]


class Share(NamedTuple):
    """The devices of a fleet that make offers to one aggregator."""

    aggregator: str
    rows: Ints
    parts: Parts
    order: Ints | None
    """If there are several parts, what sorts their rows again, so that no tie is broken by a device's behaviour."""


class Groups:
    """The rows of a `DeviceFleet` by their behaviours and aggregators, for as long as those stay the same."""

    def __init__(self, fleet: Any) -> None:
        self._fleet = fleet

    @cached_property
    def by_behaviour(self) -> Parts:
        fleet = self._fleet
        return [
            (fleet.behaviours[each], np.flatnonzero(fleet.behaviour == each)) for each in np.unique(fleet.behaviour)
        ]

    @cached_property
    def plans_ahead(self) -> Bools:
        return np.asarray(np.array([each.weighs_whole_bill for each in self._fleet.behaviours])[self._fleet.behaviour])

    @cached_property
    def followed(self) -> Parts:
        return self._among(self._fleet.households.outlook.followed[self._fleet.household])

    @cached_property
    def offering(self) -> list[Share]:
        fleet, homes, shares = self._fleet, self._fleet.households, []
        for index, aggregator in enumerate(homes.aggregators):
            own = (homes.offering & (homes.aggregator == index))[fleet.household] & fleet.connected
            if parts := self._among(own):
                order = np.concatenate([rows for _, rows in parts]).argsort() if len(parts) > 1 else None
                shares.append(Share(aggregator, np.flatnonzero(own), parts, order))
        return shares

    def _among(self, chosen: Bools) -> Parts:
        return [(behaviour, some) for behaviour, rows in self.by_behaviour if len(some := rows[chosen[rows]])]


def offer_of(fleet: Any, share: Share) -> Offer:
    """What some devices of a `DeviceFleet` offer for the coming step."""
    rows, lead, at_gate_kw, soon_kw = share.rows, fleet.model.calendar.gate_lead, None, None
    ups, downs = zip(*[_flexibility(fleet, *part) for part in share.parts], strict=True)
    if lead and fleet.is_divisible:
        at_gate_kw, soon_kw = np.zeros(2), np.zeros(lead + 1)
        for (behaviour, some), up, down in zip(share.parts, ups, downs, strict=True):
            own_kw = behaviour.soon_kw(fleet, some, lead + 1)
            at_gate_kw += _at_gate_kw(fleet.planned_kw[some], up, down, own_kw, fleet.lasting_room_kw(some, own_kw))
            soon_kw += own_kw.sum(axis=0)
    plans = rows, fleet.household[rows], fleet.planned_kw[rows], joined(ups, share.order), joined(downs, share.order)
    return Offer(fleet.name, share.aggregator, *plans, fleet.use, at_gate_kw, soon_kw)


def _flexibility(fleet: Any, behaviour: Behaviour, rows: Ints) -> tuple[Flexibility, Flexibility]:
    up, down = behaviour.flexibility(fleet, rows)
    if (outlook := fleet.households.outlook).has_limits:
        down = outlook.offer_to_take_more(fleet.household[rows], down, fleet.is_divisible)
        if fleet.plan_phase is Phase.PLANS or not behaviour.weighs_whole_bill:
            up = outlook.offer_to_take_less(fleet.household[rows], up, fleet.is_divisible)
    if outlook.limits_export:
        up = outlook.offer_within_export(fleet.household[rows], up, fleet.is_divisible)
    return (up, down) if behaviour.weighs_whole_bill else fleet.with_export_losses(rows, up, down)


def _at_gate_kw(planned_kw: Floats, up: Flexibility, down: Flexibility, soon_kw: Floats, lasting_kw: Any) -> Floats:
    """The summed room around the plan for the step whose gate closes, if the range that is offered now lasts.

    The TSO may also call the steps before it, so it counts only what could be kept up through all of them.
    """
    rise_kw = np.minimum(np.maximum(soon_kw[:, -1] - planned_kw, -up.power_kw), down.power_kw)
    rooms_kw = np.minimum(up.power_kw + rise_kw, lasting_kw[0]), np.minimum(down.power_kw - rise_kw, lasting_kw[1])
    return np.asarray(np.maximum(rooms_kw, 0.0).sum(axis=1))


@compiled_pass
def shifts(
    planned_kw: Floats, least_kw: Floats, most_kw: Floats, price: Floats, lead: Ints, spread: int
) -> tuple[Floats, Floats, Floats]:
    """Taking the least now, and the most, and making up for it over `spread` steps from `lead` steps on."""
    devices, steps = price.shape
    power_kw, cost, rebound = np.zeros((2, devices)), np.zeros((2, devices)), np.zeros((2, devices, steps))
    for device in range(devices):
        first, later = min(max(lead[device], 1), steps - 1), 0.0
        for step in range(first, first + spread):
            rebound[0, device, step] = rebound[1, device, step] = 1 / spread
            later += price[device, step] / spread
        for way, room_kw in enumerate((planned_kw[device] - least_kw[device], most_kw[device] - planned_kw[device])):
            power_kw[way, device] = room_kw if room_kw >= NEGLIGIBLE_KW else 0.0
            cost[way, device] = max((2 * way - 1) * (price[device, 0] - later), 0.0)
    return power_kw, cost, rebound


def priced_with_export_losses(
    households: Households, homes: Ints, up: Flexibility, down: Flexibility
) -> tuple[Flexibility, Flexibility]:
    """The offers of devices in these homes, each dearer by what its move turns from own use into export."""
    if not len(own := (households.can_export[homes] & (up.power_kw + down.power_kw > 0)).nonzero()[0]):
        return up, down
    prices = households.outlook.prices(None, homes[own])
    prices["other_kw"][:, 0] = households.planned_kw[homes[own]]
    costs = [
        _with_losses(each.power_kw, each.cost_eur_per_mwh, each.rebound, own, prices, sign)
        for sign, each in ((-1, up), (1, down))
    ]
    return Flexibility(up.power_kw, costs[0], up.rebound), Flexibility(down.power_kw, costs[1], down.rebound)


@compiled_pass
def _with_losses(power_kw: Floats, cost: Floats, rebound: Floats, own: Ints, prices: Prices, sign: int) -> Floats:
    dearer = cost.astype(np.float64)
    for place, device in enumerate(own):
        lost = 0.0
        for step in range(rebound.shape[1] if power_kw[device] > 0 else 0):
            terms, freed_kw = prices[place, step], sign * power_kw[device] * (rebound[device, step] if step else -1.0)
            exported_kw = max(min(freed_kw, -terms.other_kw), 0.0)
            exported_kw = exported_kw if step else max(freed_kw - terms.other_kw, 0.0) - max(-terms.other_kw, 0.0)
            lost += exported_kw * (terms.import_eur_per_mwh - terms.export_eur_per_mwh) / power_kw[device]
        dearer[device] = max(cost[device] + lost, 0.0)
    return dearer
