"""Three ways to solve one fit many times: a likelihood profile, a front, and refitting.

python examples/studies.py
"""

import math

import numpy as np
import pyomo.environ as pyo

import pyomo_smoothpen

TIMES = [0.0, 0.4, 1.1, 1.5, 2.3, 2.8, 3.6, 4.1, 4.9, 5.6]
NOISE = 0.1


def fit() -> pyo.ConcreteModel:
    """A damped oscillation. Each wrong count of its periods is a local optimum."""
    errors = np.random.default_rng(0).normal(0, NOISE, len(TIMES))
    true = [2 * math.exp(-0.3 * t) * math.cos(3 * t) for t in TIMES]
    m = pyo.ConcreteModel("Damped oscillation")
    m.seen = pyo.Param(TIMES, mutable=True, initialize=dict(zip(TIMES, true + errors, strict=True)))
    m.height = pyo.Var(bounds=(0, 5))
    m.damping = pyo.Var(bounds=(0, 2))
    m.frequency = pyo.Var(bounds=(0.1, 6), initialize=1)
    misses = (
        m.height * pyo.exp(-m.damping * t) * pyo.cos(m.frequency * t) - m.seen[t] for t in TIMES
    )
    m.chi_square = pyo.Objective(expr=sum((each / NOISE) ** 2 for each in misses))
    return m


def main() -> None:
    m = fit()
    m.damping.fix(0)
    profile = pyomo_smoothpen.sweep(m, {"damping": np.linspace(0.15, 0.45, 31)}, show=m.frequency)
    least = min(each.objective for each in profile)
    inside = [each.value(m.damping) for each in profile if each.objective <= least + 3.84]
    print(f"The 95% interval of the damping is {inside[0]:.2f} to {inside[-1]:.2f}.")
    m.damping.unfix()

    m.decay = pyo.Objective(expr=m.damping)
    print(pyomo_smoothpen.pareto(m, [m.chi_square, m.decay], points=6))
    m.decay.deactivate()

    solver = pyo.SolverFactory("smoothpen_persistent")
    for _ in range(3):
        result = solver.solve(m).smoothpen
        print(f"The frequency is {m.frequency.value:.3f}, after {len(result.runs)} runs.")
        m.seen[TIMES[1]] = 1.02 * m.seen[TIMES[1]].value


if __name__ == "__main__":
    main()
