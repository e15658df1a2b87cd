"""A transformed model is searched as it was stated, under the penalty that its token has.

The search reads the constraints behind the terms, from which it builds each stage's φ.
"""

from collections.abc import Mapping
from typing import Any

from pyomo.core.base.block import BlockData

from ... import validation
from ...budget import Budget
from ...errors import OptionError
from ...options import Options
from ...results import Result
from ..penalised import as_stated, first_q
from .job import solve_model

_TOKENS_OWN = {
    "q_start": "The schedule begins at the token's q. Set that with token.update(q=...).",
    **dict.fromkeys(
        ("k", "smoothing", "targets", "weights"),
        "It is the transformation's. Reverse that, and pass the option to apply_to.",
    ),
}


def options_of_token(block: BlockData, given: Mapping[str, Any]) -> Options:
    for name in given.keys() & _TOKENS_OWN:
        raise OptionError(f"token.solve() takes no {name}. {_TOKENS_OWN[name]}")
    q, q_max = first_q(block, given.get("checkpoint")), given.get("q_max")
    q_max = max(q, Options.q_max) if q_max is None else validation.positive("q_max", q_max)
    if q > q_max or (q <= 1 and q != q_max):
        raise OptionError(
            f"Squaring the token's q of {q!r} never leads to q_max={q_max!r}. Call "
            "token.update(q=...) with a q above 1 and up to q_max, or pass that q as q_max."
        )
    return Options.checked("solve", {**given, "q_start": q, "q_max": q_max})


def solve(model: Any, options: Options, budget: Budget, block: BlockData | None = None) -> Result:
    """`block` is that of a token, which drives its penalty even if that is soft."""
    with as_stated(model, options, block) as driven:
        return solve_model(model, driven, budget)
