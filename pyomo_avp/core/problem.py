"""The standard form, as plain validated data."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .arrays import Mask, Matrix, Vector, as_matrix, as_vector
from .errors import ProblemError
from .residual import Check, domain_miss, measure, row_misses, sizes_of

# The size that each axis of each array must have.
AXES = {
    "c": "n", "d": "n", "lower": "n", "upper": "n", "integer": "n", "b": "m", "p": "k",
    "A": "mn", "B": "mn", "H": "kn", "K": "kn", "Q": "nn",
}  # fmt: skip
NO_BOUND = {"lower": -np.inf, "upper": np.inf}
_COUNTS = {"n": "variables", "m": "equality rows", "k": "inequality rows"}


class Problem:
    """An absolute value program.

        minimise    c'x + d'|x| + x'Qx / 2
        subject to  Ax + B|x| = b          (m rows)
                    Hx + K|x| >= p         (k rows)
                    lower <= x <= upper    (n variables, integral where `integer` is true)

    Leave out what is absent: it is zero, or no bound. Matrices are dense or sparse, and stay so.
    A bound may be one number for all variables. The data is copied.
    """

    n: int
    m: int
    k: int
    c: Vector
    d: Vector
    A: Matrix
    B: Matrix
    b: Vector
    H: Matrix
    K: Matrix
    p: Vector
    lower: Vector
    upper: Vector
    integer: Mask
    Q: Matrix

    def __init__(
        self,
        *,
        c: Any = None,
        d: Any = None,
        A: Any = None,
        B: Any = None,
        b: Any = None,
        H: Any = None,
        K: Any = None,
        p: Any = None,
        lower: Any = None,
        upper: Any = None,
        integer: Any = None,
        Q: Any = None,
    ) -> None:
        values = (c, d, lower, upper, integer, b, p, A, B, H, K, Q)
        given = {name: value for name, value in zip(AXES, values, strict=True) if value is not None}
        arrays = {name: _convert(name, value) for name, value in given.items()}
        uniform: dict[str, float] = {
            name: arrays.pop(name)[0]
            for name in ("lower", "upper", "integer")
            if name in given and np.ndim(given[name]) == 0
        }
        sizes = _agreed_sizes(arrays)
        self.n, self.m, self.k = sizes["n"], sizes["m"], sizes["k"]
        for name, axes in AXES.items():
            shape = tuple(sizes[axis] for axis in axes)
            if name in arrays:
                setattr(self, name, arrays[name])
            elif len(shape) == 2:
                setattr(self, name, sp.csr_array(shape))
            else:
                setattr(self, name, np.full(shape, uniform.get(name, NO_BOUND.get(name, 0.0))))
        if not np.isin(self.integer, (0, 1)).all():
            raise ProblemError("integer must be a boolean mask over the variables, not indices.")
        self.integer = self.integer.astype(bool)

    def __repr__(self) -> str:
        return f"Problem(n={self.n}, m={self.m}, k={self.k})"

    def objective(self, x: Any) -> float:
        """The objective's value at x."""
        return check_point(self, as_point(x, self.n, "x")).objective

    def violation(self, x: Any) -> float:
        """The largest miss of a row, a bound or integrality at x."""
        return check_point(self, as_point(x, self.n, "x")).violation


def as_point(value: Any, n: int, name: str) -> Vector:
    point = as_vector(name, value)
    if point.size != n:
        raise ProblemError(f"{name} has {point.size} entries, but the problem needs {n}.")
    return point


@np.errstate(all="ignore")
def check_point(problem: Problem, x: Vector) -> Check:
    """The residual check, on the user's arrays."""
    w, integer = np.concatenate([x, np.abs(x)]), problem.integer
    size, groups = sizes_of(x, integer), []
    for plain, absolute, sides in (
        (problem.A, problem.B, (problem.b, problem.b)),
        (problem.H, problem.K, (problem.p, np.full(problem.k, np.inf))),
    ):
        activity = plain @ x + absolute @ w[x.size :]
        sizes = abs(plain) @ size + abs(absolute) @ size
        groups.append(row_misses(activity, sides, sizes, (plain, absolute), w, np.tile(integer, 2)))
    objective = problem.c @ x + problem.d @ w[x.size :] + x @ (problem.Q @ x) / 2
    return measure(objective, *groups, domain_miss(x, problem.lower, problem.upper, integer))


def _convert(name: str, value: Any) -> Matrix:
    if len(AXES[name]) == 2:
        return as_matrix(name, value)
    if name in NO_BOUND and isinstance(value, list | tuple):
        value = [NO_BOUND[name] if bound is None else bound for bound in value]
    return as_vector(name, value, NO_BOUND.get(name, 0.0))


def _agreed_sizes(arrays: dict[str, Matrix]) -> dict[str, int]:
    first: dict[str, tuple[str, int]] = {}
    for name, array in arrays.items():
        for axis, size in zip(AXES[name], array.shape, strict=True):
            other, expected = first.setdefault(axis, (name, size))
            if size != expected:
                raise ProblemError(
                    f"{name} has shape {array.shape}, which gives {size} {_COUNTS[axis]}, but "
                    f"{other} has shape {arrays[other].shape}, which gives {expected}. "
                    "Make them agree."
                )
    if "n" not in first:
        raise ProblemError("The problem is empty: it has no variables. Give c, d or a matrix.")
    return {axis: first[axis][1] if axis in first else 0 for axis in "nmk"}
