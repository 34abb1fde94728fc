"""A model as HiGHS takes it. Without SciPy, so that a process of its own starts quickly."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import highspy
import numpy as np

if TYPE_CHECKING:
    from ..core.arrays import Mask, Vector
    from ..ir.programs.linear import LinearProgram

# HiGHS reads anything larger as infinite, which a cost or the wrong side of a bound must not be.
_INFINITY = 1e20
_SETTINGS = {"output_flag": False, "small_matrix_value": 1e-12, "threads": 1}


def fits(numbers: "Vector", lower: "Vector", upper: "Vector") -> bool:
    finite = (np.abs(numbers) < _INFINITY).all()
    return bool(finite and (lower < _INFINITY).all() and (upper > -_INFINITY).all())


@dataclass(frozen=True)
class HighsModel:
    arguments: tuple[Any, ...] | None  # of `passModel`; None if HiGHS would misread the numbers
    options: dict[str, Any]

    @classmethod
    def of(
        cls, lp: "LinearProgram", integer: "Mask | None" = None, offset: float = 0.0, **options: Any
    ) -> "HighsModel":
        matrix, rows = lp.rows.matrix, lp.rows
        if not (fits(lp.cost, lp.lower, lp.upper) and fits(matrix.data, rows.lower, rows.upper)):
            return cls(None, options)
        is_integer = np.zeros(lp.width) if integer is None else integer
        arguments = (
            lp.width, rows.count, matrix.nnz,
            int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), offset,
            lp.cost, lp.lower, lp.upper, rows.lower, rows.upper,
            matrix.indptr, matrix.indices, matrix.data, is_integer.astype(np.int32),
        )  # fmt: skip
        return cls(arguments, options)

    def loaded(self) -> Any:
        """A silent HiGHS that holds it, or None if that refuses the numbers."""
        if self.arguments is None:
            return None
        highs = highspy.Highs()
        for name, value in (_SETTINGS | self.options).items():
            highs.setOptionValue(name, value)
        return None if highs.passModel(*self.arguments) == highspy.HighsStatus.kError else highs
