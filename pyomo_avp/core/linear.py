"""The LP, or convex QP, that an engine solves."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Mask, Sparse, Vector, stack_rows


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
    """Minimise `cost'z + z'hessian z / 2 + offset` over the rows and `lower <= z <= upper`."""

    cost: Vector
    rows: Rows
    lower: Vector
    upper: Vector
    hessian: Sparse | None = None
    offset: float = 0.0

    @property
    def width(self) -> int:
        return self.cost.size

    def value(self, z: Vector) -> float:
        curved = 0.0 if self.hessian is None else z @ (self.hessian @ z) / 2
        return float(self.cost @ z + curved + self.offset)

    def with_cost(self, cost: Vector) -> "LinearProgram":
        """The same feasible set under another, linear objective."""
        return replace(self, cost=cost, hessian=None, offset=0.0)
