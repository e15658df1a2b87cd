"""A Pyomo model in SCIP, by way of an NL file."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo.repn.plugins.nl_writer import NLWriter


@contextmanager
def nl_file(model: Any) -> Iterator[Path]:
    """In a folder of its own, with the names of its rows and columns beside it."""
    with tempfile.TemporaryDirectory() as folder:
        nl, rows, columns = (Path(folder, f"model.{kind}") for kind in ("nl", "row", "col"))
        with nl.open("w") as a, rows.open("w") as b, columns.open("w") as c:
            NLWriter().write(model, a, b, c, symbolic_solver_labels=True, linear_presolve=False)
        yield nl


def read_into_scip(model: Any) -> Any:
    import pyscipopt

    solver = pyscipopt.Model()
    solver.hideOutput()
    with nl_file(model) as nl:
        solver.readProblem(str(nl))
    return solver
