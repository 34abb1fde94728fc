"""The options, declared and validated once for Pyomo, arrays and the command line."""

import logging
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

from .errors import OptionError, suggestion
from .other_options import GIVING_WAY, folded, nearest_other, only_tunes, option_name, remedy_for

Parser = Callable[[Any], Any]
_NO_LIMIT = 1e20  # SCIP's infinity; those of the others are larger
# Under another solver's name:
_DEFAULT_AT_MINUS_ONE = {"seed", "threads", "time_limit", "node_limit", "solution_limit"}
FOR_POINTS = "callback", "objective_target", "solution_limit", "solutions"
_CBC_MODES = 100  # CBC's threads=102 is two threads, in its repeatable mode


def overridden(options: Mapping[str, Any], by: Mapping[str, Any]) -> dict[str, Any]:
    """An option of `by` takes the place of the same option under any name."""
    taken = set(map(option_name, by))
    return {name: value for name, value in options.items() if option_name(name) not in taken} | {
        **by
    }


def _choice(*words: str) -> Parser:
    def parse(value: Any) -> str:
        if not isinstance(value, str) or value not in words:
            raise ValueError(f"is not known. {suggestion(str(value), words)}")
        return value

    return parse


def _real(value: Any) -> float:
    """The value as a float, NaN if it is none. Command lines pass numbers as strings."""
    if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            return float(value)
    return math.nan


def _nonnegative(value: Any) -> float:
    if not 0 <= _real(value) < math.inf:
        raise ValueError("must be a finite number, zero or more.")
    return _real(value)


def _positive(value: Any) -> float:
    if not 0 < _real(value) < math.inf:
        raise ValueError("must be a finite number above zero.")
    return _real(value)


def _count(value: Any) -> int:
    if not (_real(value) >= 0 and _real(value).is_integer()):
        raise ValueError("must be a whole number, zero or more.")
    return int(value) if isinstance(value, numbers.Integral) else int(_real(value))


def _at_least_one(value: Any) -> int:
    if not (_real(value) >= 1 and _real(value).is_integer()):
        raise ValueError("must be a whole number, one or more.")
    return int(_real(value))


def _target(value: Any) -> float | None:
    if math.isnan(_real(value)):
        raise ValueError("must be a number.")
    return _real(value) if abs(_real(value)) < _NO_LIMIT else None


def _function(value: Any) -> Any:
    if not callable(value):
        raise ValueError("must be a function of one argument.")
    return value


def _path(value: Any) -> str | None:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("must be the path of a file.")
    return os.fsdecode(value) or None


def _flag(value: Any) -> bool:
    """A level of detail counts as on."""
    word = str(value).lower()
    if word not in ("true", "false", "on", "off") and not _real(value) >= 0:
        raise ValueError("must be True or False.")
    return word in ("true", "on") or _real(value) > 0


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # Windows allows no more workers


def _limit(parse: Parser) -> Parser:
    return lambda value: None if _real(value) >= _NO_LIMIT else parse(value)


def _threads(value: Any) -> int | None:
    if (count := _count(value)) > max(_CBC_MODES, usable_cores()):
        return count % _CBC_MODES or None
    return count or None


def _option(default: Any, parse: Parser, meaning: str) -> Any:
    return field(default=default, metadata={"parse": parse, "meaning": meaning})


