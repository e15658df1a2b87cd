"""The cheapest cantilever and weld that carry a 6,000 lb load. Lengths are in inches.

Source: Ragsdell and Phillips (1976), in the form of Coello, Use of a self-adaptive penalty
approach for engineering optimization problems, Computers in Industry 41 (2000).
Best known value: 1.724852.
"""

import pyomo.environ as pyo

model = pyo.ConcreteModel("Welded beam")
load, overhang, young, shear_modulus = 6000, 14, 30e6, 12e6
model.weld = weld = pyo.Var(bounds=(0.125, 2))
model.weld_length = length = pyo.Var(bounds=(0.1, 10))
model.depth = depth = pyo.Var(bounds=(0.1, 10))
model.width = width = pyo.Var(bounds=(0.1, 2))

radius = pyo.sqrt(length**2 / 4 + (weld + depth) ** 2 / 4)
polar_moment = 2 * 2**0.5 * weld * length * (length**2 / 12 + (weld + depth) ** 2 / 4)
primary = load / (2**0.5 * weld * length)
torsional = load * (overhang + length / 2) * radius / polar_moment
twist = 1 - depth / (2 * overhang) * (young / (4 * shear_modulus)) ** 0.5
bar_cost = 0.04811 * depth * width * (overhang + length)

model.cost = pyo.Objective(expr=1.10471 * weld**2 * length + bar_cost)
model.shear = pyo.Constraint(
    expr=pyo.sqrt(primary**2 + primary * torsional * length / radius + torsional**2) <= 13600
)
model.bending = pyo.Constraint(expr=6 * load * overhang / (width * depth**2) <= 30000)
model.weld_fits = pyo.Constraint(expr=weld <= width)
model.material = pyo.Constraint(expr=0.10471 * weld**2 + bar_cost <= 5)
model.deflection = pyo.Constraint(expr=4 * load * overhang**3 / (young * depth**3 * width) <= 0.25)
model.buckling = pyo.Constraint(
    expr=4.013 * young * depth * width**3 / 6 / overhang**2 * twist >= load
)
