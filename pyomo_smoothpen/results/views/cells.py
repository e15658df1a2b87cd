"""Names and numbers as the text of a table's cells."""

import math
from decimal import ROUND_CEILING, Context

from ...program.gaps import GAP_FLOOR, OPTIMAL, gap_between
from ..outline import Outline

_RELIABLE_DIGITS = 16
_GAP_DIGITS = 2  # a gap is rounded up to this many significant digits
_METHODS = {
    "direct": "one direct solve",
    "multistart": "direct multistart",
    "penalty": "penalty only",
    "paper": "the paper's method",
    "default": "default mix",
}


def printable(text: str) -> str:
    """Names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def method_name(method: str) -> str:
    return _METHODS.get(method, method)


def number(value: float | None, digits: int = 8) -> str:
    if value is None:
        return "-"
    return "undefined" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def objective(outline: Outline, value: float | None, digits: int = 8) -> str:
    """A constant in the objective uses up none of the digits."""
    if value and math.isfinite(value):
        swelling = abs(value) / outline.program.size_of(outline.sense * value)
        digits = min(digits + max(round(math.log10(swelling)), 0), _RELIABLE_DIGITS)
    return number(value, digits)


def standing(outline: Outline, f: float, bound: float, is_settled: bool) -> str:
    """How good the program's value f is. A share is given only where it means something."""
    program = outline.program
    gap = gap_between(program, f, bound)
    if is_settled and gap <= OPTIMAL:
        return "proven optimal"
    is_share = gap < 1 and program.size_of(f, GAP_FLOOR) == program.size_of(f, 0.0)
    amount = f"{_rounded_up(100 * gap)}%" if is_share else _rounded_up(f - bound)
    return f"within {amount} of the best possible"


def _rounded_up(value: float) -> str:
    return number(float(Context(_GAP_DIGITS, ROUND_CEILING).create_decimal(number(value))))


def violation(value: float | None, digits: int = 2) -> str:
    return "undefined" if value == math.inf else number(value, digits)


def limit(value: float, digits: int = 6) -> str:
    return number(value, digits) if math.isfinite(value) else "-"


def snapped(value: float, lower: float, upper: float, within: float, digits: int = 8) -> str:
    """A value, shown as its limit where only Ipopt's barrier keeps the two apart."""
    for end in (lower, upper):
        if abs(value - end) <= within * min(1.0, upper - lower):
            return number(end, digits)
    return number(value, digits)


def count(total: int, noun: str) -> str:
    return f"{total:,} {noun}{'s' * (total != 1)}"


def rest(total: int, shown: int) -> str:
    return f"... and {total - shown:,} more." if total > shown else ""
