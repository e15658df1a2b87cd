"""The command line's flags, most of them made from the declared options."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import validation
from ..errors import OptionError
from ..options import Job, Option, options_of
from ..version import __version__

_COMMANDS: dict[Job, str] = {
    "solve": "find the best feasible point",
    "compare": "see whether the penalty method beats direct solves",
    "repair": "find few constraints to give up in an infeasible model",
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
    for name in ("weights", "ipopt_options"):
        if name in keywords:
            keywords[name] = dict(keywords[name])
    return arguments, keywords


def _add_flags(command: Job, parser: argparse.ArgumentParser) -> list[str]:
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
    for name, option in options_of(command).items():
        if option.flag is not None:
            is_path = option.check is validation.path
            metavar = "PATH" if is_path else {int: "N", float: "X", str: "TEXT"}[option.flag]
            add(
                "--" + name.replace("_", "-"), type=option.flag, metavar=metavar, help=_help(option)
            )
    return flags


def _help(option: Option) -> str:
    sentence = option.text.partition(". ")[0].removesuffix(".")
    text = sentence[0].lower() + sentence[1:]
    if option.choices is not None:
        how_many = "one of" if option.check is None else "with commas, some of"
        text += f"; {how_many} {', '.join(option.choices())}"
    shown = f"{option.default:g}" if isinstance(option.default, float) else option.default
    return text + ("" if shown is None else f" (default: {shown})")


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
