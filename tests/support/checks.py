import io
import math
import re
from pathlib import Path

import pyomo.environ as pyo

import pyomo_smoothpen  # noqa: F401
import pyomo_smoothpen as sp
from tools.judging import violation

ROOT = Path(__file__).parents[2]
SMOOTHPEN = pyo.TransformationFactory("smoothpen")


def snapshot(model, values=True):
    """Everything that pprint shows, with or without the variables' values."""
    if not values:
        model = model.clone()
        for variable in model.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.set_value(None)
    text = io.StringIO()
    model.pprint(ostream=text)
    # Whether a variable is stale depends on every other model in the process.
    return re.sub(r"(True|False) : +(True|False) :", r"\1 :", text.getvalue())


def reference_p(u, k, q, epsilon, sides, form="fixed_width"):
    """The paper's equations 1.3 and 1.4, with their own coefficients."""
    e = epsilon / (q * sides)
    s = e ** (1 / k)
    if form == "fixed_width":
        width, gamma = s, k / 2 * s
        a, c = (k / 2) ** k * e ** (1 - 2 / k), (k / 2) ** k * e
        b = k * (k / 2) ** (k - 1) * e ** (1 - 1 / k)
    else:
        width, gamma = 2 / k * s, s
        a, b, c = k * k / 4 * e ** (1 - 2 / k), k * e ** (1 - 1 / k), e
    return 0.0 if u < -width else a * u * u + b * u + c if u < 0 else math.pow(u + gamma, k)


def solved(model, **options):
    result = sp.solve(model, **options)
    assert [run.error for run in result.runs if run.error] == []
    assert result.feasible and violation(model) <= 1e-6
    integers = [v for v in model.component_data_objects(pyo.Var) if v.is_integer()]
    assert all(v.value is None or v.value == round(v.value) for v in integers)
    return result


COMPILED = [
    "pyomo_smoothpen.program.structure.newton",
    "pyomo_smoothpen.search.continuous.gradient.compiled",
    "pyomo_smoothpen.search.discrete.tabu.steps",
]
