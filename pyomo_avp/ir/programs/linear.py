"""The LP, or convex QP, that an engine solves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Mask, Sparse, Vector, identity, stack_rows


@dataclass(frozen=True)
class Rows:
    """`lower <= matrix @ z <= upper`."""

    matrix: Sparse
    lower: Vector
    upper: Vector

    @property
    def count(self) -> int:
        return self.lower.size

    def selected(self, kept: Mask) -> "Rows":
        return Rows(self.matrix[kept], self.lower[kept], self.upper[kept])

    def joined(self, other: "Rows") -> "Rows":
        return Rows(
            stack_rows([self.matrix, other.matrix]),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `cost'z + z'hessian z / 2 + offset` over the rows and `lower <= z <= upper`.

    Its variables v are the columns z and then the rows' activities. `all_lower` and `all_upper`
    bound those.
    """

    cost: Vector
    rows: Rows
    lower: Vector
    upper: Vector
    hessian: Sparse | None = None
    offset: float = 0.0

    @property
    def width(self) -> int:
        return self.cost.size

    @cached_property
    def all_lower(self) -> Vector:
        return np.concatenate([self.lower, self.rows.lower])

    @cached_property
    def all_upper(self) -> Vector:
        return np.concatenate([self.upper, self.rows.upper])

    @cached_property
    def variables(self) -> Sparse:
        """The matrix that gives v from z."""
        return stack_rows([identity(self.width), self.rows.matrix])

    def extended(self, z: Vector) -> Vector:
        return np.concatenate([z, self.rows.matrix @ z])

    def bounded(self, lower: Vector, upper: Vector) -> "LinearProgram":
        width = self.width
        rows = Rows(self.rows.matrix, lower[width:], upper[width:])
        return LinearProgram(
            self.cost, rows, lower[:width], upper[:width], self.hessian, self.offset
        )

    def gradient(self, z: Vector) -> Vector:
        return self.cost if self.hessian is None else self.cost + self.hessian @ z

    def value(self, z: Vector) -> float:
        curved = 0.0 if self.hessian is None else z @ (self.hessian @ z) / 2
        return float(self.cost @ z + curved + self.offset)

    def restricted(self, kept: Mask) -> "LinearProgram":
        """The linear part on these variables. A row that is kept must keep its columns."""
        rows, columns = self.rows.selected(kept[self.width :]), kept[: self.width]
        rows = Rows(rows.matrix[:, columns], rows.lower, rows.upper)
        return LinearProgram(self.cost[columns], rows, self.lower[columns], self.upper[columns])

    def with_cost(self, cost: Vector) -> "LinearProgram":
        """The same feasible set under another, linear objective."""
        return replace(self, cost=cost, hessian=None, offset=0.0)
