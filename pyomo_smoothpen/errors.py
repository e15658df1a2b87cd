"""The one exception family, and the one warning."""

from pyomo.common.errors import PyomoException


class SmoothPenError(PyomoException, ValueError):
    """Base of every refusal. The model is as it was before the call."""


class ModelError(SmoothPenError):
    """The model holds something that cannot be transformed or solved."""


class OptionError(SmoothPenError):
    """An option is unknown or has a value that cannot be used."""


class EngineError(SmoothPenError):
    """The Ipopt program is missing or does not run."""


class SmoothPenWarning(UserWarning):
    """The call goes ahead, but perhaps not as the caller expects."""
