"""What release 278bddd offered. Entries may be added here, but never changed or removed.

The transformed model that it pickled is tested in test_transformation_in_ipopt.py.
"""

import dataclasses
import inspect

import pyomo.environ as pyo
import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.frontends.cli.arguments import parse
from tests.support.checks import SMOOTHPEN
from tests.support.models import conflicting, one_limit, two_wells

SOLVE_DEFAULTS = {
    **{"k": 0.5, "smoothing": "fixed_width", "q_start": 1e2, "q_max": 1e8},
    **{"epsilon_start": 1e-2, "epsilon": 1e-4, "seed": 0, "tolerance": 1e-6, "search": "default"},
    **{"engine": "embedded", "load": True, "progress": False},
    **dict.fromkeys(("targets", "weights", "starts", "time_limit", "moves", "start_points")),
    **dict.fromkeys(("sample_box", "target", "callback", "workers", "executor", "executable")),
    "ipopt_options": None,
}
SHARED = "k targets weights starts seed time_limit tolerance start_points sample_box engine "
SHARED += "executable ipopt_options progress"
SCHEDULE = "smoothing q_start q_max epsilon_start epsilon workers"
VIEWS = "to_dict report figures _repr_html_"
FIELDS = {
    "Result": "feasible objective max_violation violations point stop_reason message stages "
    "optima runs engine seconds",
    "Optimum": "objective max_violation point hits converged",
    "Stage": "q epsilon objective penalized_objective max_violation point",
    "Run": "stage move origin forms status feasible objective max_violation iterations seconds "
    "finished_at error",
    "Improvement": "objective max_violation point run",
    "Comparison": "verdict rows",
    "ComparisonRow": "method status objective max_violation seconds solves hits message point "
    "result",
    "Repair": "status relaxations hard_violations objective point message solves seconds",
    "Relaxation": "component side limit needed amount",
}
MEMBERS = {
    "Result": f"load {VIEWS}",
    "Comparison": f"best {VIEWS}",
    "Repair": f"violations load deactivate relax {VIEWS}",
    "Optimum": "load to_dict",
    "Point": "load to_dict keys values items",
    "ComparisonRow": "feasible to_dict",
    "Change": "undo __enter__ __exit__",
    "PenaltyToken": "q epsilon width objective update terms constraint",
}
FLAG_VALUES = {"smoothing": "fixed_width", "engine": "embedded", "search": "default"}
FLAG_VALUES |= {"weights": "c=2", "ipopt_options": "tol=1e-9", "moves": "hop"}


def test_names():
    errors = {"SmoothPenError", "ModelError", "OptionError", "EngineError"}
    others = {"solve", "compare", "repair", "SmoothPenWarning"}
    assert {*FIELDS, *MEMBERS, *errors, *others} <= set(sp.__all__)
    assert all(issubclass(getattr(sp, name), sp.SmoothPenError) for name in errors)
    assert issubclass(sp.SmoothPenError, ValueError)
    assert issubclass(sp.SmoothPenWarning, UserWarning)


@pytest.mark.parametrize("name", FIELDS)
def test_fields_keep_their_order(name):
    released = FIELDS[name].split()
    fields = [field.name for field in dataclasses.fields(getattr(sp, name))]
    assert fields[: len(released)] == released


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    assert set(MEMBERS[name].split()) <= set(dir(getattr(sp, name)))


def test_the_arguments_of_solve_and_their_defaults():
    parameters = inspect.signature(sp.solve).parameters
    assert {name: parameters[name].default for name in SOLVE_DEFAULTS} == SOLVE_DEFAULTS
    moves = ["direct", "wide", "power", "elastic", "hop", "filled"]
    assert sp.solve(model=one_limit(), moves=moves, starts=2).feasible


def test_the_arguments_of_compare_and_repair():
    def defaults(names):
        return {name: SOLVE_DEFAULTS[name] for name in names.split()} | {"starts": 1}

    assert sp.compare(one_limit(), solvers=[], **defaults(f"{SHARED} {SCHEDULE} executor")).best
    repair = sp.repair(one_limit(), equalities=True, bounds=False, **defaults(f"{SHARED} load"))
    assert repair.status == "feasible"


def test_the_arguments_of_the_transformation():
    model = one_limit()
    options = {"k": 0.5, "q": 10, "smoothing": "fixed_height", "equalities": False}
    copy = SMOOTHPEN.create_using(model, epsilon=1, targets=[model.c1], weights={}, **options)
    SMOOTHPEN.get_token(model=copy).update(q=5, epsilon=None, width=0.5)
    copy.x.value = 0.25
    SMOOTHPEN.propagate_solution(transformed=copy, original=model)
    SMOOTHPEN.apply_to(model, reverse=SMOOTHPEN.apply_to(model, width=0.1))
    assert model.x.value == 0.25 and model.c1.active
    assert isinstance(SMOOTHPEN, pyo.Transformation)


@pytest.mark.parametrize(
    ("command", "names", "switches"),
    [
        ("solve", f"{SCHEDULE} search moves target", []),
        ("compare", SCHEDULE, ["--solver=scip"]),
        ("repair", "", ["--bounds", "--no-equalities"]),
    ],
)
def test_flags(command, names, switches):
    options = {*SHARED.split(), *names.split()} - {"start_points", "sample_box", "progress"}
    flags = [f"--{name.replace('_', '-')}={FLAG_VALUES.get(name, 1)}" for name in options]
    flags += ["--model=m", "--json", "--report=r.html", "--progress", "--no-progress", *switches]
    arguments, keywords = parse([command, "model.py", "data.dat", *flags])
    assert options <= set(keywords) and arguments.json and keywords["progress"] is False


def test_json_keys():
    def assert_has(data, name, more="", less=""):
        assert {*FIELDS[name].split(), *more.split()} - {less} <= set(data)

    solved = sp.solve(two_wells(), starts=2).to_dict()
    assert_has(solved, "Result")
    for key, name in (("stages", "Stage"), ("optima", "Optimum"), ("runs", "Run")):
        assert_has(solved[key][0], name)
    compared = sp.compare(one_limit(), starts=1).to_dict()
    assert_has(compared, "Comparison")
    assert_has(compared["rows"][0], "ComparisonRow", "feasible", "result")
    repaired = sp.repair(conflicting(), starts=2).to_dict()
    assert_has(repaired, "Repair", "violations")
    assert_has(repaired["relaxations"][0], "Relaxation")
