"""Finding the few variables and rows without which a program falls into small parts.

A linking variable is in many rows, or has few like it. A linking row is long. So the variables are
ranked in each of those ways, and the first few are taken out on trial.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..program import Program
from ..tape import Array, Indices, Mask
from .forms import copies_of, entries_of
from .parts import Links, Parts, Terms

_MOST_ROWS = 12
_FEW_LINKS, _MOST_LINKS = 40, (0.04, 0.15)  # scenarios may have so many, within these shares of all
_FRAGMENT = 0.2  # of the largest part
_LARGEST_PART = (0.6, 1 / 3)  # of the variables: with no link, and together with the links
_TRIALS = 4  # for each ranking


def links_of(terms: Terms, named: Indices, namesakes: Array) -> Links | None:
    """Variables that the user has `named` are the links, if they separate anything.

    `namesakes` counts for each variable those of its name, in any block and at any index.
    """
    program, clusters = terms.program, _clusters(terms.program)
    free = int((~program.is_pinned).sum())
    rows = _first(np.bincount(entries_of(program)[0], minlength=len(program.lower)), _MOST_ROWS)
    shares = 1 / np.bincount(clusters)[clusters]
    most_links = np.clip(_FEW_LINKS, *np.multiply(_MOST_LINKS, free))
    row_choices = [()] + [_as_tuple(each) for each in rows[-1:]]

    def count(links: Links) -> int:
        return len(np.unique(clusters[[*links.columns]])) + len(links.rows)

    def largest(parts: Parts) -> int:
        """The size of what must still be searched as one."""
        return int(parts.sizes.max(initial=0)) + count(parts.links)

    def trials() -> Iterator[Parts]:
        yield from (_tidied(terms, Links((), each), clusters) for each in row_choices)
        for ranking in _rankings(terms, clusters, namesakes):
            cuts = [
                _as_tuple(each) for each in _first(ranking * ~program.is_pinned, free / 3, shares)
            ]
            deepest = cuts and Parts(terms, Links(cuts[-1], row_choices[-1]))
            if deepest and deepest.sizes.max(initial=0) <= _LARGEST_PART[1] * free:
                yield from (
                    _tidied(terms, Links(c, r), clusters) for c in cuts for r in row_choices
                )

    if len(named):
        columns = _as_tuple(np.isin(clusters, clusters[named]))
        best = min((Parts(terms, Links(columns, each)) for each in row_choices), key=largest)
        return best.links if best.count > 1 and largest(best) < free else None
    fitting = (
        parts
        for parts in trials()
        if parts.count > 1
        and count(parts.links) <= most_links
        and largest(parts) <= _LARGEST_PART[count(parts.links) > 0] * free
    )
    found = min(fitting, key=largest, default=None)
    if found is None:
        return None
    # Any sparse model falls apart if enough is held, and is no easier for that.
    is_loose = sum(map(len, found.links)) <= _MOST_LINKS[0] * free
    return (
        _with_fragments(found) if is_loose or (found.are_scenarios and found.have_costs) else None
    )


def _with_fragments(parts: Parts) -> Links:
    """A few tiny parts hang on the links alone, as a unit's binary does on its size."""
    is_tiny = parts.sizes <= _FRAGMENT * parts.sizes.max()
    is_added = parts.has(np.flatnonzero(is_tiny))
    if is_added.sum() > 2 * len(parts.links.columns) or (~is_tiny).sum() < 2:
        return parts.links
    return parts.links._replace(columns=_as_tuple(parts.is_link | is_added))


def _clusters(program: Program) -> Indices:
    """Variables that linear equalities tie in pairs count as one, as a design's copies do."""
    rows, columns = entries_of(program)
    is_pair = np.bincount(rows, minlength=len(program.lower)) == 2
    pairs = columns[(is_pair & program.is_equation & program.is_linear_row)[rows]].reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (program.variables,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _rankings(terms: Terms, clusters: Indices, namesakes: Array) -> Iterator[Array | Indices]:
    program, sizes = terms.program, np.bincount(clusters)
    uses = np.bincount(np.r_[terms.entries[1], entries_of(program)[1]], minlength=len(clusters))
    yield np.bincount(clusters, uses)[clusters]
    for copies in (copies_of(program), namesakes):
        yield (np.bincount(clusters, 1 / copies) * sizes)[clusters]


def _first(scores: Array | Indices, most: float, weights: Array | None = None) -> list[Mask]:
    """A few sets of those that score highest, each larger than the last. They end at wide gaps."""
    levels, ranks = np.unique(-scores.round(9), return_inverse=True)
    fitting = int((np.bincount(ranks, weights).cumsum() <= most)[levels < 0].sum())
    gaps = np.r_[levels[1:], 0][:fitting] / levels[:fitting]
    ends = {*np.argsort(gaps, kind="stable")[: _TRIALS - 1].tolist(), *range(fitting)[-1:]}
    return [ranks <= end for end in sorted(ends)]


def _tidied(terms: Terms, links: Links, clusters: Indices) -> Parts:
    """With each link that only one part has given back to it."""
    parts, (owners, columns) = Parts(terms, links), terms.entries
    rows, in_rows = entries_of(terms.program)
    touched = np.r_[parts.of_terms[owners], parts.of_rows[rows]]
    of_columns = _parts_touched(clusters[np.r_[columns, in_rows]], touched, len(clusters))[clusters]
    of_rows = _parts_touched(rows, parts.of_columns[in_rows], len(parts.of_rows))
    kept = Links(
        tuple(each for each in links.columns if of_columns[each] != 1),
        tuple(each for each in links.rows if of_rows[each] > 1),
    )
    return parts if kept == links else Parts(terms, kept)


def _parts_touched(items: Indices, parts: Indices, count: int) -> Indices:
    pairs = np.unique(parts[parts >= 0].astype(np.int64) * count + items[parts >= 0])
    return np.bincount(pairs % max(count, 1), minlength=count)


def _as_tuple(chosen: Mask) -> tuple[int, ...]:
    return tuple(np.flatnonzero(chosen).tolist())
