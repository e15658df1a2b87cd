"""What SCIP reads is the program: it takes our points whole, and refuses those that we do."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_smoothpen as sp
from pyomo_smoothpen.model.problem import read
from pyomo_smoothpen.results.point import columns_of
from pyomo_smoothpen.solvers.scip.obstacles import Obstacle
from pyomo_smoothpen.solvers.scip.settings import ALWAYS, FOR_BOUNDS
from pyomo_smoothpen.solvers.scip.terms import OPERATIONS, OTHER_FORMS
from pyomo_smoothpen.solvers.scip.translation import Translation
from tests.support.big_numbers import FAMILIES, Writing
from tests.support.models import model_of, shipped, three_discs

pyscipopt = pytest.importorskip("pyscipopt")


class InScip:
    def __init__(self, model, folder, reached=None, forms=OPERATIONS):
        self.program = read(model).scaled().program
        self.translation = Translation(
            self.program, reached or 1.0, lambda: None, bool(reached), forms
        )
        (folder / "model.cip").write_text(self.translation.text)
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.scip.readProblem(str(folder / "model.cip"))

    def value(self, x):
        """SCIP's objective there, or None if its own check refuses the point."""
        values, solution = self.translation.solution(np.array(x, float)), self.scip.createSol()
        assert self.translation.point(values) == pytest.approx(x, rel=1e-9, abs=1e-9)
        for variable in self.scip.getVars():
            solution[variable] = values[int(variable.name[1:])]
        if not self.scip.checkSol(solution, printreason=False, original=True):
            return None
        return self.translation.f(self.scip.getSolObjVal(solution))

    def optimum(self):
        self.scip.setParams({"limits/gap": 1e-6, "limits/time": 20})
        self.scip.optimize()
        return self.translation.f(self.scip.getDualbound())


