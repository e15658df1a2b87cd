"""The command line's flags, most of them made from the declared options."""

import argparse
from collections.abc import Iterable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from ... import validation
from ...errors import OptionError
from ...options import Job, Option, options_of
from ...version import __version__

_COMMANDS: dict[Job, str] = {
    "solve": "find the best feasible point",
    "compare": "see whether the penalty method beats direct solves",
    "repair": "find few things to give up in an infeasible model",
    "sweep": "solve for many values of Params or fixed Vars",
    "pareto": "trade two or three objectives against each other",
}
_STATUSES: dict[Job, str] = {
    "solve": "0 for a feasible point, 1 if none was found",
    "compare": "0 if any method found a feasible point, 1 if none did",
    "repair": "0 for a feasible or repaired point, 1 if the hard constraints were not met",
    "sweep": "0 if any case has a feasible point, 1 if none has",
    "pareto": "0 for a feasible point, 1 if none was found",
}
_PROVING: dict[Job, str] = {
    "solve": "bound the objective too, and stop once the point is proven optimal",
    "compare": "bound the objective afterwards, to say how good the best point is",
    "repair": "try to prove that the model as stated is infeasible",
    "sweep": "bound the objective of each case too",
    "pareto": "bound the first objective at each point, under its values of the others",
}
_STUDY = {"study": "cases objectives points"}
_BUDGET = {"budget": "time_limit max_calls starts target prove rel_gap abs_gap workers checkpoint"}
_FILES = {"model": "file data model", "output": "report show json progress help"}
_GIVING_UP = {"what may be given up": "fixed equalities bounds targets weights"}
_SEARCH = {"search": "seed tolerance solvers search moves k"}
_PENALTY = {"penalty": "smoothing q_start q_max epsilon_start epsilon targets weights"}
_IPOPT = {"Ipopt": "engine executable ipopt_options"}

Flag = tuple[list[str], dict[str, Any]]  # its names, and its settings for argparse


def parse(words: Sequence[str] | None) -> tuple[argparse.Namespace, dict[str, Any]]:
    """The arguments of the program itself, and the keywords for its job."""
    parser = argparse.ArgumentParser(
        prog="smoothpen",
        description="Global search for nonconvex Pyomo models.",
        epilog="Run 'smoothpen COMMAND --help' for the options of each.",
    )
    parser.add_argument("--version", action="version", version=f"smoothpen {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    flags = {
        name: _add_flags(
            name,
            commands.add_parser(
                name,
                help=text,
                description=f"{text.capitalize()}.",
                usage="%(prog)s MODEL.py [DATA.dat] [options]",
                epilog=f"Exit status: {_STATUSES[name]}, 2 for bad input.",
                allow_abbrev=False,
                add_help=False,
            ),
        )
        for name, text in _COMMANDS.items()
    }
    arguments, unknown = parser.parse_known_args(words)
    if len(unknown) == 1 and arguments.data is None and not unknown[0].startswith("-"):
        arguments.data = Path(unknown.pop())  # argparse loses a positional that follows a flag
    if unknown:
        word = unknown[0].partition("=")[0]
        advice = validation.suggestion(word, flags[arguments.command])
        raise OptionError(f"Unknown argument {word!r}. {advice}")
    own = ("command", "file", "data", "model", "json", "report")
    keywords = {k: v for k, v in vars(arguments).items() if k not in own and v is not None}
    if len(dict(varied := keywords.get("cases", ()))) < len(varied):
        raise OptionError("--vary names an item twice. Give it all its values at once.")
    for name in ("weights", "ipopt_options", "cases"):
        if name in keywords:
            keywords[name] = dict(keywords[name])
    return arguments, keywords


def _add_flags(command: Job, parser: argparse.ArgumentParser) -> list[str]:
    """Each goes in the first group that lists it. Returns their names."""
    flags = _declared_flags(command) | _further_flags(command)
    giving_up = _GIVING_UP if command == "repair" else {}
    groups = _STUDY | _BUDGET | giving_up | _FILES | _SEARCH | _PENALTY | _IPOPT
    added: list[str] = []
    for title, members in groups.items():
        group = parser.add_argument_group(title)  # an empty one is not shown
        for names, settings in [flags.pop(name) for name in members.split() if name in flags]:
            added += group.add_argument(*names, **settings).option_strings
    assert not flags, f"No group lists {list(flags)}"
    return added


