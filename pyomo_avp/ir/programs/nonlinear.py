"""A nonlinear problem as the user stated it.

It is linear in w = (x, t): the variables x, and one value t for each node. A node applies an
operation to one or two arguments, which are affine in x and in nodes of a lower depth.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ...core.arrays import Indices, Mask, Vector
from ...core.residual import Check, domain_miss, measure
from .linear import Rows
from .program import Affine

ABS, HINGE, MAX = KINKS = "abs", "hinge", "max"
PRODUCT, QUOTIENT, POWER = "times", "rdivide", "power"

# The smooth operations go by CasADi's names, which for the functions are Pyomo's too.
FUNCTIONS: dict[str, Any] = {
    "exp": np.exp, "log": np.log, "log10": np.log10, "sqrt": np.sqrt,
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh,
}  # fmt: skip
_UNARY: dict[str, Any] = FUNCTIONS | {ABS: np.abs, HINGE: lambda e: np.maximum(e, 0.0)}
_BINARY: dict[str, Any] = {
    PRODUCT: np.multiply,
    QUOTIENT: np.divide,
    POWER: np.power,
    MAX: np.maximum,
}


@dataclass(frozen=True)
class Batch:
    """Nodes with one operation, none of which depends on another."""

    operation: str
    columns: slice  # in w
    arguments: tuple[Affine, ...]


@dataclass(frozen=True)
class NonlinearProgram:
    """Minimise the cost over the rows and bounds, with 0 <= a ⊥ b >= 0 for each pair of sides."""

    lower: Vector
    upper: Vector
    operation: Vector  # of each node, as text. The nodes are in order of depth, then of this.
    depth: Indices
    first: Affine  # argument of each node
    second: Affine  # zero where there is none
    cost: Affine  # one expression
    rows: Rows
    sides: Affine  # a, b, a, b, ...

    @property
    def n(self) -> int:
        return self.lower.size

    @property
    def width(self) -> int:
        return self.n + self.depth.size

    @property
    def integer(self) -> Mask:
        return np.zeros(self.n, dtype=bool)

    @cached_property
    def batches(self) -> list[Batch]:
        names, batches = self.operation, []
        changes = np.flatnonzero((names[1:] != names[:-1]) | (np.diff(self.depth) != 0)) + 1
        for start, stop in pairwise([0, *changes.tolist(), names.size] if names.size else []):
            used = (self.first, self.second)[: 1 + (names[start] in _BINARY)]
            arguments = tuple(part.selected(slice(start, stop)) for part in used)
            columns = slice(self.n + start, self.n + stop)
            batches.append(Batch(str(names[start]), columns, arguments))
        return batches

    def extend(self, x: Vector) -> Vector:
        """w. A node outside its domain is NaN or infinite."""
        w, operations = np.concatenate([x, np.zeros(self.depth.size)]), _UNARY | _BINARY
        for batch in self.batches:
            w[batch.columns] = operations[batch.operation](*(a.at(w) for a in batch.arguments))
        return w

    def misses(self, w: Vector) -> tuple[Vector, Vector]:
        """How far each row and then each pair is from holding, and the size of its terms."""
        rows, activity = self.rows, self.rows.matrix @ w
        nearer = self.sides.at(w).reshape(-1, 2).min(axis=1)
        sizes = (abs(self.sides.matrix) @ np.abs(w)).reshape(-1, 2).max(axis=1)
        return (
            np.r_[np.maximum(rows.lower - activity, activity - rows.upper), np.abs(nearer)],
            np.r_[abs(rows.matrix) @ np.abs(w), sizes],
        )

    def check(self, x: Vector) -> Check:
        w = self.extend(x)
        if not np.isfinite(w).all():
            return Check(np.inf, np.inf, np.inf)
        bounds = domain_miss(x, self.lower, self.upper, self.integer)
        return measure(self.cost.at(w)[0], self.misses(w), bounds)
