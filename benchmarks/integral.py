"""Berthold's primal integral, and the ratio of two of them with its confidence interval.

T. Berthold, Measuring the impact of primal heuristics, Operations Research Letters 41 (2013).
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

_SOLVED = 1e-4  # as everywhere, of max(1, |best|)
_SHIFT = 1e-3  # of the geometric mean: a point a thousandth of the limit sooner counts for little
_RESAMPLES = 4000


def primal_gap(f: float, best: float) -> float:
    """Of a minimisation: 0 once solved, and at most 1."""
    if f - best <= _SOLVED * max(1.0, abs(best)):
        return 0.0
    return min(1.0, (f - best) / max(abs(f), abs(best)))


def primal_integral(course: Iterable[tuple[float, float]], best: float, limit: float) -> float:
    """The mean gap over the time limit. The course has the seconds and the f of each incumbent."""
    total, since, gap = 0.0, 0.0, 1.0
    for seconds, f in course:
        total += gap * (min(seconds, limit) - since)
        since, gap = min(seconds, limit), min(gap, primal_gap(f, best))
    return (total + gap * (limit - since)) / limit


def ratio_with_interval(
    pairs: Iterable[tuple[str, float, float]], is_geometric: bool
) -> tuple[float, float, float]:
    """The second integrals against the first, and the ends of a 95% bootstrap interval.

    Whole problems are resampled, since the seeds of one are not independent.
    """
    by_problem = defaultdict(list)
    for problem, *both in pairs:
        by_problem[problem].append(np.log(np.add(both, _SHIFT)) if is_geometric else both)
    means = np.array([np.mean(own, axis=0) for own in by_problem.values()])
    drawn = np.random.default_rng(0).integers(len(means), size=(_RESAMPLES, len(means)))
    first, second = np.vstack([means.mean(axis=0), means[drawn].mean(axis=1)]).T
    ratios = np.exp(second - first) if is_geometric else second / first
    low, high = np.quantile(ratios[1:], [0.025, 0.975])
    return float(ratios[0]), float(low), float(high)