def _declared_flags(command: Job) -> dict[str, Flag]:
    flags = {}
    for name, option in options_of(command).items():
        if option.flag is not None:
            is_path = option.check is validation.path
            metavar = "PATH" if is_path else {int: "N", float: "X", str: "TEXT"}[option.flag]
            metavar = "SECONDS" if name == "time_limit" else metavar
            flags[name] = _flag(
                "--" + name.replace("_", "-"), _help(option), type=option.flag, metavar=metavar
            )
    return flags


def _further_flags(command: Job) -> dict[str, Flag]:
    names = {"action": "append", "metavar": "NAME"}
    pairs = {"action": "append", "metavar": "NAME=VALUE"}
    target = "a constraint or block that is penalised, while the others stay hard"
    weight = "the factor of a constraint's or a block's penalty"
    if command == "repair":
        target = "a constraint, block or fixed variable that may go, while other constraints stay"
        weight = "what giving up a constraint, block or variable costs"
    flags = {
        "file": _flag(
            "file", "defines a model, or a function that builds one", metavar="MODEL.py", type=Path
        ),
        "data": _flag(
            "data", "data for an abstract model", metavar="DATA.dat", type=Path, nargs="?"
        ),
        "model": _flag("--model", "which model or function, if there are several", metavar="NAME"),
        "report": _flag(
            "--report",
            "also write a page, or a workbook if it ends in .xlsx",
            metavar="FILE.html",
            type=Path,
        ),
        "show": _flag("--show", "a Var or an Expression to lead with; repeat for more", **names),
        "json": _flag("--json", "print the result as JSON, and nothing else", action="store_true"),
        "progress": _flag(
            "--progress", "default: on in a terminal", action=argparse.BooleanOptionalAction
        ),
        "prove": _flag("--prove", _PROVING[command], action="store_true"),
        "help": (["-h", "--help"], {"action": "help", "help": "show this text"}),
        "targets": _flag("--targets", f"{target}; repeat for more", **names),
        "weights": _flag("--weights", f"{weight}; repeat for more", type=_weight, **pairs),
        "ipopt_options": _flag(
            "--ipopt-options", "an option for Ipopt; repeat for more", type=_pair, **pairs
        ),
    }
    if command == "compare":
        text = "another Pyomo solver to compare; repeat for more"
        flags["solvers"] = _flag("--solver", text, dest="solvers", **names)
    if command == "sweep":
        text = (
            "an item with its values, as price=1,2,5 or price=FIRST:LAST:COUNT; repeat for a grid"
        )
        own = pairs | {"metavar": "NAME=VALUES"}
        flags["cases"] = _flag("--vary", text, dest="cases", type=_varied, required=True, **own)
    if command == "pareto":
        text = "an Objective; give two or three"
        flags["objectives"] = _flag("--objective", text, dest="objectives", required=True, **names)
        flags["points"] = _flag("--points", "how many (default: 20)", type=int, metavar="N")
    if command == "repair":
        either = {"action": argparse.BooleanOptionalAction}
        flags["fixed"] = _flag("--fixed", "fixed values; default: a flowsheet's", **either)
        flags["bounds"] = _flag("--bounds", "bounds too", action="store_true")
        flags["equalities"] = _flag(
            "--equalities", "default: yes, but a flowsheet's balances last", **either
        )
    return flags


def _flag(name: str, text: str, **settings: Any) -> Flag:
    return [name], {"help": text, **settings}


def _help(option: Option) -> str:
    sentence = option.text.partition(". ")[0].removesuffix(".")
    text = sentence[0].lower() + sentence[1:]
    if option.choices is not None:
        how_many = "one of" if option.check is None else "with commas, some of"
        text += f"; {how_many} {', '.join(option.choices)}"
    shown = f"{option.default:g}" if isinstance(option.default, float) else option.default
    return text + ("" if shown is None else f" (default: {shown})")


def _pair(word: str) -> tuple[str, str]:
    name, _, value = word.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"write it as NAME=VALUE, not {word!r}")
    return name, value


def _varied(word: str) -> tuple[str, Iterable[float]]:
    name, text = _pair(word)
    try:
        if ":" not in text:
            return name, [*map(_number, text.split(","))]
        first, last, count = map(Fraction, text.split(":"))
        if count < 2 or count % 1:
            raise ValueError
        return name, (_number(first + (last - first) * i / (count - 1)) for i in range(int(count)))
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(
            f"write the values of {name} as 1,2,5 or as FIRST:LAST:COUNT, not {text!r}"
        ) from None


def _number(exact: str | Fraction) -> float:
    """A whole one is an int, which a Param's domain may ask for."""
    value = float(exact)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _weight(word: str) -> tuple[str, float]:
    name, value = _pair(word)
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"the weight of {name} must be a number") from None
