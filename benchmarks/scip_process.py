"""SCIP in a process with nothing else in it, since it may crash or overrun on a large model.

python scip_process.py NL_FILE SECONDS SEED POINTS_FILE

Each point goes into the file as soon as it is found, as a line of JSON: the seconds since the
reading began, the objective, and the values by name. If SCIP comes to an end, it prints its bound.
"""

import json
import sys
import time
from typing import Any, TextIO

import pyscipopt


def solve(nl: str, seconds: float, seed: int, points: TextIO) -> None:
    began, solver = time.perf_counter(), pyscipopt.Model()
    solver.hideOutput()
    solver.readProblem(nl)
    solver.setParams({"limits/time": seconds, "randomization/randomseedshift": seed})
    variables, reading = solver.getVars(), time.perf_counter() - began

    def write(point: Any) -> None:
        values = {each.name: solver.getSolVal(point, each) for each in variables}
        line = [reading + solver.getSolTime(point), solver.getSolObjVal(point), values]
        print(json.dumps(line), file=points, flush=True)

    solver.attachEventHandlerCallback(
        lambda *_: write(solver.getBestSol()), [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND]
    )
    solver.optimize()
    for point in solver.getSols():
        write(point)
    print(solver.getDualbound())


if __name__ == "__main__":
    with open(sys.argv[4], "w", encoding="utf-8") as file:
        solve(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]), file)
