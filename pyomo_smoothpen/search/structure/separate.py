"""Searching the parts of a program by themselves."""

import math

import numpy as np

from ...program import Array, Candidate, Mask, Program
from ...program.structure.parts import Links, Parts, Terms
from ...program.tape import Indices
from ..local import LocalSearch, Report
from ..local.plan import StructurePlan
from .crossover import balanced, best_of_each, borrowed
from .nested import adopted, ends_of_search, solved_once

# Small parts are searched side by side, so that one solve and one set of derivatives serve many.
_BUNDLE_VARIABLES, _BUNDLE_INTEGERS = 400, 12
_BUNDLES_PER_SLICE, _MOST_SLICES = 4, 8  # a run searches one slice of the parts
_SAMPLED_NUMBERS, _MOST_SAMPLES = 1_000_000, 256  # in the values of all nodes, and in points
_SCREENED_STARTS = 3
_INTEGER_STARTS, _CONTINUOUS_STARTS = 3, 6  # of a bundle
_DESIGN_SAMPLES, _DESIGN_STARTS = 4, 10
_MOST_CHOICES = 20_000  # for all parts together, under linking rows
_MOST_DESIGN_PARTS = 6
_MOST_FORMS = 8  # with more, a design takes its parts regardless of their forms
_WORTH_TRYING = 1e-2  # relative: what a design must gain on its own parts


