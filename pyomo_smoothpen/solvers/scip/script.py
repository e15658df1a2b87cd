"""SCIP in a process with nothing else in it: python script.py PROBLEM_FILE SETTINGS_AS_JSON

It is run by its path and imports none of the package, so that it starts in a moment. Standard
input brings pickled solutions, and ends the process when it closes. Standard output gets pickled
pairs: ("begin", None), any of ("bound", value) and ("point", (value, solution)), and then
("end", status) or ("error", text).
"""

import json
import os
import pickle
import sys
import threading
import time
from collections import deque
from typing import Any, BinaryIO

_REPORTING_SECONDS = 0.01  # the least time between two reports of the bound


def main(problem: str, settings: dict[str, Any]) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading a library waits for any read of standard input, and ours may never end.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever SCIP prints must not enter the replies
    offers: deque[list[float]] = deque(maxlen=1)
    threading.Thread(target=_listen, args=(requests, offers), daemon=True).start()

    def send(kind: str, content: Any) -> None:
        pickle.dump((kind, content), replies)
        replies.flush()

    try:
        send("end", _solve(problem, settings, offers, send))
    except Exception as error:
        send("error", str(error).removeprefix("SCIP: ").rstrip("!"))
    os._exit(0)  # freeing a large tree takes seconds


def _listen(requests: BinaryIO, offers: deque[list[float]]) -> None:
    try:
        while True:
            offers.append(pickle.load(requests))
    finally:
        os._exit(0)


def _solve(problem: str, settings: dict[str, Any], offers: deque[list[float]], send: Any) -> str:
    import pyscipopt
    from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_RESULT
    from pyscipopt import SCIP_HEURTIMING as Timing

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(problem)
    if not settings.pop("heuristics", True):
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.setParams(settings)
    variables = sorted(scip.getVars(), key=lambda each: int(each.name[1:]))

    def send_bound() -> None:
        if not scip.isInfinity(abs(bound := scip.getDualbound())):
            send("bound", bound)

    def send_point(*_: object) -> None:
        if not exchange.is_offering:
            best = scip.getBestSol()
            solution = [scip.getSolVal(best, each) for each in variables]
            send("point", (scip.getSolObjVal(best), solution))

    class Exchange(pyscipopt.Heur):
        """A heuristic is where SCIP may be given a point, and where its bound is in good order."""

        due, is_offering = 0.0, False

        def heurexec(self, *_: object) -> dict[str, Any]:
            if time.monotonic() >= self.due:
                self.due = time.monotonic() + _REPORTING_SECONDS
                send_bound()
            if not offers:
                return {"result": SCIP_RESULT.DIDNOTRUN}
            solution, self.is_offering = scip.createOrigSol(self), True
            for variable, value in zip(variables, offers.pop(), strict=True):
                scip.setSolVal(solution, variable, value)
            scip.addSol(solution)  # unchecked: it has passed our test, and no bound rests on it
            self.is_offering = False
            return {"result": SCIP_RESULT.FOUNDSOL}

    # Not before the first LP. With our point in hand, a presolve that wrongly rules out every
    # point would call ours optimal, where it now says "infeasible" and is found out.
    timing = Timing.DURINGLPLOOP | Timing.AFTERLPNODE | Timing.AFTERPSEUDONODE
    exchange = Exchange()
    scip.includeHeur(exchange, "exchange", "", "X", priority=10**8, timingmask=timing)
    scip.attachEventHandlerCallback(send_point, [SCIP_EVENTTYPE.BESTSOLFOUND])
    send("begin", None)
    scip.optimizeNogil()
    if (status := scip.getStatus()) == "optimal":
        send_bound()
    return str(status)


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
