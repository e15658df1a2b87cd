"""What is as large as the model is freed as soon as it has served."""

import gc

import pyomo.environ as pyo
import pytest
from pyomo.common.gc_manager import PauseGC

from pyomo_smoothpen import solve
from pyomo_smoothpen.program.builder import TapeBuilder


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_the_tables_that_build_a_tape_do_not_wait_for_the_garbage_collector(domain):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-2, 2), domain=domain)
    model.y = pyo.Var(bounds=(-2, 2))
    model.f = pyo.Objective(expr=pyo.sin(3 * model.x) + model.x * model.y)
    model.disc = pyo.Constraint(expr=model.x**2 + model.y**2 <= 3)

    def builders():
        return sum(issubclass(type(each), TapeBuilder) for each in gc.get_objects())

    gc.collect()
    with PauseGC():
        before = builders()
        assert solve(model, starts=3).feasible
        assert builders() == before
