"""A week's fuel blending plan whose contracts cannot all be met: a model for repair.

Three streams share one tank, so their qualities mix nonlinearly, as in Haverly's pooling
problem. The data are made up. There is no feasible point, and so no best known value.
"""

import pyomo.environ as pyo

# Supply in kt, cost per t, sulfur in ppm, and octane number.
streams = {
    "reformate": (22, 720, 5, 98),
    "cracked": (70, 610, 45, 92),
    "naphtha": (50, 540, 20, 74),
    "alkylate": (10, 800, 4, 96),
}
# Contracted kt, price per t, most sulfur, and least octane.
grades = {
    "regular": (60, 680, 32, 87),
    "midgrade": (25, 720, 28, 90),
    "premium": (30, 790, 10, 95),
    "export": (20, 640, 35, 85),
}
pooled = ["reformate", "cracked", "naphtha"]
piped = ["reformate", "alkylate"]
SULFUR, OCTANE = 2, 3

model = pyo.ConcreteModel("Over-constrained blending")
model.share = pyo.Var(pooled, bounds=(0, 1))
model.from_tank = pyo.Var(list(grades), bounds=(0, 100))
model.direct = pyo.Var(piped, list(grades), bounds=(0, 100))


def flow(stream, grade):
    through_tank = model.share[stream] * model.from_tank[grade] if stream in pooled else 0
    return through_tank + (model.direct[stream, grade] if stream in piped else 0)


def made(grade):
    return model.from_tank[grade] + sum(model.direct[stream, grade] for stream in piped)


def above_spec(grade, quality):
    return sum(flow(s, grade) * (streams[s][quality] - grades[grade][quality]) for s in streams)


model.margin = pyo.Objective(
    expr=sum(flow(s, g) * (grades[g][1] - streams[s][1]) for s in streams for g in grades),
    sense=pyo.maximize,
)
model.tank_mix = pyo.Constraint(expr=sum(model.share.values()) == 1)
model.supply = pyo.Constraint(
    list(streams), rule=lambda _, s: sum(flow(s, g) for g in grades) <= streams[s][0]
)
model.contract = pyo.Constraint(list(grades), rule=lambda _, g: made(g) >= grades[g][0])
model.sulfur = pyo.Constraint(list(grades), rule=lambda _, g: above_spec(g, SULFUR) <= 0)
model.octane = pyo.Constraint(list(grades), rule=lambda _, g: above_spec(g, OCTANE) >= 0)
