"""The options, declared and validated once for Pyomo, arrays and the command line."""

import math
import numbers
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any

from .errors import OptionError, suggestion

Parser = Callable[[Any], Any]
_NO_LIMIT = 1e20  # SCIP's infinity; those of the others are larger

# The names that GLPK, HiGHS, CBC, SCIP, Gurobi, CPLEX and Pyomo have for our options.
OTHER_NAMES = {
    "rel_gap": (
        "mipgap", "mip_gap", "mip_rel_gap", "ratioGap", "ratio", "limits/gap",
        "mip_tolerances_mipgap", "epgap",
    ),
    "abs_gap": (
        "mip_abs_gap", "allowableGap", "allow", "limits/absgap", "MIPGapAbs", "absmipgap",
        "mip_tolerances_absmipgap", "epagap",
    ),
    "time_limit": ("tmlim", "seconds", "sec", "limits/time", "TimeLimit", "tilim"),
    "threads": ("Threads", "parallel/maxnthreads", "lp/threads"),
    "seed": ("Seed", "random_seed", "randomSeed", "randomCbcSeed", "randomization/randomseedshift"),
}  # fmt: skip


def _folded(name: Any) -> str:
    """Most of those solvers ignore case, and CPLEX's names are written with dots or spaces too."""
    return str(name).lower().replace(".", "_").replace(" ", "_")


_OPTION_NAMES = {
    _folded(other): name_here for name_here, others in OTHER_NAMES.items() for other in others
}


# These set the threads or the seed of a solver's LPs, so they give way to those of its search.
_OF_LP_SOLVER = {"lp/threads", "randomseed"}
_DEFAULT_AT_MINUS_ONE = {"seed", "threads", "time_limit"}  # under another solver's name
_CBC_MODES = 100  # CBC's threads=102 is two threads, in its repeatable mode


def option_name(name: Any) -> Any:
    return _OPTION_NAMES.get(_folded(name), name)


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
    rel_gap: float = _option(1e-6, _nonnegative, "gap that counts as closed, relative")
    abs_gap: float = _option(1e-6, _nonnegative, "gap that counts as closed, absolute")
    feasibility_tol: float = _option(1e-6, _positive, "largest violation of a row")
    strict_gap: float = _option(1e-5, _positive, "least amount by which a strict inequality holds")
    seed: int = _option(0, _count, "seed of every random choice")
    threads: int | None = _option(
        None, _threads, "threads of the search (default, or 0: the cores, at most 8)"
    )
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


OPTION_FIELDS = {option.name: option for option in fields(Options)}


def parse_options(given: Mapping[str, Any]) -> Options:
    """Validate options by name. `None` stands for the default."""
    values: dict[str, Any] = {}
    of_lps: dict[str, Any] = {}
    spelled: dict[str, str] = {}
    for name, value in given.items():
        if (known := option_name(name)) not in OPTION_FIELDS:
            raise OptionError(f"Unknown option {name!r}. {suggestion(str(name), OPTION_FIELDS)}")
        is_borrowed = known != name
        if value is None or (is_borrowed and known in _DEFAULT_AT_MINUS_ONE and _real(value) == -1):
            continue
        try:
            parsed = OPTION_FIELDS[known].metadata["parse"](value)
        except ValueError as cause:
            raise OptionError(f"Option {name}={value!r} {cause}") from None
        if _folded(name) in _OF_LP_SOLVER:
            of_lps[known] = parsed
            continue
        if values.setdefault(known, parsed) != parsed:
            raise OptionError(
                f"Options {spelled[known]} and {name}={value!r} both set {known}. Give only one."
            )
        spelled[known] = f"{name}={value!r}"
    return Options(**of_lps | values)
