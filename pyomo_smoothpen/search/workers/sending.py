"""Pickles that can hold the user's code: lambdas, closures, and the functions of extensions."""

import io
import sys
from importlib import import_module
from typing import Any

import cloudpickle


def dumps(parcel: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(parcel)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """nanobind's functions, such as CoolProp's, refuse to be pickled but can be imported."""
        if type(value).__module__ != "nanobind":
            return super().reducer_override(value)
        module, name = (getattr(value, each, "") for each in ("__module__", "__name__"))
        is_found = getattr(sys.modules.get(module), name, None) is value
        return (_imported, (module, name)) if is_found else NotImplemented


def _imported(module: str, name: str) -> Any:
    return getattr(import_module(module), name)
