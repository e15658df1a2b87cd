"""A move whose runs keep failing gets only a small share of the work, until one pays again."""

from typing import NamedTuple

from .planner import Planner


class Setbacks(NamedTuple):
    move: str  # in whose memory they are counted
    share: float  # of the work since its last run that paid

    def note(self, planner: Planner, has_paid: bool) -> None:
        memory, seen = planner.state.memory.setdefault(self.move, {}), planner.seen
        if has_paid:
            memory |= {"paid at": seen.work, "idle work": 0, "idle runs": 0}
        else:
            memory["idle work"] = memory.get("idle work", 0) + seen.last_work
            memory["idle runs"] = memory.get("idle runs", 0) + 1

    def allow_run(self, planner: Planner, free_runs: int) -> bool:
        """So many runs in a row may fail, whatever they cost."""
        memory = planner.state.memory.get(self.move, {})
        work = planner.seen.work - memory.get("paid at", 0)
        is_modest = memory.get("idle work", 0) <= self.share * work
        return memory.get("idle runs", 0) < free_runs or is_modest
