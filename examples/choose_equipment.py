"""Choose one of two reactors and a whole number of trucks, under a price with a bulk discount."""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import pyomo_smoothpen

model = pyo.ConcreteModel("Plant")
model.feed = pyo.Var(bounds=(0, 30))
model.product = pyo.Var(bounds=(0, 25))
model.feed_cost = pyo.Var(bounds=(0, 100))
model.reactor_cost = pyo.Var(bounds=(0, 40))
model.trucks = pyo.Var(domain=pyo.NonNegativeIntegers)

model.price = pyo.Piecewise(
    model.feed_cost, model.feed, pw_pts=[0, 10, 20, 30], f_rule=[0, 40, 65, 80], pw_constr_type="EQ"
)
model.haulage = pyo.Constraint(expr=model.feed <= 8 * model.trucks)
model.reactor = Disjunct(["A", "B"])
for name, (cost, output) in {
    "A": (8, 5 * pyo.log(1 + model.feed)),
    "B": (25, 0.8 * model.feed),
}.items():
    model.reactor[name].cost = pyo.Constraint(expr=model.reactor_cost == cost)
    model.reactor[name].output = pyo.Constraint(expr=model.product <= output)
model.choice = Disjunction(expr=list(model.reactor.values()))
model.profit = pyo.Objective(
    expr=9 * model.product - model.feed_cost - model.reactor_cost - 7 * model.trucks,
    sense=pyo.maximize,
)

result = pyomo_smoothpen.solve(model)
for optimum in result.optima[:4]:
    optimum.load()
    chosen = next(name for name, each in model.reactor.items() if each.indicator_var.value)
    print(f"profit {optimum.objective:6.2f} with reactor {chosen}, {model.trucks.value:g} trucks")
print(pyomo_smoothpen.compare(model).verdict)
