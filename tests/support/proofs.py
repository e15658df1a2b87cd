import itertools

import pyomo.environ as pyo

from .models import model_of


def hard(points=14):
    """Points in a square, as far apart as can be. SCIP soon has a bound, but no proof."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(points), bounds=(0, 10)) for _ in "xy")
    for i in range(points):
        m.x[i].value, m.y[i].value = 3 * (i % 4), 3 * (i // 4)
    m.least, m.apart = pyo.Var(bounds=(0, 16)), pyo.ConstraintList()
    for i, j in itertools.combinations(range(points), 2):
        m.apart.add((m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= m.least)
    m.f = pyo.Objective(expr=m.least, sense=pyo.maximize)
    return m


def apart(bent=lambda x: x):
    """A disc and a hyperbola that do not meet."""
    rows = (lambda m: m.x**2 + m.y**2 <= 1), (lambda m: bent(m.x) * m.y >= 1)
    return model_of(lambda m: m.x, *rows, x=(-2, 2), y=(-2, 2))
