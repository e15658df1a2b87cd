"""An organic Rankine cycle on hot water, with the fluid's properties from CoolProp.

It needs the `ecosystem` extra.
"""

import pyomo.environ as pyo
from CoolProp.CoolProp import PropsSI

import pyomo_smoothpen

FLUID, CONDENSING, EFFICIENCY, PINCH = "R245fa", 303.15, 0.8, 10
WATER, HEAT_CAPACITY_RATE = 413.15, 42_000  # K and W/K

model = pyo.ConcreteModel("Rankine cycle")
model.props = pyo.ExternalFunction(PropsSI)
model.boiling = pyo.Var(bounds=(315, 400))  # K
model.superheat = pyo.Var(bounds=(1, 40))  # K
model.flow = pyo.Var(bounds=(0, 50))  # kg/s


def state(*arguments):
    return model.props(*arguments, FLUID)


low, high = state("P", "T", CONDENSING, "Q", 0), state("P", "T", model.boiling, "Q", 0)
hottest = model.boiling + model.superheat
saturated, vapour = state("H", "T", model.boiling, "Q", 0), state("H", "T", hottest, "P", high)
expanded = state("H", "P", low, "S", state("S", "T", hottest, "P", high))
turbine = EFFICIENCY * (vapour - expanded)
pump = (high - low) / state("D", "T", CONDENSING, "Q", 0) / EFFICIENCY

boiler = model.flow * (vapour - saturated)
model.pinch = pyo.Constraint(expr=boiler <= HEAT_CAPACITY_RATE * (WATER - PINCH - model.boiling))
model.hot_end = pyo.Constraint(expr=hottest <= WATER - PINCH)
model.power = pyo.Objective(expr=model.flow * (turbine - pump) / 1000, sense=pyo.maximize)

if __name__ == "__main__":
    result = pyomo_smoothpen.solve(model)
    print(f"{result.objective:.1f} kW, boiling at {model.boiling.value:.1f} K")
    print(f"{result.calls} calls of CoolProp")
