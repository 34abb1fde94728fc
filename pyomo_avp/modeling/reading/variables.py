"""The bounds and domains of Pyomo's variables."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.kernel.variable import IVariable

from ...core.arrays import Vector
from ...ir.builder.keys import Interval
from ...ir.graph.term_graph import Domain, Range, Variables
from .inspecting import is_whole_domain
from .refusals import refusal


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
    return is_whole_domain(variable), Domain(str(variable.domain), listed)


def describe(origins: list[Any]) -> Variables:
    variables, known = Variables(origins), dict[int, tuple[bool, Domain | None]]()
    for key, variable in enumerate(origins):
        domain = getattr(variable, "_domain", variable)  # `pyomo.kernel` has none to share
        if (found := known.get(id(domain))) is None:
            found = known[id(domain)] = _domain_of(variable)
        is_numeric = found[1] is None or found[1].ranges is not None
        lower, upper = bounds_of(variable) if is_numeric else (-math.inf, math.inf)
        variables.lower.append(lower)
        variables.upper.append(upper)
        variables.integer.append(found[0])
        if found[1] is not None:
            variables.domains[key] = found[1]
    return variables


def require_plain(origins: list[Any]) -> None:
    for variable in origins:
        if variable.ctype not in (pyo.Var, IVariable, pyo.BooleanVar):
            raise refusal(variable, "it is not a plain variable. Discretise the model first")


def current_values(origins: list[Any]) -> Vector:
    """NaN for a variable without a usable value."""
    values = np.array([variable.value for variable in origins], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)
