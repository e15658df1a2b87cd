"""From a Python file, and perhaps a data file, to one constructed model."""

import inspect
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import decode_source
from pathlib import Path
from typing import Any

import cloudpickle
from pyomo.common.collections import Bunch
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock

from ... import validation
from ...errors import ModelError, OptionError
from .data_file import as_pyomo_reads_it

_BUILDER_NAMES = ("pyomo_create_model", "build_model", "create_model", "make_model", "build")
# The suffixes of solvers' files and of other modelling languages.
_OTHER_FORMATS = (".nl", ".lp", ".mps", ".gms", ".bar", ".mod", ".osil", ".cip", ".qplib", ".gz")


def load_model(path: Path, data: Path | None = None, name: str | None = None) -> Any:
    """The model that the file defines or builds. `name` chooses among several."""
    for file in (path, data):
        if file is not None and not file.is_file():
            raise OptionError(f"There is no file {str(file)!r}. Check the path.")
    source = _source(path)
    model = _chosen(path, _run(path, source, "smoothpen_model"), name)
    if model is None and "__main__" in source:
        model = _chosen(path, _run(path, source, "__main__"), name)  # it is built under the guard
    if model is None:
        wanted = "no Pyomo model" if name is None else f"nothing named {name!r}"
        raise ModelError(
            f"{path} defines {wanted}. Assign a model at the top level, "
            "or define a function without arguments that returns one."
        )
    if not _is_model(model):
        model = _built(path, model)
    if isinstance(model, BlockData) and not model.is_constructed():
        return _instance(path, model, data)
    if data is not None:
        raise OptionError(
            f"{path} defines a concrete model, which reads no data. Leave out {data}."
        )
    return model


@contextmanager
def as_script(path: Path) -> Iterator[None]:
    """Let the file import its neighbours, and hide our own arguments from it."""
    arguments, folder = sys.argv, str(path.resolve().parent)
    sys.argv = [str(path)]
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.argv = arguments
        sys.path.remove(folder)


@contextmanager
def _explaining_errors(path: Path, doing: str) -> Iterator[None]:
    try:
        with LoggingIntercept(module="pyomo.core"):  # Pyomo logs each error, and then raises it
            yield
    except SyntaxError as error:
        where = f"{error.filename or path}, line {error.lineno or 1}"
        shown = f"\n    {error.text.strip()}" if error.text else ""
        raise ModelError(f"{where}: SyntaxError: {error.msg}{shown}") from None
    except (Exception, SystemExit) as error:
        folder = path.resolve().parent
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if Path(frame.filename).is_relative_to(folder)
            and not {"site-packages", "pyomo_smoothpen"}
            & set(Path(frame.filename).relative_to(folder).parts)
        ]
        where = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else doing
        shown = f"\n    {frames[-1].line}" if frames and frames[-1].line else ""
        if isinstance(error, UnicodeDecodeError):
            shown += "\nA file that it reads is in another encoding. Save it as UTF-8."
        raise ModelError(f"{where}: {type(error).__name__}: {error}{shown}") from None


def _source(path: Path) -> str:
    if (suffix := path.suffix.lower()) in _OTHER_FORMATS:
        raise ModelError(
            f"{path} is in the {suffix} format, which Pyomo cannot read. Pass the Python file that "
            "builds the model."
        )
    try:
        return decode_source(path.read_bytes())
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}.") from None
    except (SyntaxError, UnicodeDecodeError) as error:
        raise ModelError(f"{path} is not UTF-8 ({error}). Save it as UTF-8.") from None


def _run(path: Path, source: str, module_name: str) -> dict[str, Any]:
    module = types.ModuleType(module_name)
    module.__file__ = str(path.resolve())
    if module_name != "__main__":
        sys.modules[module_name] = module  # dataclasses look their module up
        cloudpickle.register_pickle_by_value(module)  # no worker could import it
    with _explaining_errors(path, str(path)):
        code = compile(source, module.__file__, "exec", dont_inherit=True)
        try:
            exec(code, vars(module))
        except SystemExit as stop:
            if stop.code:
                raise
    return vars(module)


def _is_model(value: Any) -> bool:
    return isinstance(value, BlockData | IBlock)


def _chosen(path: Path, namespace: dict[str, Any], name: str | None) -> Any:
    """A model or a function that may build one, or None if the file has neither."""
    models = {
        id(value): key
        for key, value in namespace.items()
        if _is_model(value) and (isinstance(value, IBlock) or value.parent_block() is None)
    }
    functions = [
        key
        for key, value in namespace.items()
        if inspect.isfunction(value)
        and (value.__module__ == namespace["__name__"] or key in _BUILDER_NAMES)
        and not key.startswith("_")
        and (key == "pyomo_create_model" or _needs_no_arguments(value))
    ]
    if name is not None:
        if name not in namespace and models:
            advice = validation.suggestion(name, [*models.values(), *functions])
            raise OptionError(f"{path} defines nothing named {name!r}. {advice}")
        return namespace.get(name)
    candidates = (
        list(models.values())
        or [key for key in functions if key in _BUILDER_NAMES or "model" in key.lower()]
        or [key for key in functions if key != "main"]
        or functions
    )
    if len(candidates) > 1:
        raise OptionError(
            f"{path} has several models: {', '.join(candidates)}. Choose one with --model NAME."
        )
    return namespace[candidates[0]] if candidates else None


def _needs_no_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _built(path: Path, builder: Any) -> Any:
    if not callable(builder):
        raise OptionError(f"--model names a {type(builder).__name__}. Name a model or a function.")
    name = getattr(builder, "__name__", "the function")
    with _explaining_errors(path, f"{path}, calling {name}()"):
        pyomo_style = name == "pyomo_create_model" and not _needs_no_arguments(builder)
        model = builder(Bunch(), Bunch()) if pyomo_style else builder()
    if not _is_model(model):
        raise ModelError(f"{name}() in {path} returned {type(model).__name__}. Return the model.")
    return model


def _instance(path: Path, model: Any, data: Path | None) -> Any:
    if data is None:
        try:
            with _explaining_errors(path, str(path)):
                return model.create_instance()
        except ModelError as error:
            raise ModelError(f"{error}\nThe model is abstract: does it need a .dat file?") from None
    with as_pyomo_reads_it(data) as readable, _explaining_errors(path, str(data)):
        return model.create_instance(str(readable))
