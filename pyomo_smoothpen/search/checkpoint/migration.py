"""The saved search of an earlier format version, as this one has it."""

import json
from sys import float_info
from typing import Any

from ..local import Tier

_KEYS_OF_VERSION_1 = {b'"best":': b'"incumbent":', b'"form":': b'"variant":'}
# For the planned runs of moves that are gone.
_SUCCESSORS = {"loose": "direct"} | dict.fromkeys(
    ("branch", "cover", "envelope", "flip", "resample", "window"), "relax"
)
_CLOSING_PHASES = ("retry", "best", "leader", "screen")  # of version 2, in their order


def migrated(text: bytes, version: int) -> bytes:
    for old, new in _KEYS_OF_VERSION_1.items() if version == 1 else ():
        text = text.replace(old, new)
    return json.dumps(_from_version_2(json.loads(text))).encode() if version <= 2 else text


def _from_version_2(state: dict[str, Any]) -> dict[str, Any]:
    """It had phases in place of tiers, and one memory for all moves."""
    stage, bandits = state["stage"], state["bandits"]
    phases = stage.pop("phases")
    closing = [each for each in phases if each in _CLOSING_PHASES]
    stage |= {"has_begun": bool(phases), "is_closing": bool(closing)}
    stage["closing_descents"] = _CLOSING_PHASES.index(closing[-1]) if closing else 0
    for task in state["pending"]:
        task["move"] = _SUCCESSORS.get(task["move"], task["move"])
        is_opening = task["origin"] in ("user", "given", "previous")
        task["tier"] = Tier.CLOSING if closing else Tier.OPENING if is_opening else Tier.IMPROVING
    if "descents" in bandits:
        bandits["heuristics"] = bandits.pop("integer" if "integer" in bandits else "descents")
    for arm in (arm for arms in bandits.values() for arm in arms.values()):
        arm["effort"] = arm.pop("work")
    return state | {"memory": _memory(state)}


def _memory(state: dict[str, Any]) -> dict[str, dict[str, float]]:
    integer = state.get("integer", {})
    memory = {name: {"freedom": share} for name, share in integer.get("freedom", {}).items()}
    known = {
        ("model's values", "tasks"): bool(state["given"]) or None,
        ("resume incumbent", "f"): state["experience"].get("resumed_at"),
        ("highs", "f"): integer.get("bounded_at"),
        ("outer", "is_settled"): integer.get("is_settled"),
        ("sweep", "blocks"): sum(step["move"] == "sweep" for step in state["steps"]),
    }
    for (name, key), value in known.items():
        if value is not None:
            memory.setdefault(name, {})[key] = min(float(value), float_info.max)
    return memory
