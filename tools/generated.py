"""Models of any size, for the tests and the benchmarks."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import optimize

from .judging import TOLERANCE

_BOUND = 10.0
# Antoine's A, B and C for bar and kelvin, from the NIST Chemistry WebBook.
_ANTOINE = {"benzene": (4.72583, 1660.652, -1.461), "toluene": (4.07827, 1343.943, -53.773)}


def chain(rows: int) -> Any:
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(rows + 1), bounds=(-2, 2), initialize=0)
    model.cost = pyo.Objective(expr=sum((each - 1) ** 2 for each in x.values()))
    model.link = pyo.Constraint(range(rows), rule=lambda _, i: x[i] ** 2 + x[i + 1] ** 2 <= 1)
    return model


def flash_train(drums: int) -> Any:
    """Each drum boils off a hundredth of the liquid that the last one leaves, at one bar."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(drums), _ANTOINE, bounds=(0, 1), initialize=0.5)
    m.y = pyo.Var(range(drums), _ANTOINE, bounds=(0, 1), initialize=0.5)
    m.temperature = pyo.Var(range(drums), bounds=(300, 450), initialize=365)
    m.physics = pyo.ConstraintList()
    for i in range(drums):
        for part, (a, b, c) in _ANTOINE.items():
            feed = m.x[i - 1, part] if i else 0.5
            m.physics.add(feed == 0.99 * m.x[i, part] + 0.01 * m.y[i, part])
            m.physics.add(m.y[i, part] == m.x[i, part] * 10 ** (a - b / (m.temperature[i] + c)))
        m.physics.add(sum(m.y[i, :]) == 1)
    return m


def maximum_cut(side: int = 8) -> Any:
    """On a torus whose side is even, the best cut has all 2 side² edges."""
    m, places = pyo.ConcreteModel(), range(side)
    m.is_left = x = pyo.Var(places, places, domain=pyo.Binary)
    edges = [(x[i, j], x[i, (j + 1) % side]) for i, j in x]
    edges += [(x[i, j], x[(i + 1) % side, j]) for i, j in x]
    m.cut = pyo.Objective(expr=sum(a + b - 2 * a * b for a, b in edges), sense=pyo.maximize)
    return m


def pooling_network(feeds: int, pools: int, products: int, qualities: int = 4) -> Any:
    """With a share for each feed of a pool, and a flow for each path. It may ship nothing."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    sources, tanks, sinks = range(feeds), range(pools), range(products)
    contents = rng.uniform(0, 10, (feeds, qualities))
    m.share = pyo.Var(sources, tanks, bounds=(0, 1))
    m.outflow = pyo.Var(tanks, sinks, bounds=(0, 100))
    m.path = pyo.Var(sources, tanks, sinks, bounds=(0, 60))
    m.whole = pyo.Constraint(tanks, rule=lambda _, p: sum(m.share[:, p]) == 1)
    m.split = pyo.Constraint(
        m.path.index_set(),
        rule=lambda _, i, p, j: m.path[i, p, j] == m.share[i, p] * m.outflow[p, j],
    )
    m.supply = pyo.Constraint(sources, rule=lambda _, i: sum(m.path[i, :, :]) <= 120)
    m.demand = pyo.Constraint(sinks, rule=lambda _, j: sum(m.outflow[:, j]) <= 150)
    m.purity = pyo.ConstraintList()
    for j in sinks:
        for excess in (contents - rng.uniform(4, 6, qualities)).T.tolist():
            m.purity.add(sum(excess[i] * sum(m.path[i, :, j]) for i in sources) <= 0)
    margins = rng.uniform(10, 14, products) - (14 - contents.mean(axis=1))[:, None]
    profit = sum(float(margins[i, j]) * m.path[i, p, j] for i, p, j in m.path)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def cluster(atoms: int) -> Any:
    """Lennard and Jones's, with pairs at rest at a distance of 1."""
    m, half = pyo.ConcreteModel(), (1 + atoms ** (1 / 3)) / 2
    start = np.random.default_rng(0).uniform(-half, half, (atoms, 3))
    m.x = pyo.Var(range(atoms), range(3), bounds=(-half, half), initialize=lambda _, *i: start[i])
    squares = (
        sum((m.x[i, k] - m.x[j, k]) ** 2 for k in range(3)) for i in range(atoms) for j in range(i)
    )
    m.energy = pyo.Objective(expr=sum(each**-6 - 2 * each**-3 for each in squares))
    return m


