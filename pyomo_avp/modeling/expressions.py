"""`maximum` and `minimum` for models. Python's own compare their arguments, and so cannot."""

import math
import numbers
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numeric_expr import (
    MaxExpression,
    MinExpression,
    NPV_MaxExpression,
    NPV_MinExpression,
)
from pyomo.core.expr.numvalue import NumericValue

from ..core.errors import ModelError


def maximum(*arguments: Any) -> Any:
    """The largest of several expressions, or of one iterable or indexed component of them.

    Among several arguments, NumPy arrays broadcast, as in `np.maximum`.
    """
    return _extremum("maximum", arguments, max, NPV_MaxExpression, MaxExpression)


def minimum(*arguments: Any) -> Any:
    """The smallest of several expressions, or of one iterable or indexed component of them."""
    return _extremum("minimum", arguments, min, NPV_MinExpression, MinExpression)


def _is_indexed(value: Any) -> bool:
    return isinstance(value, IndexedComponent) and value.is_indexed()


def _is_array(value: Any) -> bool:
    numpy = sys.modules.get("numpy")  # whoever has an array has imported it
    return numpy is not None and isinstance(value, numpy.ndarray)


def _broadcast(name: str, given: Any, *kind: Any) -> Any:
    import numpy as np
    from pyomo.core.expr.ndarray import NumericNDArray

    def as_array(value: Any) -> Any:
        if _is_array(value) or _is_indexed(value) or isinstance(value, list | tuple):
            return np.asarray(value)
        cell = np.empty((), dtype=object)
        cell[()] = value
        return cell

    arrays = list(map(as_array, given))
    try:
        together = np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise ModelError(f"{name}() got the shapes {shapes}, which do not broadcast.") from None
    result = np.empty(together[0].shape, dtype=object)
    for index in np.ndindex(result.shape):
        result[index] = _extremum(name, [array[index] for array in together], *kind)
    if not any(isinstance(value, NumericValue) for value in result.flat):
        return result.astype(float)[()]
    # As in NumPy, the subclass passes on. The comparisons of Pyomo's own make constraints.
    own = any(isinstance(value, NumericNDArray) or _is_indexed(value) for value in given)
    return (result.view(NumericNDArray) if own else result)[()]


def _extremum(name: str, given: Any, of_numbers: Any, fixed_node: Any, node: Any) -> Any:
    if len(given) > 1 and any(map(_is_array, given)):
        return _broadcast(name, given, of_numbers, fixed_node, node)
    if len(given) == 1 and _is_array(given[0]):
        given = given[0].flat
    elif len(given) == 1 and _is_indexed(given[0]):
        given = given[0].values()
    elif len(given) == 1 and not isinstance(given[0], NumericValue | Mapping | str):
        given = given[0] if isinstance(given[0], Iterable) else given
    arguments = []
    for value in given:
        if isinstance(value, numbers.Real) and value == value:
            arguments.append(value if type(value) in (int, float) else float(value))
        elif isinstance(value, NumericValue) and not _is_indexed(value):
            arguments.append(value)
        else:
            raise ModelError(
                f"{name}() got {value}, a {type(value).__name__}. Pass numbers and numeric "
                "expressions, either as several arguments or as one iterable."
            )
    if not arguments:
        raise ModelError(f"{name}() needs at least one argument, but got none.")
    # −inf never attains a maximum, which makes it a natural first value of a running one.
    idle = -of_numbers(-math.inf, math.inf)
    arguments = [v for v in arguments if isinstance(v, NumericValue) or v != idle] or [idle]
    symbolic = [value for value in arguments if isinstance(value, NumericValue)]
    if len(arguments) == 1 or not symbolic:
        return of_numbers(arguments)
    variable = any(value.is_potentially_variable() for value in symbolic)
    return (node if variable else fixed_node)(tuple(arguments))
