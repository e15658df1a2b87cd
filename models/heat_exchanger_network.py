"""The network of exchangers, heaters and coolers with the least yearly cost, for four streams.

Each hot stream may meet each cold one in each of two stages. Temperatures are in K, loads in kW.

Source: Yee and Grossmann, Simultaneous optimization models for heat integration II, Computers
and Chemical Engineering 14 (1990), with Chen's approximation of the log mean.
Best known value: 154995.5. MINLPLib's synheat has 0.33333 for the exponent 1/3, and 154997.3.
"""

import pyomo.environ as pyo

# Inlet, outlet, and heat capacity flow in kW/K.
HOT = {"H1": (650, 370, 10), "H2": (590, 370, 20)}
COLD = {"C1": (410, 650, 15), "C2": (350, 500, 13)}
STREAMS, STAGES, EDGES = HOT | COLD, [1, 2], [1, 2, 3]  # hot streams run from edge 1 to edge 3
STEAM, WATER_IN, WATER_OUT, LEAST_APPROACH = 680, 300, 320, 10
duty = {s: abs(inlet - outlet) * flow for s, (inlet, outlet, flow) in STREAMS.items()}

model = pyo.ConcreteModel("Heat exchanger network")
model.t = t = pyo.Var(list(STREAMS), EDGES, bounds=lambda _, s, k: tuple(sorted(STREAMS[s][:2])))
model.exchanged = q = pyo.Var(list(HOT), list(COLD), STAGES, domain=pyo.NonNegativeReals)
model.is_matched = pyo.Var(q.index_set(), domain=pyo.Binary)
model.approach = pyo.Var(list(HOT), list(COLD), EDGES, bounds=(LEAST_APPROACH, 300))
model.utility = utility = pyo.Var(list(STREAMS), domain=pyo.NonNegativeReals)
model.has_utility = pyo.Var(list(STREAMS), domain=pyo.Binary)
for s, (inlet, _, _) in STREAMS.items():
    t[s, 1 if s in HOT else 3].fix(inlet)

model.balance, model.switch, model.driving_force = (pyo.ConstraintList() for _ in range(3))
for s, (_, outlet, flow) in STREAMS.items():
    for k in STAGES:
        passed = sum(q[s, c, k] for c in COLD) if s in HOT else sum(q[h, s, k] for h in HOT)
        model.balance.add(flow * (t[s, k] - t[s, k + 1]) == passed)
    model.balance.add(flow * (t[s, 3] - outlet if s in HOT else outlet - t[s, 1]) == utility[s])
    model.switch.add(utility[s] <= duty[s] * model.has_utility[s])
for (h, c, k), is_matched in model.is_matched.items():
    model.switch.add(q[h, c, k] <= min(duty[h], duty[c]) * is_matched)
    for edge in (k, k + 1):
        gap = t[h, edge] - t[c, edge] + 300 * (1 - is_matched)
        model.driving_force.add(model.approach[h, c, edge] <= gap)


def area(load, resistance, one_end, other_end):
    return resistance * load / (one_end * other_end * (one_end + other_end) / 2) ** (1 / 3)


areas = [area(q[h, c, k], 2, model.approach[h, c, k], model.approach[h, c, k + 1]) for h, c, k in q]
areas += [area(utility[h], 2, t[h, 3] - WATER_OUT, HOT[h][1] - WATER_IN) for h in HOT]
areas += [area(utility[c], 1.2, STEAM - t[c, 1], STEAM - COLD[c][1]) for c in COLD]
units = sum(model.is_matched.values()) + sum(model.has_utility.values())
running = 15 * sum(utility[h] for h in HOT) + 80 * sum(utility[c] for c in COLD)
model.cost = pyo.Objective(expr=5500 * units + 150 * sum(areas) + running)