def relu_network(inputs: int, width: int, depth: int) -> Any:
    """Each unit has a binary variable and big-M rows. Every input gives a feasible point."""
    rng, m = np.random.default_rng(1), pyo.ConcreteModel()
    units = [(layer, i) for layer in range(depth) for i in range(width)]
    m.before, m.after = pyo.Var(units), pyo.Var(units, domain=pyo.NonNegativeReals)
    m.fires, m.rows = pyo.Var(units, domain=pyo.Binary), pyo.ConstraintList()
    m.input = pyo.Var(range(inputs), bounds=(-1, 1))
    signals, reach = list(m.input.values()), 1.0
    for layer in range(depth):
        weights = rng.normal(0, len(signals) ** -0.5, (width, len(signals)))
        reach = 1 + reach * float(np.abs(weights).sum(axis=1).max())
        for i, row in enumerate(weights.tolist()):
            before, after, fires = m.before[layer, i], m.after[layer, i], m.fires[layer, i]
            m.rows.add(before == rng.uniform(-0.3, 0.3) + sum(map(operator.mul, row, signals)))
            m.rows.add(before <= after)
            m.rows.add(after <= reach * fires)
            m.rows.add(after <= before + reach * (1 - fires))
        signals = list(m.after[layer, :])
    m.error = pyo.Objective(expr=(sum(signals) - 1) ** 2 + m.input[0] * m.input[1])
    return m


