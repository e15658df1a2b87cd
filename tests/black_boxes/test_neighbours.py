"""The real CoolProp and scikit-learn."""

import runpy

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.support.black_boxes import calling, camel
from tests.support.checks import ROOT, solved


@pytest.mark.filterwarnings("error::pyomo_smoothpen.SmoothPenWarning")
def test_a_rankine_cycle_beats_a_grid_in_another_process(ecosystem):
    example = runpy.run_path(str(ROOT / "examples/rankine_cycle.py"))
    model = example["model"]
    result = solved(model, workers=2, starts=2)
    powers = []
    for boiling in np.linspace(315, 400, 35):
        for superheat in (1, 3, 10):
            model.boiling.value, model.superheat.value, model.flow.value = boiling, superheat, 1
            most = example["HEAT_CAPACITY_RATE"] * (example["WATER"] - example["PINCH"] - boiling)
            powers.append(pyo.value(model.power * most / example["boiler"]))
    assert max(powers) <= result.objective <= 1.001 * max(powers) and result.optima[0].converged


@pytest.mark.filterwarnings("ignore:lbfgs failed to converge")
@pytest.mark.parametrize("kind", ["process", "relu"])
def test_a_fitted_model_beats_a_grid(ecosystem, kind):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.neural_network import MLPRegressor

    points = np.random.default_rng(0).uniform(-1, 1, (150, 2))
    network = MLPRegressor(hidden_layer_sizes=16, activation=kind, solver="lbfgs", random_state=0)
    fitted = GaussianProcessRegressor(alpha=1e-4) if kind == "process" else network
    fitted.fit(points, camel(*points.T))
    rows = (lambda m: m.x + m.y >= -0.4,)
    model = calling(
        lambda *x: fitted.predict([x]), lambda m: m.g(m.x, m.y), *rows, x=(-1, 1), y=(-1, 1)
    )
    result = solved(model)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2), axis=-1).reshape(-1, 2)
    assert result.objective <= fitted.predict(grid[grid.sum(axis=1) >= -0.4]).min() + 1e-4
    assert result.objective == pytest.approx(fitted.predict([[model.x.value, model.y.value]])[0])