@dataclass(frozen=True)
class Options:
    """Validated options. Build them with `parse_options`."""

    method: str = _option(
        "global",
        _choice("global", "local", "primal_dual", "smooth"),
        "global, local, primal_dual or smooth",
    )
    lp_solver: str = _option("auto", _choice("auto", "glpk", "highs"), "auto, glpk or highs")
    scip: str = _option("auto", _choice("auto", "off"), "auto: use SCIP if it is installed; or off")
    time_limit: float | None = _option(None, _limit(_nonnegative), "wall-clock seconds")
    node_limit: int | None = _option(None, _limit(_count), "most nodes of the tree")
    solution_limit: int | None = _option(
        None, _limit(_at_least_one), "stop after so many better points"
    )
    objective_target: float | None = _option(None, _target, "stop at a point this good")
    callback: Callable[[Any], Any] | None = _option(  # noqa: RUF009
        None, _function, "called with each better point; returning True stops the solve"
    )
    solutions: int = _option(1, _at_least_one, "keep up to so many of the best points met")
    rel_gap: float = _option(1e-6, _nonnegative, "gap that counts as closed, relative")
    abs_gap: float = _option(1e-6, _nonnegative, "gap that counts as closed, absolute")
    feasibility_tol: float = _option(1e-6, _positive, "largest violation of a row")
    strict_gap: float = _option(1e-5, _positive, "least amount by which a strict inequality holds")
    seed: int = _option(0, _count, "seed of every random choice")
    threads: int | None = _option(
        None, _threads, "threads of the search (default, or 0: the cores, at most 8)"
    )
    log_file: str | None = _option(None, _path, "a file that the log is added to")
    output_flag: bool = _option(True, _flag, "False turns off the log of tee")
    restarts: int = _option(50, _count, "local: restarts in a row without a better point")
    epsilon: float = _option(1e-3, _positive, "primal_dual: weight of the concave term")
    max_iterations: int | None = _option(
        None, _limit(_count), "primal_dual: most LPs (100); smooth: most values of nu (20)"
    )
    nu: float = _option(1.0, _positive, "smooth: the first value of nu")
    starts: int = _option(1, _at_least_one, "smooth, on a nonlinear model: starting points")
    smoothing: str = _option(
        "elastic", _choice("elastic", "plain"), "smooth: elastic, or plain as in the paper"
    )

    @property
    def usable_threads(self) -> int:
        return self.threads or min(usable_cores(), 8)

    def first_given(self, names: Iterable[str] = FOR_POINTS) -> str | None:
        return next((n for n in names if getattr(self, n) != OPTION_FIELDS[n].default), None)

    def refuse(self, user: str, names: Iterable[str] = FOR_POINTS) -> None:
        """Options that would have no effect there."""
        if (name := self.first_given(names)) is not None:
            raise OptionError(f"{user} does not take the option {name}. Leave it out.")


OPTION_FIELDS = {option.name: option for option in fields(Options)}


def _has_no_effect(name: str, value: Any) -> bool:
    if folded(name) == "method":  # Gurobi's is a number
        return not math.isnan(_real(value))
    return option_name(name) not in OPTION_FIELDS and only_tunes(name)


def without_tuning(given: Mapping[str, Any]) -> dict[str, Any]:
    """Warns of other solvers' options that only tune their own search."""
    kept = {name: value for name, value in given.items() if not _has_no_effect(name, value)}
    if unused := [str(name) for name in given if name not in kept]:
        logging.getLogger("pyomo.avp").warning(
            "These options tune another solver, and have no effect here: %s.", ", ".join(unused)
        )
    return kept


def unknown_option(name: str, known: Iterable[str] = OPTION_FIELDS) -> OptionError:
    """Another solver's name is offered only if none of ours is as near."""
    if remedy := remedy_for(name):
        return OptionError(f"Option {name!r} is another solver's, and has no equal here. {remedy}.")
    is_ours = name == folded(name) and get_close_matches(name, list(known), 1, 0.8)
    other = None if is_ours else nearest_other(name)
    hint = suggestion(str(name), known) if other is None else f"Did you mean {other!r}?"
    return OptionError(f"Unknown option {name!r}. {hint}")


def parse_options(given: Mapping[str, Any]) -> Options:
    """Validate options by name. `None` stands for the default."""
    values: dict[str, Any] = {}
    weaker: dict[str, Any] = {}
    spelled: dict[str, str] = {}
    for name, value in without_tuning(given).items():
        if (known := option_name(name)) not in OPTION_FIELDS:
            raise unknown_option(name)
        is_borrowed = known != name
        if value is None or (is_borrowed and known in _DEFAULT_AT_MINUS_ONE and _real(value) == -1):
            continue
        try:
            parsed = OPTION_FIELDS[known].metadata["parse"](value)
        except ValueError as cause:
            raise OptionError(f"Option {name}={value!r} {cause}") from None
        if folded(name) in GIVING_WAY:
            weaker[known] = parsed
            continue
        if values.setdefault(known, parsed) != parsed:
            raise OptionError(
                f"Options {spelled[known]} and {name}={value!r} both set {known}. Give only one."
            )
        spelled[known] = f"{name}={value!r}"
    return Options(**weaker | values)