def linear_system(seed: int, scale: int = 1) -> tuple[Any, Any]:
    """A x ≤ b that holds at a hidden point, until a fifth of the rows are shifted past it."""
    rng = np.random.default_rng(seed)
    rows, columns = 50 * scale, 8 * scale
    matrix = rng.normal(size=(rows, columns))
    limits = matrix @ rng.normal(size=columns) + rng.uniform(0, 1, rows)
    limits[rng.choice(rows, rows // 5, replace=False)] -= rng.uniform(2, 6, rows // 5)
    return matrix, limits


def linear_model(matrix: Any, limits: Any) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(matrix.shape[1]), bounds=(-_BOUND, _BOUND))
    model.row = pyo.ConstraintList()
    for row, limit in zip(matrix.tolist(), limits.tolist(), strict=True):
        model.row.add(sum(a * x for a, x in zip(row, model.x.values(), strict=True)) <= limit)
    return model


def least(matrix: Any, limits: Any, counting: bool) -> int:
    """The rows violated at the least sum of slacks or, if `counting`, at the least number."""
    rows, columns = matrix.shape
    room = _BOUND * np.abs(matrix).sum(axis=1) + np.abs(limits) if counting else np.ones(rows)
    is_slack = np.arange(columns + rows) >= columns
    answer = optimize.milp(
        1.0 * is_slack,
        integrality=is_slack & counting,
        bounds=(np.where(is_slack, 0, -_BOUND), np.where(is_slack, np.inf, _BOUND)),
        constraints=(np.hstack([matrix, -np.diag(room)]), -np.inf, limits),
    )
    assert answer.success, answer.message
    return round(answer.fun) if counting else int((answer.x[columns:] > TOLERANCE).sum())


def kinetic_fit(elements: int = 20, scheme: str = "LAGRANGE-RADAU", runs: int = 1) -> Any:
    """Four rate constants of a predator and its prey, from exact data. The least misfit is near 0.

    A start whose period is wrong leads to a local optimum.
    """
    from pyomo import dae
    from scipy.integrate import solve_ivp

    def rates(k: Any, prey: Any, predator: Any) -> list[Any]:
        return [k[0] * prey - k[1] * prey * predator, k[2] * prey * predator - k[3] * predator]

    m, times = pyo.ConcreteModel(), [float(t) for t in range(11)]
    m.k = pyo.Var(range(4), bounds=(0.1, 3), initialize=0.3)
    m.run, misfit = pyo.Block(range(runs)), 0
    for number, b in m.run.items():
        first = [1.0 + 0.1 * number, 0.5]
        exact = solve_ivp(
            lambda _, y: rates([1.5, 1, 1.2, 2], *y), (0, 10), first, t_eval=times, rtol=1e-9
        )
        b.t = dae.ContinuousSet(initialize=times)
        b.y = pyo.Var(range(2), b.t, bounds=(0, None), initialize=1)
        b.dy = dae.DerivativeVar(b.y, wrt=b.t)
        b.ode = pyo.Constraint(
            range(2), b.t, rule=lambda b, i, t: b.dy[i, t] == rates(m.k, b.y[0, t], b.y[1, t])[i]
        )
        for i in range(2):
            b.y[i, 0].fix(first[i])
            misfit += sum((b.y[i, t] - y) ** 2 for t, y in zip(times, exact.y[i], strict=True))
        kind, more = ("collocation", {"ncp": 3}) if "LAG" in scheme else ("finite_difference", {})
        discretiser = pyo.TransformationFactory(f"dae.{kind}")
        discretiser.apply_to(b, wrt=b.t, nfe=elements, scheme=scheme, **more)
    m.misfit = pyo.Objective(expr=misfit)
    return m


def sites_with_wells(count: int, is_flat: bool = False) -> Any:
    """Two settings are shared by sites that each have dozens of wells. The least total is 0."""
    m, bests = pyo.ConcreteModel(), np.random.default_rng(0).uniform(-3, 3, (count, 2)).tolist()
    if is_flat:
        m.x = pyo.Var(range(2 * count + 2), bounds=(-4, 4), initialize=0)
        *own, a, b = m.x.values()
    else:
        m.setting = pyo.Var(range(2), bounds=(-4, 4), initialize=0)
        m.place = pyo.Var(range(count), range(2), bounds=(-4, 4), initialize=0)
        (a, b), own = m.setting.values(), [*m.place.values()]
    m.room, total = pyo.ConstraintList(), count * ((a - 0.4) ** 2 + (b + 0.6) ** 2)
    for u, v, (best_u, best_v) in zip(own[::2], own[1::2], bests, strict=True):
        m.room.add(a * u + b * v <= 0.4 * best_u - 0.6 * best_v + 0.8)
        total += sum(0.3 * miss**2 + 1 - pyo.cos(5 * miss) for miss in (u - best_u, v - best_v))
    m.total = pyo.Objective(expr=total)
    return m


def wavy_budget() -> Any:
    """Two outlays whose returns have many peaks, under a mutable budget."""
    m = pyo.ConcreteModel()
    m.budget = pyo.Param(mutable=True, initialize=12)
    m.x = pyo.Var(range(2), bounds=(0, 10))
    m.spent = pyo.Constraint(expr=m.x[0] + 2 * m.x[1] <= m.budget)
    returns = (0.4 * x + pyo.sin(4 * x) * pyo.cos(0.9 * x) for x in m.x.values())
    m.gain = pyo.Objective(expr=sum(returns), sense=pyo.maximize)
    return m


def _two_objectives(bounds: list[tuple[float, float]], functions: Callable[..., Any]) -> Any:
    """`functions` gives both objectives, and then all that must not be negative."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    first, second, *margins = functions(*m.x.values())
    m.f = pyo.Objective(range(2), rule=lambda _, i: (first, second)[i])
    m.margin = pyo.Constraint(range(len(margins)), rule=lambda _, i: margins[i] >= 0)
    return m


def _bnh(a: Any, b: Any) -> tuple[Any, ...]:
    objectives = 4 * a**2 + 4 * b**2, (a - 5) ** 2 + (b - 5) ** 2
    return *objectives, 25 - (a - 5) ** 2 - b**2, (a - 8) ** 2 + (b + 3) ** 2 - 7.7


def _srn(a: Any, b: Any) -> tuple[Any, ...]:
    objectives = 2 + (a - 2) ** 2 + (b - 1) ** 2, 9 * a - (b - 1) ** 2
    return *objectives, 225 - a**2 - b**2, 3 * b - a - 10


def _tnk(a: Any, b: Any) -> tuple[Any, ...]:
    rim = a**2 + b**2 - 1 - 0.1 * pyo.cos(16 * pyo.atan(a / b))
    return a, b, rim, 0.5 - (a - 0.5) ** 2 - (b - 0.5) ** 2


def _osy(*x: Any) -> tuple[Any, ...]:
    a, b, c, d, e, f = x
    first = -(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2)
    linear = a + b - 2, 6 - a - b, 2 - b + a, 2 - a + 3 * b
    return first, sum(v**2 for v in x), *linear, 4 - (c - 3) ** 2 - d, (e - 3) ** 2 + f - 4


def _truss(a: Any, b: Any, height: Any, stress: Any) -> tuple[Any, ...]:
    """The larger of two stresses has a variable, as one writes that for Ipopt."""
    long, short = pyo.sqrt(16 + height**2), pyo.sqrt(1 + height**2)
    margins = stress * height * a - 20 * long, stress * height * b - 80 * short
    return a * long + b * short, stress, *margins


def _ctp2(a: Any, b: Any) -> tuple[Any, ...]:
    second, angle = (1 + b) * (1 - pyo.sqrt(a / (1 + b))), -0.2 * math.pi
    along = math.sin(angle) * (second - 1) + math.cos(angle) * a
    across = math.cos(angle) * (second - 1) - math.sin(angle) * a
    return a, second, across - 0.2 * pyo.sin(10 * math.pi * along) ** 6


# Constrained test problems of Binh and Korn, Srinivas, Tanaka, Osyczka and Kundu, and Deb.
FRONTS: dict[str, Callable[[], Any]] = {
    "bnh": partial(_two_objectives, [(0, 5), (0, 3)], _bnh),
    "srn": partial(_two_objectives, [(-20, 20)] * 2, _srn),
    "tnk": partial(_two_objectives, [(0, math.pi), (1e-30, math.pi)], _tnk),
    "osy": partial(_two_objectives, [(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)], _osy),
    "truss2d": partial(_two_objectives, [(0, 0.01), (0, 0.01), (1, 3), (0, 1e5)], _truss),
    "ctp2": partial(_two_objectives, [(0, 1)] * 2, _ctp2),
}
