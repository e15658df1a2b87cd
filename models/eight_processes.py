"""Which of eight processes to build, in a superstructure of 25 streams. Each is built or left out.

Source: Türkay and Grossmann, Logic-based MINLP algorithms for the optimal synthesis of process
networks, Computers & Chemical Engineering 20 (1996), after test problem 3 of Duran and Grossmann.
Best known value: 68.009744, with processes 2, 4, 6 and 8.
"""

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

FIXED_COSTS = {1: 5, 2: 8, 3: 6, 4: 10, 5: 6, 6: 7, 7: 4, 8: 5}
PRICES = {2: 1, 3: -10, 4: 1, 5: -15, 9: -40, 10: 15, 14: 15, 17: 80, 18: -65, 19: 25}
PRICES |= {20: -60, 21: 35, 22: -80, 25: -35}
CAPACITIES = {3: 2, 5: 2, 9: 2, 10: 1, 14: 1, 17: 2, 19: 2, 21: 2, 25: 3}

model = pyo.ConcreteModel("Eight processes")
model.flow = x = pyo.Var(range(2, 26), bounds=lambda _, stream: (0, CAPACITIES.get(stream)))
model.investment = pyo.Var(FIXED_COSTS, domain=pyo.NonNegativeReals)
model.cost = pyo.Objective(
    expr=122 + sum(model.investment.values()) + sum(price * x[i] for i, price in PRICES.items())
)

# Each process's law, and the streams that are dry without it.
processes = {
    1: (pyo.exp(x[3]) - 1 == x[2], [2, 3]),
    2: (pyo.exp(x[5] / 1.2) - 1 == x[4], [4, 5]),
    3: (1.5 * x[9] + x[10] == x[8], [9]),
    4: (1.25 * (x[12] + x[14]) == x[13], [12, 13, 14]),
    5: (x[15] == 2 * x[16], [15, 16]),
    6: (pyo.exp(x[20] / 1.5) - 1 == x[19], [19, 20]),
    7: (pyo.exp(x[22]) - 1 == x[21], [21, 22]),
    8: (pyo.exp(x[18]) - 1 == x[10] + x[17], [10, 17, 18]),
}
model.built, model.absent = Disjunct(processes), Disjunct(processes)
for number, (law, streams) in processes.items():
    model.built[number].law = pyo.Constraint(expr=law)
    model.built[number].cost = pyo.Constraint(expr=model.investment[number] == FIXED_COSTS[number])
    model.absent[number].dry = pyo.Constraint(streams, rule=lambda _, stream: x[stream] == 0)
model.absent[3].bypass = pyo.Constraint(expr=x[10] == x[8])
model.process = Disjunction(processes, rule=lambda m, number: [m.built[number], m.absent[number]])

model.balance = pyo.ConstraintList(
    rule=[
        x[3] + x[5] == x[6] + x[11],
        x[6] == x[7] + x[8],
        x[11] == x[12] + x[15],
        x[13] == x[19] + x[21],
        x[17] == x[9] + x[16] + x[25],
        x[23] == x[20] + x[22],
        x[23] == x[14] + x[24],
    ]
)
model.ratio = pyo.ConstraintList(
    rule=[x[10] <= 0.8 * x[17], x[10] >= 0.4 * x[17], x[12] <= 5 * x[14], x[12] >= 2 * x[14]]
)

has = {number: each.indicator_var for number, each in model.built.items()}
model.one_feed_process = pyo.LogicalConstraint(expr=has[1].xor(has[2]))
model.one_converter = pyo.LogicalConstraint(expr=pyo.atmost(1, has[4], has[5]))
model.one_finisher = pyo.LogicalConstraint(expr=pyo.atmost(1, has[6], has[7]))
model.finishing = pyo.LogicalConstraint(expr=has[4].equivalent_to(has[6] | has[7]))
model.outlet = pyo.LogicalConstraint(expr=has[3].implies(has[8]))
