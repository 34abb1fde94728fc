"""Every error that the package raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class AvpError(Exception):
    """Base class of the package's errors."""


class ProblemError(AvpError, ValueError):
    """Arrays that do not describe a problem that can be solved."""


class ModelError(AvpError, ValueError):
    """A Pyomo model with a component that cannot be handled."""


class OptionError(AvpError, ValueError):
    """An unknown option, a bad value, or a method that cannot take the problem."""


class DatError(AvpError, ValueError):
    """A `.dat` file that cannot be read or written."""


class MissingDependencyError(AvpError, ImportError):
    """An optional package that the chosen method needs is not installed."""


class MissingEngineError(ModelError, MissingDependencyError):
    """A model that can be handled once an optional package is installed."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    known = list(known)
    nearest = get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(known)}."
