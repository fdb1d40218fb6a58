"""Fewer scenarios that stand for many."""

import numpy as np
from scipy.spatial.distance import cdist

from agents.aggregator.services.heating_band.programme import Scenarios
from environment.units import Floats, Ints


def forward_selection(points: Floats, probability: Floats, count: int) -> tuple[Ints, Floats]:
    """Keep, one at a time, the point that most shortens the Kantorovich distance to the whole set.

    Returns those kept, and their probabilities: each takes over those of the points nearest to it.
    """
    distance = cdist(points, points)
    to_kept, kept = distance.copy(), np.empty(count, np.int64)
    for number in range(count):
        remaining = probability @ to_kept
        remaining[kept[:number]] = np.inf
        kept[number] = np.argmin(remaining)
        np.minimum(to_kept, to_kept[:, kept[number], None].copy(), out=to_kept)
    return kept, np.bincount(np.argmin(distance[:, kept], axis=1), probability, count).astype(np.float64)


def reduced(scenarios: Scenarios, count: int, hours: int) -> Scenarios:
    """Judged by their first `hours`, which are the ones bought, with load and price each in units of its spread."""
    if count >= len(scenarios.probability):
        return scenarios
    series = scenarios.fixed_kw[:, :hours], scenarios.premium_eur_per_mwh[:, :hours]
    points = np.hstack([paths / max(float(np.sqrt(paths.var(axis=0).mean())), 1e-6) for paths in series])
    kept, probability = forward_selection(points, scenarios.probability, count)
    kept, probability = kept[probability > 0], probability[probability > 0]
    return Scenarios(scenarios.fixed_kw[kept], scenarios.premium_eur_per_mwh[kept], probability)


def by_direction(fixed_kw: Floats, premium_eur_per_mwh: Floats) -> Scenarios:
    """One scenario for each sequence of up, down and no regulation among equally likely paths, at its mean prices."""
    code = (np.sign(premium_eur_per_mwh) * 3.0 ** np.arange(premium_eur_per_mwh.shape[1])).sum(axis=1)
    _, group, count = np.unique(code, return_inverse=True, return_counts=True)
    mean = np.array([np.bincount(group, hour) / count for hour in premium_eur_per_mwh.T]).T
    return Scenarios(np.tile(fixed_kw, (len(count), 1)), mean, count / count.sum())
