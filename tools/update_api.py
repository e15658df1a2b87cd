"""Write the declared options into api.py, where editors can see them without running anything.

python -m tools.update_api
"""

import ast
import json
import re
import subprocess
import sys
import textwrap
from functools import cache
from pathlib import Path
from typing import get_args

from pyomo_smoothpen import api, options
from pyomo_smoothpen.options import Job, Option, options_of

API = Path(api.__file__)
_WIDTH = 96
_MODEL = "A ConcreteModel, an instance of an abstract one, or a block."
_OWN = {
    "sweep": {
        "cases: Any": "From items, or their names, to their values. Several items make a grid, in "
        "which the last varies fastest. A list of mappings gives the cases one by one."
    },
    "pareto": {
        "objectives: Any": "Two or three Objectives, or their names. Each has its own sense, and "
        "may be deactivated.",
        "points: int = 20": "How many points to return. A front may have fewer.",
    },
}
_UNKNOWN = "Any other keyword is refused, with the nearest known name."


def updated(source: str) -> str:
    for job in get_args(Job):
        declared, own = options_of(job).values(), {"model: Any": _MODEL} | _OWN.get(job, {})
        parameters = [*own, "*", *map(_parameter, declared), "**unknown: Never"]
        described = [(name.partition(":")[0], text) for name, text in own.items()]
        described += [(each.name, each.text) for each in declared]
        signature = "".join(f"    {parameter},\n" for parameter in parameters)
        section = "".join(_entry(*pair) for pair in [*described, ("**unknown", _UNKNOWN)])
        found = re.search(
            rf'def {job}\(\n(.*?)^\) -> .*?Parameters\n(.*?)    """', source, re.S | re.M
        )
        assert found is not None, f"api.py has lost the shape of {job}()"
        source = "".join(
            [
                source[: found.start(1)] + signature,
                source[found.end(1) : found.start(2)] + "    ----------\n" + section,
                source[found.end(2) :],
            ]
        )
    formatter = [sys.executable, "-m", "ruff", "format", f"--stdin-filename={API}"]
    return subprocess.check_output(formatter, input=source, encoding="utf-8")


def _parameter(option: Option) -> str:
    annotation = _annotations()[option.name].replace("Improvement", "results.Improvement")
    if option.choices is not None and option.check is None:
        annotation = f"Literal{json.dumps(list(option.choices))}"
    default = option.default
    if isinstance(default, float):
        shown = min(repr(default), re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{default:e}"), key=len)
    else:
        shown = json.dumps(default) if isinstance(default, str) else repr(default)
    return f"{option.name}: {annotation} = {shown}"


@cache
def _annotations() -> dict[str, str]:
    """Each option's type, as options.py spells it."""
    source = Path(options.__file__).read_text("utf-8")
    (declaration,) = (n for n in ast.parse(source).body if getattr(n, "name", "") == "Options")
    return {
        line.target.id: ast.get_source_segment(source, line.annotation)
        for line in declaration.body
        if isinstance(line, ast.AnnAssign)
    }


def _entry(name: str, text: str) -> str:
    return f"    {name}\n{textwrap.indent(textwrap.fill(text, _WIDTH - 8), ' ' * 8)}\n"


if __name__ == "__main__":
    API.write_text(updated(API.read_text("utf-8")), "utf-8")
