"""What the functions for models take: numbers, expressions, iterables, arrays and components."""

import numbers
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericValue

from ..core.errors import ModelError


def is_indexed(value: Any) -> bool:
    return isinstance(value, IndexedComponent) and value.is_indexed()


def is_array(value: Any) -> bool:
    numpy = sys.modules.get("numpy")  # whoever has an array has imported it
    return numpy is not None and isinstance(value, numpy.ndarray)


def is_several(value: Any) -> bool:
    return is_indexed(value) or (
        isinstance(value, Iterable) and not isinstance(value, NumericValue | Mapping | str)
    )


def members(given: Any) -> Iterable[Any]:
    """Of an array, an indexed component or another iterable. Anything else is its only member."""
    if is_array(given):
        return given.flat
    return given.values() if is_indexed(given) else given if is_several(given) else [given]


def numeric_arguments(name: str, given: Iterable[Any], remedy: str) -> list[Any]:
    arguments = []
    for value in given:
        if isinstance(value, numbers.Real) and value == value:
            arguments.append(value if type(value) in (int, float) else float(value))
        elif isinstance(value, NumericValue) and not is_indexed(value):
            arguments.append(value)
        else:
            raise ModelError(
                f"{name}() got {value}, a {type(value).__name__}. Pass numbers and numeric "
                f"expressions{remedy}."
            )
    return arguments


def broadcast(name: str, given: Sequence[Any], function: Callable[[list[Any]], Any]) -> Any:
    """The function of each tuple of cells, as a NumPy ufunc would give it."""
    import numpy as np
    from pyomo.core.expr.ndarray import NumericNDArray

    def as_array(value: Any) -> Any:
        if is_array(value) or is_indexed(value) or isinstance(value, list | tuple):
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
        result[index] = function([array[index] for array in together])
    if not any(isinstance(value, NumericValue) for value in result.flat):
        return result.astype(float)[()]
    # As in NumPy, the subclass passes on. The comparisons of Pyomo's make constraints.
    is_pyomos = any(isinstance(value, NumericNDArray) or is_indexed(value) for value in given)
    return (result.view(NumericNDArray) if is_pyomos else result)[()]
