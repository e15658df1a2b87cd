import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.main import main
from tools.generated import FRONTS


def arc():
    """A quarter circle that bulges away from the ideal, so that weights find only its ends."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.outside = pyo.Constraint(expr=m.x**2 + m.y**2 >= 1)
    m.cost = pyo.Objective(expr=1e6 * m.x)
    m.purity = pyo.Objective(expr=-1e-6 * m.y, sense=pyo.maximize)
    m.purity.deactivate()
    return m


def values(study):
    return np.array([[*case.values()] for case in study.cases])


def test_a_nonconvex_front_is_covered_in_any_units_and_senses():
    m = arc()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    names = [each.name for each in m.component_objects()]
    study = sp.pareto(m, [m.cost, "purity"], points=12)
    x, y = (values(study) * [1e-6, -1e6]).T
    assert len(study) == 12 and x**2 + y**2 == pytest.approx(1, abs=1e-5)
    angles = np.arctan2(x, y)
    assert angles[[0, -1]] == pytest.approx([0, np.pi / 2], abs=3e-3)
    assert np.diff(angles).min() > 0.04 and np.diff(angles).max() < 0.3
    assert [each.objective for each in study] == pytest.approx(1e6 * x)
    assert [each.name for each in m.component_objects()] == names and m.x.value is None
    (limit,) = (each for each in study[5].binding if each.name == "front_limit[purity]")
    assert limit.price == pytest.approx(1e12 * y[5] / x[5], rel=1e-3)
    study[5].load()
    assert m.x.value == pytest.approx(x[5]) and [*m.dual] == [m.outside]


def test_a_front_in_pieces_has_them_all_and_no_beaten_point():
    m = FRONTS["tnk"]()
    points = values(study := sp.pareto(m, m.f, points=20))
    assert (np.diff(points[:, 0]) > 0).all() and (np.diff(points[:, 1]) < 0).all()
    a, b = (each.ravel() for each in np.meshgrid(*[np.linspace(0.01, 1.1, 800)] * 2))
    is_inside = (a - 0.5) ** 2 + (b - 0.5) ** 2 <= 0.5
    is_inside &= a**2 + b**2 - 1 >= 0.1 * np.cos(16 * np.arctan(a / b))
    assert not any((is_inside & (a < p - 1e-4) & (b < q - 1e-4)).any() for p, q in points)
    assert np.histogram(points[:, 0], [0, 0.3, 0.62, 0.8, 1.1])[0].min() >= 2
    assert pickle.loads(pickle.dumps(study)).figures()["front"].axes[0].get_ylabel() == "f[1]"


def test_an_end_is_not_needlessly_poor_in_the_other_objective():
    m = pyo.ConcreteModel()
    m.x, m.waste = pyo.Var(bounds=(0, 1)), pyo.Var(range(2), bounds=(0, 5))
    m.a, m.b = pyo.Objective(expr=m.x + m.waste[0]), pyo.Objective(expr=1 - m.x + m.waste[1])
    points = values(sp.pareto(m, [m.a, m.b], points=5))
    assert points.sum(axis=1) == pytest.approx(1, abs=2e-3)
    assert points[:, 0] == pytest.approx(np.linspace(0, 1, 5), abs=0.1)


def test_three_objectives():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 1)
    m.f = pyo.Objective(range(3), rule=lambda m, i: m.x[i], sense=pyo.maximize)
    points = values(study := sp.pareto(m, m.f, points=15))
    assert len(points) == 15 and (points**2).sum(axis=1) == pytest.approx(1, abs=1e-5)
    directions = np.abs(np.random.default_rng(0).normal(size=(200, 3)))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    assert np.linalg.norm(directions[:, None] - points, axis=2).min(axis=1).max() < 0.4
    assert len(study.figures()["front"].axes) == 2


def test_a_discrete_front_has_only_its_own_points():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1, 4))
    m.cost, m.wait = pyo.Objective(expr=m.n), pyo.Objective(expr=12 / m.n)
    assert values(sp.pareto(m, [m.cost, m.wait])).tolist() == [[1, 12], [2, 6], [3, 4], [4, 3]]


def test_objectives_that_agree_give_one_point_and_an_infeasible_model_says_so():
    m = arc()
    m.outside.deactivate()
    assert values(sp.pareto(m, [m.cost, m.purity])) * [1e-6, 1e6] == pytest.approx(0, abs=1e-6)
    m.never = pyo.Constraint(expr=m.x >= 2)
    (result,) = study = sp.pareto(m, [m.cost, m.purity], starts=4)
    assert not result.feasible and "never" in str(study) and not study.figures()


def test_a_front_without_an_end_is_refused():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.cost, m.output = pyo.Objective(expr=m.x**2), pyo.Objective(expr=m.x, sense=pyo.maximize)
    with pytest.raises(sp.ModelError, match="'output' appears unbounded"):
        sp.pareto(m, [m.cost, m.output])


def test_a_checkpoint_workers_and_a_proof(tmp_path):
    pytest.importorskip("pyscipopt")

    def front(**options):
        return sp.pareto(arc(), ["cost", "purity"], 4, checkpoint=tmp_path / "front.npz", **options)

    first, again = front(workers=2), front(prove=True)
    assert values(again) == pytest.approx(values(first)) and again[1].stop_reason == "gap"


@pytest.mark.parametrize(
    ("objectives", "points", "words"),
    [
        (["cost"], 5, "two or three"),
        (["cost", "cost"], 5, "two or three"),
        (["cost", "x"], 5, "no Objective"),
        (["cost", "purity"], 1, "at least 2"),
        (["cost", "purity"], 10**6, "at most 1,000"),
    ],
)
def test_bad_input_is_refused(objectives, points, words):
    with pytest.raises(sp.OptionError, match=words):
        sp.pareto(arc(), objectives, points)


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "m.py").write_text(f"from {__name__} import arc\nmodel = arc()")
    words = [
        "--objective",
        "cost",
        "--objective",
        "purity",
        "--points",
        "3",
        "--json",
        "--time-limit",
        "1",
    ]
    assert main(["pareto", str(path), *words]) == 0
    assert [[*case] for case in json.loads(capsys.readouterr().out)["cases"]] == [
        ["cost", "purity"]
    ] * 3
