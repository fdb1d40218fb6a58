"""What it takes to build a network out of its trouble: lines laid beside those there, and a larger transformer."""

from dataclasses import dataclass

import numpy as np

from environment.grid.network.flow import Flows, PowerFlow
from environment.grid.network.limits import Limits
from environment.grid.network.network import Network
from environment.grid.network.watch import NetworkWatch
from environment.units import Floats
from experiments.studies.hosting_capacity.parameters import CostSettings

_SIZES_KVA = np.array([50, 100, 200, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500])
_BEYOND_THE_SIZES = 1.25
_USUAL_OHM_PER_M = 0.32e-3
"""That of 95 mm2 of aluminium. It gives a length to a line that states none."""
_MOST_WORKS = 500


@dataclass(frozen=True)
class Works:
    eur: float
    """NaN if no works were found that suffice."""
    cable_m: float
    transformer_kva: float
    """0 if none is changed."""


def reinforcement(
    watch: NetworkWatch, load_kw: Floats, reactive_kvar: Floats, allowed_steps: int, costs: CostSettings
) -> Works:
    """For loads that are steps by buses. It mends the worst limit one work at a time, which may not be cheapest."""
    first = network = watch.feeders.network
    stated_m = np.array([first.lengths_m.get(int(each), np.nan) for each in first.by_branch("id")])
    length_m = np.nan_to_num(np.where(np.isnan(stated_m), first.by_branch("r1") / _USUAL_OHM_PER_M, stated_m))
    size = np.ones(len(length_m))
    """Of each branch, over its first."""

    def cost_eur(sizes: Floats) -> Floats:
        is_changed = first.is_transformer & (sizes > 1)
        new_eur = (
            costs.transformer_eur + costs.transformer_eur_per_kva * np.nan_to_num(first.rating_kva, posinf=0) * sizes
        )
        return np.where(first.is_transformer, is_changed * new_eur, (sizes - 1) * length_m * costs.cable_eur_per_m)

    for _ in range(_MOST_WORKS):
        limits = Limits(PowerFlow(network, watch.feeders.buses), watch.settings)
        is_broken = ~(limits.strains(limits.flow.solve(load_kw, reactive_kvar)) <= 1).all(axis=1)
        if is_broken.sum() <= allowed_steps:
            new_kva = first.rating_kva[first.is_transformer & (size > 1)] * size[first.is_transformer & (size > 1)]
            return Works(
                float(cost_eur(size).sum()),
                float((size - 1) @ (length_m * ~first.is_transformer)),
                round(new_kva.sum(), 6),
            )
        load_kw, reactive_kvar = load_kw[is_broken], reactive_kvar[is_broken]
        larger = np.where(first.is_transformer, size * _next_size(network), size + 1)
        branch = _best_work(
            limits, load_kw, reactive_kvar, (1 - size / larger) / (cost_eur(larger) - cost_eur(size) + 1)
        )
        network, size[branch] = network.enlarged(branch, larger[branch] / size[branch]), larger[branch]
    return Works(np.nan, np.nan, np.nan)


def _next_size(network: Network) -> Floats:
    """By branch: the next usual size of transformer, over its rating."""
    place = np.searchsorted(_SIZES_KVA, network.rating_kva * (1 + 1e-9))
    usual = _SIZES_KVA.take(place, mode="clip") / network.rating_kva
    return np.where(place < len(_SIZES_KVA), usual, _BEYOND_THE_SIZES)


def _best_work(limits: Limits, load_kw: Floats, reactive_kvar: Floats, spared_per_eur: Floats) -> int:
    """An overloaded branch, or else the one on the way to the worst bus whose drop is cheapest to lower.

    `spared_per_eur` is the share of its drop that each branch's next work spares, over the cost of that work.
    """
    flows: Flows = limits.flow.solve(load_kw, reactive_kvar)
    while flows.failed.any():  # a smaller load of the same shape shows where the network is weak
        load_kw, reactive_kvar = load_kw / 2, reactive_kvar / 2
        flows = limits.flow.solve(load_kw, reactive_kvar)
    loading = (flows.loading / limits.most_loading).max(axis=0)
    if loading.max() > 1:
        return int(loading.argmax())
    strains, network = limits.strains(flows), limits.flow.network
    step, limit = np.unravel_index(strains.argmax(), strains.shape)
    kind, place = limits.describe(int(limit))
    if not kind.endswith("voltage"):
        return place
    way = [place]
    while way[-1] != network.source:
        way.append(int(network.upstream[way[-1]]))
    first_pu, second_pu = flows.voltage_pu[step, network.ends]
    return int((np.isin(network.ends, way).all(axis=0) * np.abs(first_pu - second_pu) * spared_per_eur).argmax())
