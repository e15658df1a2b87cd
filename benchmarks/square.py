"""What does an initialised square system cost, against one Ipopt solve through Pyomo?

python -m benchmarks.square
"""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import pyomo.environ as pyo

import pyomo_smoothpen

from .common import ipopt_converges, ipopt_on_path, markdown

# Antoine's A, B and C for bar and kelvin, from the NIST Chemistry WebBook.
_ANTOINE = {"benzene": (4.72583, 1660.652, -1.461), "toluene": (4.07827, 1343.943, -53.773)}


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


def seconds(call: Callable[[], Any]) -> float:
    began = time.perf_counter()
    assert call()
    return time.perf_counter() - began


def searched(model: Any) -> bool:
    return pyomo_smoothpen.solve(model).feasible


def main() -> None:
    rows = []
    with ipopt_on_path():
        for drums in (5, 50, 400):
            model = flash_train(drums)
            assert searched(model)  # which initialises it, and pays for the imports
            calls = (partial(searched, model), partial(ipopt_converges, model))
            pairs = [[seconds(call) for call in calls] for _ in range(7)]
            ours, ipopt = (median(times) for times in zip(*pairs, strict=True))
            rows.append([5 * drums, f"{ours:.3f}", f"{ipopt:.3f}", f"{ours / ipopt:.1f}"])
    print(markdown(["variables", "solve() (s)", "Ipopt (s)", "ratio"], rows))


if __name__ == "__main__":
    main()
