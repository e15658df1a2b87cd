"""The baseline: a keep-best multistart of direct solves, with no stages and no learning."""

from .. import tuning
from ..moves.descents import Direct
from ..moves.opening import IpoptCall
from ..moves.samplers import Even
from ..moves.task import Move, Task
from ..program.tape import Array
from ..search.findings import Findings
from ..search.multistart import Multistart


def direct_multistart(search: Multistart) -> Findings:
    """Ipopt's own call, then Ipopt as it comes from the user's points and from Sobol points."""
    call, (from_model, *given) = search.brief.hints.call, search.users_points

    def task(move: Move, origin: str, x: Array) -> Task:
        return Task(move, origin, search.plan(x, tuning.MULTISTART_ITERATIONS, rescales=False))

    def run() -> None:
        assert call is not None
        search.state.starts = len(search.users_points)
        search.submit(task(IpoptCall(call()), "user", from_model))
        search.submit(*(task(Direct(), "given", x) for x in given))
        if search.can_wait:
            search.wait()
        search.explore(lambda: task(Direct(), "sobol", Even().draw(search.sampling, [])), share=1.0)

    return Findings.of(search, search.run(run), stages=[])
