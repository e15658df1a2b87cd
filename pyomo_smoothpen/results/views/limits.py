"""The table that says what stops the answer from being better."""

from collections import Counter

from ...errors import shown_of
from ..binding import Limit
from ..record import Record, details_of
from .answer import family_of
from .cells import number
from .tables import Table, without_blank_columns

_PER_FAMILY = 2  # where there is no room for all, each component shows this many at first


def binding(result: Record, most: int) -> Table | None:
    details, limits = details_of(result), [*result.binding]
    outline, notes = details.outline, []
    decisions = {outline.variable(i).name for i in details.decisions}
    zeros = [each for each in limits if _is_merely_zero(each) and each.name not in decisions]
    if len(limits) > most + 1 and len(zeros) > 1:
        limits = [each for each in limits if not _is_merely_zero(each) or each.name in decisions]
        notes.append("Variables that are merely 0 are not listed.")
    shown = _varied(limits, shown_of(len(limits), most))
    if len(shown) < len(limits):
        notes.insert(0, f"... and {len(limits) - len(shown):,} more.")
    if any(each.price is not None for each in shown):
        units = f" ({outline.objective_units})" * bool(outline.objective_units)
        notes.append(f"Price: the change in {outline.objective}{units} as the limit rises by 1.")
        if outline.program.integers:
            notes.append("Prices hold only while the discrete choices stay as they are.")
    notes += [f"? No price, since {why}." for why in dict.fromkeys(e.note for e in shown if e.note)]
    headers = ["name", "side", "limit", "units", "price", "1% gains"]
    table = Table("What binds", headers, [*map(_row, shown)], (0, 1, 3), "\n".join(notes))
    return without_blank_columns(table) if shown else None


def _is_merely_zero(limit: Limit) -> bool:
    return limit.kind == "bound" and limit.limit == 0


def _varied(limits: list[Limit], most: int) -> list[Limit]:
    """The first, but not so many of one component that they hide the others."""
    seen: Counter[str] = Counter()
    rounds = []
    for each in limits:
        rounds.append(seen[family := family_of(each.name)] // _PER_FAMILY)
        seen[family] += 1
    return [limits[i] for i in sorted(sorted(range(len(limits)), key=rounds.__getitem__)[:most])]


def _row(limit: Limit) -> list[str]:
    price = "?" if limit.price is None else number(limit.price, 5)
    gain = number(limit.gain, 3) if limit.gain else ""
    return [limit.name, limit.side, number(limit.limit, 6), limit.units or "", price, gain]