def improve_parts(local: LocalSearch) -> Report:
    """Once in each round of the slices, a local solve of the whole frees the links again."""
    parts, plan = _parts_and_plan(local)
    slices, box = slices_of(parts), np.array(plan.box)
    turn = plan.count % len(slices)
    if plan.prices is not None:
        x, count = local.plan.x0, min(_MOST_SAMPLES, _MOST_CHOICES // parts.count)
        priced = _improved(local, parts, slices[turn], x, np.array(plan.prices))
        points = np.vstack([x, priced, _samples(local, parts.program, box, count)])
        return _freed(local, balanced(parts, points, local.tolerance, local.budget.remaining))
    sample = _screened(local, parts, box)
    x = best_of_each(parts, local.plan.x0, [sample], local.tolerance, local.plan.smoothing)
    chosen = _violated(local, parts, x)
    point = _whole(local, _improved(local, parts, chosen if len(chosen) else slices[turn], x))
    is_due = turn == 0 and (len(slices) > 1 or point.f < local.plan.incumbent)
    if is_due or not local.is_feasible(point):
        return _freed(local, point.x)
    return Report(point, "iterations" if point.f < local.plan.incumbent else "unpromising")


def try_design(local: LocalSearch) -> Report:
    (parts, plan), x, rng = _parts_and_plan(local), local.plan.x0, local.rng
    most = min(2 + plan.count, _MOST_DESIGN_PARTS, parts.count // 2)
    weights = _weights(parts, int(rng.integers(most)) + 1, rng)
    piece, box = parts.sampled(weights, x), np.array(plan.box)
    points = [x, *_samples(local, parts.program, box, _DESIGN_SAMPLES)]
    best = ends_of_search(local, piece, points, box, _DESIGN_STARTS)[0]
    before = Candidate.at(piece.program, x[piece.columns])
    is_gain = piece.program.value_gap(best.f, before.f) < -_WORTH_TRYING
    if not local.is_feasible(best) or (local.is_feasible(before) and not is_gain):
        return Report(status="unpromising")
    return _freed(local, _extended(local, parts, piece.placed(best.x, x), weights > 0))


def _extended(local: LocalSearch, parts: Parts, x: Array, is_lender: Mask) -> Array:
    """The other parts begin as the lenders' copies. One that fails is searched, and then lends."""
    forms, is_open = parts.groups.forms, ~is_lender
    count = max(_BUNDLE_VARIABLES // parts.sizes.max(), parts.count // _MOST_SLICES, 1)
    while is_open.any() and not local.budget.spent:
        bundle = np.flatnonzero(is_open)[:count]
        piece = parts.held(bundle, x)
        lent = borrowed(parts, x, is_lender, local.rng)
        x = piece.placed(solved_once(local, piece.program, lent[piece.columns]), x)
        failed = np.intersect1d(bundle, _violated(local, parts, x))
        is_open[bundle], is_open[failed[1:]] = False, True
        x = _improved(local, parts, failed[:1], x)
        if len(failed) and failed[0] not in _violated(local, parts, x):
            is_lender = is_lender & (forms != forms[failed[0]])
            is_lender[failed[0]] = True
    return x


def slices_of(parts: Parts) -> list[Indices]:
    bundles = _bundles(parts)
    count = int(np.clip(len(bundles) // _BUNDLES_PER_SLICE, 1, _MOST_SLICES))
    return [np.concatenate(bundles[i::count]) for i in range(count)]


def _bundles(parts: Parts, order: Indices | None = None) -> list[Indices]:
    order = np.arange(parts.count) if order is None else order
    integers = np.bincount(1 + parts.of_columns, parts.program.is_integer)[1:]
    loads = np.maximum(parts.sizes / _BUNDLE_VARIABLES, integers / _BUNDLE_INTEGERS)[order]
    numbers = np.floor(loads.cumsum() - loads / 2)
    return np.split(order, 1 + np.flatnonzero(np.diff(numbers)))


def _parts_and_plan(local: LocalSearch) -> tuple[Parts, StructurePlan]:
    plan = local.plan.structure
    assert plan is not None
    links = Links(plan.decisions, plan.linking_rows)
    workspace = local.workspace.itemised
    return workspace.once(_linked, workspace.once(Terms), links), plan


def _linked(program: Program, terms: Terms, links: Links) -> Parts:
    return Parts(terms, links)


def _violated(local: LocalSearch, parts: Parts, x: Array) -> Indices:
    return np.flatnonzero(parts.measured(x[None], local.tolerance)[1][:, 0])


def _improved(
    local: LocalSearch, parts: Parts, chosen: Indices, x: Array, prices: Array | None = None
) -> Array:
    """x with the best that is found for each of these parts."""
    if not len(chosen):
        return x
    plan, rng, tolerance = local.plan, local.rng, local.tolerance
    assert plan.structure is not None
    piece = parts.held(chosen, x, prices)
    inner = Parts(Terms(piece.program), Links((), piece.linking_rows))
    if not inner.count:  # what is held has settled them
        return x
    own, box = x[piece.columns], np.array(plan.structure.box)[:, piece.columns]
    lent = borrowed(parts, x, np.ones(parts.count, dtype=bool), rng)[piece.columns]
    screened = [_screened(local, inner, box) for _ in range(_SCREENED_STARTS)]
    own = best_of_each(inner, own, [lent, *screened], tolerance, plan.smoothing)
    for bundle in _bundles(inner, rng.permutation(inner.count)):
        if local.budget.spent:
            break
        one = inner.held(bundle, own)
        if one.program.integers:
            points, starts = [own if rng.random() < 0.5 else lent], _INTEGER_STARTS
        else:
            points, starts = [own, lent, *screened], _CONTINUOUS_STARTS
        ends = [one.placed(end.x, own) for end in ends_of_search(local, one, points, box, starts)]
        own = best_of_each(inner, own, ends, tolerance, plan.smoothing)
    return piece.placed(own, x)


def _screened(local: LocalSearch, parts: Parts, box: Array) -> Array:
    """Each part at the best of some samples."""
    count = math.ceil(_MOST_SAMPLES ** local.rng.uniform(0.5, 1))
    first, *others = _samples(local, parts.program, box, count)
    return best_of_each(parts, first, others, local.tolerance, local.plan.smoothing)


def _samples(local: LocalSearch, program: Program, box: Array, most: int) -> Array:
    shape = max(min(most, _SAMPLED_NUMBERS // program.tape.nodes), 1), program.variables
    lower, upper = box + np.outer([-0.5, 0.5], program.is_integer)
    return program.clip(program.rounded(local.rng.uniform(lower, upper, shape)))


def _weights(parts: Parts, count: int, rng: np.random.Generator) -> Array:
    """Weights for about so many parts of the commonest form, and for some of each other form."""
    forms = parts.groups.forms
    forms = forms if forms.max() < _MOST_FORMS else np.zeros_like(forms)
    weights, most = np.zeros(parts.count), np.bincount(forms).max()
    for form in range(forms.max() + 1):
        alike = np.flatnonzero(forms == form)
        for stratum in np.array_split(alike, math.ceil(min(count / most, 1) * len(alike))):
            weights[rng.choice(stratum)] = len(stratum)
    return weights


def _whole(local: LocalSearch, x: Array) -> Candidate:
    return local.workspace.itemised.original(x)


def _freed(local: LocalSearch, x: Array) -> Report:
    """One local solve of the whole."""
    return adopted(local.under(x0=_whole(local, x).x))
