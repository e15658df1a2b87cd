"""The cuts of the mixed-integer linear programs rule out what they should, and no more."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_smoothpen.jobs.setup import Setup
from pyomo_smoothpen.options import Options
from pyomo_smoothpen.program.implied_bounds import Bounds
from pyomo_smoothpen.program.intervals import intervals
from pyomo_smoothpen.search.discrete.milp.lifting import Lifting
from pyomo_smoothpen.search.discrete.milp.missed_rows import cuts_of_misses
from tests.support.models import model_of


def lifted(model):
    problem = Setup.of(model, Options()).problem
    names = [variable.name for variable in problem.variables]
    return Lifting(problem.program), lambda **values: np.array([values[n] for n in names], float)


def implied(lifting):
    program = lifting.program
    box = intervals(program.tape, Bounds(program.x_lower, program.x_upper))
    return lifting.steady_rows.narrowed(*box)


@pytest.mark.parametrize(
    ("link", "is_switch"),
    [
        (lambda m: m.x <= 4 * m.on, True),
        (lambda m: 8 * m.on - 2 * m.x >= 0, True),
        (lambda m: m.x <= 4 * m.on + 1, False),
        (lambda m: m.x >= 4 * m.on, False),
    ],
)
def test_a_switched_part_gets_perspective_cuts(link, is_switch):
    model = model_of(lambda m: pyo.exp(m.x) + m.on, link, x=(0, 4), on={"domain": pyo.Binary})
    lifting, point = lifted(model)
    cuts = lifting.parts.cuts(point(x=2, on=1)[None], np.zeros(1), 1, implied(lifting))

    def height(**values):
        return (cuts.slopes @ point(**values) + cuts.constants).item()

    assert height(x=2, on=1) == pytest.approx(np.exp(2))
    assert height(x=3, on=1) == pytest.approx(2 * np.exp(2))
    assert height(x=0, on=0) == pytest.approx(1 if is_switch else -np.exp(2))


@pytest.mark.parametrize("unused", [0.0, 1e-9])
def test_a_square_keeps_its_cuts_where_most_points_leave_it_unused(unused):
    model = model_of(lambda m: m.x**2 + m.on, x=(0, 4), on={"domain": pyo.Binary})
    lifting, point = lifted(model)
    points = np.array([*[point(x=unused, on=1)] * 5, point(x=3, on=1)])
    cuts = lifting.parts.cuts(points, np.full(len(points), 1e-5), 3, implied(lifting))
    assert max(cuts.slopes @ points[-1] + cuts.constants) == pytest.approx(9)


def test_no_cut_comes_from_far_beyond_what_a_row_allows():
    whole = {"domain": pyo.Binary}
    model = model_of(lambda m: m.on - m.x, lambda m: pyo.exp(m.x) <= 2, x=(-5, 60), on=whole)
    lifting, point = lifted(model)
    points = np.array([point(x=x, on=1) for x in (58, 40, 50, 0, 1)])
    cuts = lifting.parts.cuts(points, np.full(len(points), 1e-5), 9, implied(lifting))
    assert cuts.slopes.data == pytest.approx([1, np.e])


def test_a_missed_row_gets_a_cut_unless_that_rules_out_a_feasible_point():
    whole = {"domain": pyo.Integers, "bounds": (-9, 9)}
    lifting, point = lifted(model_of(lambda m: m.x, lambda m: m.x * m.n >= 4, x=(-9, 9), n=whole))
    tried = np.array([point(x=1, n=2), point(x=3, n=3)])
    cuts = cuts_of_misses(lifting, tried, point(x=2, n=2)[None])
    assert cuts.slopes @ tried[0] + cuts.constants == pytest.approx([2])
    assert not len(cuts_of_misses(lifting, tried, point(x=-2, n=-2)[None]).sides)
