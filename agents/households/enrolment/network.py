"""Who talks to whom."""

import networkx as nx  # type: ignore[import-untyped]
import numpy as np
from scipy.sparse import csr_array

from agents.households.enrolment.settings import EnrolmentSettings


def social_ties(size: int, settings: EnrolmentSettings, luck: np.random.Generator) -> csr_array:
    """Households by households: 1 between neighbours. Places in the network are dealt without regard to groups."""
    if size < 2 or not settings.neighbours:
        return csr_array((size, size))
    graph = _graph(size, settings, int(luck.integers(2**32)))
    return csr_array(nx.to_scipy_sparse_array(graph, luck.permutation(size).tolist(), dtype=np.float64))


def _graph(size: int, settings: EnrolmentSettings, seed: int) -> nx.Graph:
    neighbours = settings.neighbours
    if neighbours >= size - 1:
        return nx.complete_graph(size)
    if settings.network == "random":
        return nx.gnm_random_graph(size, size * neighbours // 2, seed)
    if settings.network == "scale_free":
        return nx.barabasi_albert_graph(size, neighbours // 2, seed)
    return nx.watts_strogatz_graph(size, neighbours, settings.rewiring, seed)
