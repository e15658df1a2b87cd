"""No range leaves out a feasible point."""

import math

import numpy as np
import pytest

from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.program.tightening import Tightening
from tests.support.models import model_of, random_model


def ranges_of(program, cutoff=math.inf):
    return Tightening(program, cutoff, lambda: None).ranges


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_every_node_lies_in_its_range_at_every_feasible_point(first):
    checked = 0
    for seed in range(first, first + 40):
        program = read(random_model(seed)).program
        points = np.random.default_rng(seed).uniform(-2, 2, (300, program.variables))
        f, rows = program.evaluate(points)
        cutoff = np.median(f)
        holds = ((program.lower <= rows) & (rows <= program.upper)).all(axis=1) & (f <= cutoff)
        values, (lower, upper) = program.tape.values(points[holds].T).T, ranges_of(program, cutoff)
        room = 1e-12 * (1 + np.abs(values))
        assert ((lower <= values + room) & (values - room <= upper)).all(), seed
        checked += holds.sum()
    assert checked > 300


def test_a_product_bounds_its_factor_away_from_0():
    model = model_of(lambda m: m.h, lambda m: m.h * m.oh == 1e-14, h=(0, 1), oh=(0, 0.1))
    lower, _ = ranges_of(read(model).program)
    assert sorted(lower[:2]) == pytest.approx([1e-14, 1e-13], rel=1e-6, abs=0)
