import json

import pytest

import pyomo_smoothpen as sp
from pyomo_smoothpen.comparing import _verdict

from .helpers import conflicting, one_limit, shipped, snapshot, two_wells


def test_four_methods_on_equal_budgets(engine):
    model = two_wells()
    before = snapshot(model)
    comparison = sp.compare(model, starts=12, **engine)
    assert snapshot(model) == before
    direct, multistart, penalty, _ = comparison.rows
    assert [row.method for row in comparison.rows] == ["direct", "multistart", "penalty", "default"]
    assert (direct.solves, direct.hits, multistart.solves) == (1, 0, 12)
    assert direct.objective == pytest.approx(0.294146, abs=1e-5)
    for row in comparison.rows[1:]:
        assert sum(run.move != "stage" for run in row.result.runs) == 12
        assert row.objective == pytest.approx(-0.305428, abs=1e-5) and 0 < row.hits < 12
    assert {form for run in multistart.result.runs for form in run.forms} == {"direct"}
    assert "direct" not in {form for run in penalty.result.runs for form in run.forms}
    assert (
        comparison.verdict.startswith("A tie")
        and "one direct solve reached only" in comparison.verdict
    )


def test_other_solvers_get_a_row_whatever_happens(ipopt_on_path, capfd):
    model = shipped("paper_example_2_2")
    before = snapshot(model)
    comparison = sp.compare(model, starts=2, time_limit=20, solvers=["ipopt", "nowhere", "gdpopt"])
    rows = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))["rows"][4:]
    assert [row["status"] for row in rows] == ["feasible", "missing", "failed"]
    assert rows[0]["objective"] == pytest.approx(-7.2) and rows[0]["hits"] == 1
    assert rows[2]["message"] in " ".join(str(comparison).split())
    assert snapshot(model) == before and capfd.readouterr() == ("", "")


def test_verdicts_on_an_easy_and_on_an_infeasible_model():
    assert "one direct solve reached -1," in sp.compare(one_limit(), starts=2).verdict
    assert "No method" in sp.compare(conflicting(), starts=2).verdict


@pytest.mark.parametrize(
    ("objectives", "verdict"),
    [
        (
            (2, 2, 1, 1),
            "The penalty method helped: it reached 1, where direct solves reached only 2",
        ),
        ((None, None, 1, 2), "where direct solves found no feasible point"),
        (
            (3, 1, 2, 2),
            "Direct solves won: they reached 1, where the penalty method alone reached only 2",
        ),
        ((3, 2, 2, 1), "The default mix won"),
        ((3, 2, 2, 2, 1), "scip won with 1; our four methods reached only 2"),
    ],
)
def test_the_verdict_names_the_winner(objectives, verdict):
    names = ("direct", "multistart", "penalty", "default", "scip")
    rows = [
        sp.ComparisonRow(name, "feasible" if f else "infeasible", f, hits=int(f == 1))
        for name, f in zip(names, objectives, strict=False)
    ]
    assert verdict in _verdict(rows, next(row for row in rows if row.hits))
