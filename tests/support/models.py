import random

import pyomo.environ as pyo
from pyomo import gdp

from tools.judging import MODELS, load

BINARY = {"domain": pyo.Binary}
_STEPS = [
    lambda a, b: a + b,
    lambda a, b: a - 2.5 * b + 1,
    lambda a, b: -a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: (1 + a**2) ** pyo.sin(b),
    lambda a, b: pyo.cos(a) ** 3 / 4,
    lambda a, b: pyo.exp(pyo.atan(a)),
    lambda a, b: pyo.log(2 + a**2) * pyo.sqrt(1 + b**2),
]


def shipped(name):
    return load(MODELS / f"{name}.py")


def model_of(objective=None, *constraints, sense=pyo.minimize, **variables):
    """A model from functions of it. Each keyword gives a variable's bounds, or Var's arguments."""
    model = pyo.ConcreteModel()
    for name, spec in variables.items():
        model.add_component(
            name, pyo.Var(**spec) if isinstance(spec, dict) else pyo.Var(bounds=spec)
        )
    if objective is not None:
        model.f = pyo.Objective(expr=objective(model), sense=sense)
    for number, constraint in enumerate(constraints, 1):
        model.add_component(f"c{number}", pyo.Constraint(expr=constraint(model)))
    return model


def integer(lower=None, upper=None, **more):
    return {"domain": pyo.Integers, "bounds": (lower, upper), **more}


def one_limit(upper=2):
    return model_of(lambda m: -m.x, lambda m: m.x <= 1, x=(0, upper))


def two_wells():
    """A local minimum near x = 1, where it starts, and the global one near x = -1."""
    start = {"bounds": (-2, 2), "initialize": 1}
    return model_of(lambda m: (m.x**2 - 1) ** 2 + 0.3 * m.x, lambda m: m.x**2 <= 3, x=start)


def valley(variables, bounds=None):
    """Rosenbrock's, along which Ipopt needs a few iterations for each variable."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(variables), initialize=-1.2, bounds=bounds)
    terms = (100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(variables - 1))
    model.f = pyo.Objective(expr=sum(terms))
    return model


def concave(variables):
    """Each optimum is a vertex: five variables at 1 and one at 1/2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(variables), bounds=(0, 1))
    m.f = pyo.Objective(expr=-sum((1 + i / variables) * m.x[i] ** 2 for i in m.x))
    m.c = pyo.Constraint(expr=sum(m.x.values()) <= 5.5)
    return m


def knapsack(sense=pyo.maximize):
    """Its best worth is 13."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), domain=pyo.Binary)
    model.fits = pyo.Constraint(expr=3 * x[0] + 4 * x[1] + 5 * x[2] + 2 * x[3] <= 10)
    model.f = pyo.Objective(expr=-sense * (4 * x[0] + 6 * x[1] + 6 * x[2] + 3 * x[3]), sense=sense)
    return model


def conflicting():
    rows = (lambda m: m.x >= 3, lambda m: m.x <= 1, lambda m: m.x + m.y <= 2, lambda m: m.y >= 0.5)
    return model_of(lambda m: m.y, *rows, x=(0, 10), y=(0, 10))


def with_set(order, bounds=(0, 5), aims=(3, 1, 2, 2.5), **keywords):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(aims)), bounds=bounds)
    m.f = pyo.Objective(expr=sum((m.x[i] - aim) ** 2 for i, aim in enumerate(aims)))
    m.set = pyo.SOSConstraint(var=m.x, sos=order, **keywords)
    return m


def curve(representation="SOS2", kind="EQ"):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(-9, 9))
    points = {"pw_pts": [0, 2, 4, 6, 8], "f_rule": [3, 0, 2, -1, 4]}
    m.curve = pyo.Piecewise(m.y, m.x, pw_constr_type=kind, pw_repn=representation, **points)
    m.f = pyo.Objective(expr=m.y + 0.05 * m.x**2)
    return m


def random_model(seed):
    rng = random.Random(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(-2, 2), initialize=lambda *_: rng.uniform(-2, 2))
    model.x[3].fix()
    model.p = pyo.Param(initialize=rng.uniform(-1, 1), mutable=True)
    model.shared = pyo.Expression(expr=model.x[0] * model.x[1])

    def expression(depth):
        if depth == 0:
            return rng.choice([*model.x.values(), model.p, model.shared, rng.uniform(-2, 2)])
        return rng.choice(_STEPS)(expression(depth - 1), expression(rng.randrange(depth)))

    model.f = pyo.Objective(expr=model.x[0] + expression(3), sense=rng.choice([1, -1]))
    model.part = pyo.Block()
    model.part.c = rows = pyo.ConstraintList()
    for _ in range(rng.randint(1, 5)):
        body, limit = model.x[rng.randrange(3)] + expression(2), rng.uniform(-2, 2)
        row = rows.add(
            rng.choice([body <= limit, body >= limit, (limit, body, limit + 1), body == limit])
        )
        if rng.random() < 0.2:
            row.deactivate()
    return model


def three_discs(bounds=(0, 8)):
    """The point in one of three discs that is nearest (4, 5). The last is best, at 1."""
    m = pyo.ConcreteModel("Discs")
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    m.disc = gdp.Disjunct(range(3))
    for i, (x, y) in enumerate([(1, 1), (4, 1), (2, 5)]):
        m.disc[i].inside = pyo.Constraint(expr=(m.x - x) ** 2 + (m.y - y) ** 2 <= 1)
    m.choice = gdp.Disjunction(expr=list(m.disc.values()))
    m.f = pyo.Objective(expr=(m.x - 4) ** 2 + (m.y - 5) ** 2)
    return m
