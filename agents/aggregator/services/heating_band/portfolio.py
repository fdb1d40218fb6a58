"""The envelopes of all heated houses, added up."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.protocols.contracts import Contracts
from agents.protocols.envelopes import Envelope, HeatStore
from environment.units import Floats


@dataclass(frozen=True)
class HeatingLoad:
    """Many houses as one, over some hours: their plan, and the fields of a `HeatStore` that the programme needs."""

    planned_kw: Floats
    max_kw: Floats
    kw_per_k: Floats
    carry: Floats


@dataclass(frozen=True)
class Portfolio:
    """One envelope for each fleet."""

    envelopes: list[Envelope[HeatStore]]

    def total(self, part: Callable[[Envelope[HeatStore]], Floats]) -> Floats:
        """A part of the envelopes, summed over the fleets."""
        return np.asarray(np.sum([part(envelope) for envelope in self.envelopes], axis=0))

    @cached_property
    def load(self) -> HeatingLoad:
        """Each fleet weighs in by the power that a degree takes."""
        stores = [envelope.bounds for envelope in self.envelopes]
        return HeatingLoad(
            planned_kw=self.total(lambda envelope: np.minimum(envelope.schedule_kw[0], envelope.bounds.most_kw)),
            max_kw=self.total(lambda envelope: envelope.bounds.most_kw),
            kw_per_k=self.total(lambda envelope: envelope.bounds.kw_per_k),
            carry=np.average([each.carry for each in stores], axis=0, weights=[each.kw_per_k.sum() for each in stores]),
        )

    def retail_eur_per_mwh(self, contracts: Contracts, spot: Floats) -> Floats:
        """What the mean house pays its supplier in each hour."""
        households = np.concatenate([envelope.households for envelope in self.envelopes])
        return np.asarray(contracts.energy_eur_per_mwh(households, spot).mean(axis=0))
