"""The geometry of a Pareto front. Each row is a point, and all its objectives are minimised."""

from itertools import combinations, pairwise

import numpy as np

from ...program import Array, Indices

SAME = 1e-6  # in the front's extent: values that differ by less are level
_STEEPEST = 100  # a gap counts as at most this many times its width in the limits


def undominated(values: Array, extent: Array) -> Indices:
    """The places of those that no other is as good as, by the first objective. Twins count once."""
    scaled, kept = values / extent, list[int]()
    for i in np.argsort(scaled.sum(axis=1), kind="stable").tolist():
        if not (scaled[kept] <= scaled[i] + SAME).all(axis=1).any():
            kept = [k for k in kept if not (scaled[i] <= scaled[k] + SAME).all()] + [i]
    return np.array(sorted(kept, key=lambda k: values[k].tolist()), np.intp)


def thinned(values: Array, count: int) -> Indices:
    """So many, spread evenly. The best in each objective stays."""
    gaps = np.linalg.norm(values[:, None] - values, axis=2) + np.diag([np.inf] * len(values))
    is_kept, ends = np.ones(len(values), dtype=bool), values.argmin(axis=0)
    while is_kept.sum() > count:
        nearest = np.partition(gaps, 1, axis=1)[:, :2].clip(max=1e9).prod(axis=1)
        nearest[ends] = 1e20
        crowded = np.where(is_kept, nearest, np.inf).argmin()
        is_kept[crowded], gaps[:, crowded] = False, np.inf
    return np.flatnonzero(is_kept)


def limits_in_gaps(limits: Array, answers: Array, least: float) -> Array:
    """New limits on all objectives but the first, in the widest gaps that are wider than `least`.

    Each case has a row of limits, and its answer, which is NaN if it has none.
    """
    has_answer = ~np.isnan(answers[:, 0])
    # Any limits between an answer and those that it was found under would only give it again.
    reached = np.where(has_answer[:, None], answers[:, 1:], -np.inf)
    nodes, ends = np.r_[limits, reached[has_answer]], np.r_[answers, answers[has_answer]]
    _, distinct = np.unique(np.round(nodes / (100 * SAME)), axis=0, return_index=True)
    nodes, ends = nodes[distinct], ends[distinct]
    first, second = _edges(nodes).T
    widths = np.linalg.norm(nodes[first] - nodes[second], axis=1)
    gaps = np.linalg.norm(ends[first] - ends[second], axis=1)
    gaps = np.where(np.isnan(gaps), widths, np.minimum(gaps, _STEEPEST * widths))
    middles, chosen = (nodes[first] + nodes[second]) / 2, list[int]()
    for i in np.argsort(-gaps, kind="stable").tolist():
        if gaps[i] <= max(least, gaps[chosen[0]] / 2 if chosen else 0.0):
            break
        is_covered = ((reached <= middles[i] + SAME) & (middles[i] <= limits + SAME)).all(axis=1)
        is_near = np.linalg.norm(middles[chosen] - middles[i], axis=1) < widths[i] / 4
        if not (is_covered.any() or is_near.any()):
            chosen.append(i)
    return middles[chosen]


def _edges(nodes: Array) -> Indices:
    if nodes.shape[1] == 1:
        pairs = [*pairwise(np.argsort(nodes[:, 0]).tolist())]
    elif len(nodes) < 4:
        pairs = [*combinations(range(len(nodes)), 2)]
    else:
        from scipy.spatial import Delaunay

        triangles = np.sort(Delaunay(nodes, qhull_options="QJ").simplices).tolist()
        pairs = sorted({pair for each in triangles for pair in combinations(each, 2)})
    return np.array(pairs, np.intp).reshape(-1, 2)
