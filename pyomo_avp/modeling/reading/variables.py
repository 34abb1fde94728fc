"""The bounds and domains of Pyomo's variables."""

import math
from operator import attrgetter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.kernel.variable import IVariable

from ...core.arrays import Vector
from ...ir.builder.keys import Interval
from ...ir.graph.term_graph import Domain, Range, Variables
from .inspecting import is_integer_domain
from .refusals import refusal

_SLOTS = attrgetter("_domain", "_lb", "_ub")


def bounds_of(variable: Any) -> Interval:
    if variable.is_logical_type():
        return 0, 1
    try:
        lower, upper = variable.bounds
    except (ValueError, TypeError) as cause:
        raise refusal(variable, f"its bounds cannot be evaluated: {cause}") from None
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise refusal(variable, f"its bounds are ({lower}, {upper}). Use finite ones, or None")
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _domain_of(variable: Any) -> tuple[bool, Domain | None]:
    """Whether it is integer, and its domain if bounds do not describe that."""
    if variable.is_logical_type() or variable.is_integer():
        return True, None
    if variable.is_continuous():
        return False, None
    ranges = list(variable.domain.ranges())
    is_closed = ranges and all(hasattr(part, "step") and all(part.closed) for part in ranges)
    listed = [Range(part.start, part.end, part.step) for part in ranges] if is_closed else None
    return is_integer_domain(variable), Domain(str(variable.domain), listed)


def describe(origins: list[Any]) -> Variables:
    """Pyomo's properties are slow, so neighbours with the same slots share one description."""
    found: list[tuple[float, float, bool, Domain | None]] = []
    domains, last = dict[int, tuple[bool, Domain | None]](), (None, None, None)
    for variable in origins:
        slots = _SLOTS(variable) if variable.__class__ is VarData else (variable, None, None)
        if slots[0] is last[0] and slots[1] is last[1] and slots[2] is last[2]:
            found.append(found[-1])
            continue
        if id((last := slots)[0]) not in domains:
            domains[id(slots[0])] = _domain_of(variable)
        integer, domain = domains[id(slots[0])]
        is_numeric = domain is None or domain.ranges is not None
        found.append(
            (*(bounds_of(variable) if is_numeric else (-math.inf, math.inf)), integer, domain)
        )
    lower, upper, integers, listed = map(list, zip(*found, strict=True) if found else [()] * 4)
    return Variables(origins, lower, upper, integers, {k: d for k, d in enumerate(listed) if d})


def require_plain(origins: list[Any]) -> None:
    for variable in {id(getattr(v, "_component", v)): v for v in reversed(origins)}.values():
        if variable.ctype not in (pyo.Var, IVariable, pyo.BooleanVar):
            raise refusal(variable, "it is not a plain variable. Discretise the model first")


def current_values(origins: list[Any]) -> Vector:
    """NaN for a variable without a usable value."""
    values = np.array([variable.value for variable in origins], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)