FUNCTIONS = {
    **{name: getattr(pyo, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
    **{name: getattr(pyo, name) for name in ("sinh", "cosh", "tanh")},
    "abs": lambda x: abs(0.2 - x),
    "odd power": lambda x: (-x) ** 3,
    "odd power of either sign": lambda x: (x - 1) ** 5 + (x - 1) * (x - 1) * (x - 1),
    "root": lambda x: x**-1.5,
    "power of a number": lambda x: 3**x,
    "power of both": lambda x: x**x,
    "quotient": lambda x: (1 - x) / (-x - x**2),
    "small argument": lambda x: pyo.log(1e-12 * x) + 1e-9 / (1e-9 * x + 1e-10 * x**2),
    "large argument": lambda x: 1e-5 * pyo.sqrt(1e10 * x + 1e11 * x**2),
}


@pytest.mark.parametrize("size", [1, 1e-7])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_keeps_its_values(name, size, tmp_path):
    function = FUNCTIONS[name]
    row = lambda m: m.y == function(m.x / size)  # noqa: E731
    model = model_of(lambda m: m.x / size + m.y**2, row, x=(0.3 * size, 1.4 * size), y=(-40, 40))
    given, y = InScip(model, tmp_path), pyo.value(function(0.7))
    assert given.value([0.7 * size, y]) == pytest.approx(0.7 + y**2)
    assert given.value([0.7 * size, y + 1e-3]) is None


@pytest.mark.parametrize("function", [pyo.sin, pyo.cos])
def test_a_second_run_has_other_sines_of_the_same_values(function, tmp_path):
    model = model_of(lambda m: function(3 * m.x + 1), x=(-2, 2))
    usual, other = (InScip(model, tmp_path, forms=forms) for forms in (OPERATIONS, OTHER_FORMS))
    assert other.value([0.7]) == pytest.approx(function(3.1))
    assert other.translation.text != usual.translation.text


@pytest.mark.parametrize("cube", [lambda u: u**3, lambda u: u * u * u, lambda u: u**2 * u])
def test_no_tangent_to_a_cube_cuts_off_its_other_side(cube, tmp_path):
    """The well draws SCIP to the positive side first."""

    def cost(m):
        u = m.x - 1
        return 1.4 * cube(u) + 0.1 * pyo.sin(8 * u) - pyo.exp(-((20 * u - 6) ** 2))

    given = InScip(model_of(cost, x=(0, 2)), tmp_path)
    given.scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    given.scip.setParams({k: v for k, v in (ALWAYS | FOR_BOUNDS).items() if k != "heuristics"})
    assert given.value([0]) == pytest.approx(given.optimum(), abs=1e-4)


def test_a_total_with_bounds_does_not_hide_small_costs_beside_a_sunk_one(tmp_path):
    row = lambda m: m.total == 200 + 1e-5 * (m.x**2 + pyo.sin(5 * m.x))  # noqa: E731
    model = model_of(lambda m: m.total, row, x=(-2, 2), total=(-0.02, 2e7))
    least = InScip(model, tmp_path, 200.0).optimum()
    assert (least - 200) / 1e-5 == pytest.approx(-0.9086, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["haverly_pooling", "pressure_vessel_discrete", "process_synthesis", "heat_exchanger"]
)
def test_each_of_our_optima_is_accepted_whole(name, tmp_path):
    model = shipped(name)
    result = sp.solve(model, starts=6, load=False)
    given, sense = InScip(model, tmp_path), read(model).sense
    for optimum in result.optima:
        value = given.value(columns_of(optimum.point))
        assert value == pytest.approx(sense * optimum.objective, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "writing",
    [
        Writing(big_m=1e9, is_expanded=True),
        Writing(big_m=1e10, has_big_bounds=True, sunk=-1e11, is_defined=True),
    ],
)
def test_big_numbers_do_not_move_scips_optimum(family, writing, tmp_path):
    careful = InScip(family(0, "convex", Writing()), tmp_path).optimum()
    given = InScip(family(0, "convex", writing), tmp_path, writing.sunk + careful)
    assert given.optimum() - writing.sunk == pytest.approx(careful, rel=1e-5)


@pytest.mark.parametrize("bounds", [(0, 8), (-1e5, 1e5), (None, None)])
def test_a_disjunct_counts_only_while_it_is_chosen(bounds, tmp_path):
    given = InScip(three_discs(bounds), tmp_path)
    assert given.value([3, 5, 0, 0, 1]) == pytest.approx(1) and given.value([3, 5, 1, 0, 0]) is None
    assert given.optimum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "function", [pyo.log, pyo.sqrt, lambda u: 1 / u, lambda u: pyo.sqrt(u) ** -2.5]
)
def test_a_function_may_be_undefined_while_its_disjunct_is_off(function, tmp_path):
    model = model_of(lambda m: m.x + m.y, x=(-1, 9), y=(0, 9))
    model.unit = Disjunction(expr=[[model.y == function(model.x), model.x >= 2], [model.y == 0]])
    given = InScip(model, tmp_path)
    assert given.value([-1, 0, 0, 1]) == pytest.approx(-1)
    assert given.value([3, function(3), 1, 0]) and given.value([3, 5, 1, 0]) is None
    assert given.optimum() == pytest.approx(-1)


def test_a_shared_expression_is_not_written_out_at_each_use(tmp_path):
    model = model_of(x=(0, 1))
    model.step, y = pyo.Expression(range(60)), 0.25
    for i in model.step:
        last = model.step[i - 1] if i else model.x
        model.step[i], y = last * pyo.cos(last), y * np.cos(y)
    model.f = pyo.Objective(expr=model.step[59])
    given = InScip(model, tmp_path)
    assert len(given.translation.text) < 1e6 and given.value([0.25]) == pytest.approx(y)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda m: pyo.atan(m.x), "the function atan"),
        (lambda m: pyo.Expr_if(m.x >= 1, m.x, m.y), "a condition"),
        (lambda m: pyo.tanh(m.y), "tanh, whose argument"),
        (lambda m: m.x**m.y, "variable exponent"),
        (lambda m: m.x**2 + 1e25 * pyo.sin(m.y) + m.y, "too far apart|too large|so small"),
        (lambda m: m.x**2 + math.pi * 1e-10 * m.y + m.x, "so small"),
    ],
)
def test_what_scip_would_misread_is_refused(body, words):
    rows = (lambda m: m.x * m.y <= 3), (lambda m: body(m) <= 2)
    model = model_of(lambda m: m.x + m.y, *rows, x=(0, 2), y=(0, None))
    with pytest.raises(Obstacle, match=words) as refusal:
        Translation(read(model).program, 1.0, lambda: None)
    assert refusal.value.output == 2
