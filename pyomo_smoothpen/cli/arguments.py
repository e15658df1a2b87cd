"""The command line's flags, most of them made from the declared options."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from .. import __version__, validation
from ..errors import OptionError
from ..options import COMPARE_OPTIONS, OPTION_NAMES, REPAIR_OPTIONS, Options

_COMMANDS = {
    "solve": ("find the best feasible point", OPTION_NAMES),
    "compare": ("see whether the penalty method beats direct solves", COMPARE_OPTIONS),
    "repair": ("find few constraints to give up in an infeasible model", REPAIR_OPTIONS),
}
_EPILOG = "Exit status: 0 for a feasible or repaired point, 1 if none was found, 2 for bad input."


def parse(words: Sequence[str] | None) -> tuple[argparse.Namespace, dict[str, Any]]:
    """The arguments of the program itself, and the keywords for its job."""
    parser = argparse.ArgumentParser(
        prog="smoothpen", description="Global search for nonconvex Pyomo models.", epilog=_EPILOG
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
                epilog=_EPILOG,
                allow_abbrev=False,
            ),
        )
        for name, (text, _) in _COMMANDS.items()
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
    for name in ("weights", "ipopt_options"):
        if name in keywords:
            keywords[name] = dict(keywords[name])
    return arguments, keywords


def _add_flags(command: str, parser: argparse.ArgumentParser) -> list[str]:
    flags: list[str] = []

    def add(*names: str, **settings: Any) -> None:
        flags.extend(parser.add_argument(*names, **settings).option_strings)

    add(
        "file", metavar="MODEL.py", type=Path, help="defines a model, or a function that builds one"
    )
    add("data", metavar="DATA.dat", type=Path, nargs="?", help="data for an abstract model")
    add("--model", metavar="NAME", help="which model or function, if the file has several")
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    add("--report", metavar="FILE.html", type=Path, help="also write an HTML page")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on in a terminal")
    repeated = {"action": "append", "metavar": "NAME"}
    verb = "may be given up" if command == "repair" else "is penalised"
    add("--targets", **repeated, help=f"a constraint or block that {verb}; repeat for more")
    pair = {"action": "append", "metavar": "NAME=VALUE"}
    add("--weights", **pair, type=_weight, help="a constraint's weight; repeat for more")
    add("--ipopt-options", **pair, type=_pair, help="an option for Ipopt; repeat for more")
    if command == "compare":
        add("--solver", dest="solvers", **repeated, help="another Pyomo solver; repeat for more")
    if command == "repair":
        add("--bounds", action="store_true", help="variable bounds may be given up too")
        add("--no-equalities", dest="equalities", action="store_false", help="keep equalities hard")
    for option in fields(Options):
        if option.metadata["flag"] is not None and option.name in _COMMANDS[command][1]:
            default = option.default
            shown = f"{default:g}" if isinstance(default, float) else default
            add(
                "--" + option.name.replace("_", "-"),
                type=option.metadata["flag"],
                metavar={int: "N", float: "X", str: "TEXT"}[option.metadata["flag"]],
                help=option.metadata["help"] + ("" if default is None else f" (default: {shown})"),
            )
    return flags


def _pair(word: str) -> tuple[str, str]:
    name, _, value = word.rpartition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"write it as NAME=VALUE, not {word!r}")
    return name, value


def _weight(word: str) -> tuple[str, float]:
    name, value = _pair(word)
    try:
        return name, float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"the weight of {name} must be a number") from None
