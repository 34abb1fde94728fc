"""Squares and norms, as cones u² <= s·t on three columns each, with s and t nonnegative.

A sum of squares is Σ sᵢ with t = 1, and a norm is a column t >= Σ sᵢ. Tangents to one small cone
for each square close in far faster than tangents to the whole (Vielma and others, 2017).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Indices, Sparse, Vector, as_sparse, stack_rows, widened
from ..ir.programs.linear import LinearProgram, Rows

NO_CONES = np.zeros((0, 3), dtype=np.intp)


def ratios_at(cones: Indices, z: Vector) -> Vector:
    """u / t, which is where on its cone a point is."""
    u, _, t = z[cones.T]
    return np.where(t > 0, u / np.maximum(t, 1e-300), np.sign(u)).clip(-1e9, 1e9)


def cone_rows(cones: Indices, width: int, *entries: Vector | float) -> Rows:
    """One row for each cone: these multiples of u, s and t add up to zero or more."""
    count = len(cones)
    values = np.column_stack([np.broadcast_to(entry, count) for entry in entries])
    values = values / np.sqrt(np.abs(values).max(axis=1, keepdims=True))
    start = 3 * np.arange(count + 1)
    matrix = sp.csr_array((values.ravel(), cones.flatten(), start), shape=(count, width))
    matrix.eliminate_zeros()
    return Rows(matrix, np.zeros(count), np.full(count, np.inf))


def tangents(cones: Indices, width: int, ratios: Vector) -> Rows:
    """s − 2ρu + ρ²t >= 0 holds on the cone for any ρ, as (u − ρt)² >= 0."""
    ratios = np.where(np.abs(ratios) < 3e-5, 0.0, ratios)  # an engine would drop a smaller square
    return cone_rows(cones, width, -2 * ratios, 1.0, ratios**2 * (1 + 1e-15))


def with_rows(lp: LinearProgram, parts: list[Rows]) -> LinearProgram:
    parts = [lp.rows, *parts]
    lower, upper = (np.concatenate([getattr(p, end) for p in parts]) for end in ("lower", "upper"))
    return replace(lp, rows=Rows(stack_rows([part.matrix for part in parts]), lower, upper))


def square_root(hessian: Sparse) -> Sparse:
    """F such that F'F is the matrix, or a little below it."""
    diagonal, counts = hessian.diagonal(), np.diff(hessian.indptr)
    alone, linked = np.flatnonzero((counts == 1) & (diagonal > 0)), np.flatnonzero(counts > 1)
    values, vectors = np.linalg.eigh(hessian[linked][:, linked].toarray())
    kept = values > 1e-9 * values.max(initial=0.0)
    dense = np.zeros((kept.sum(), diagonal.size))
    dense[:, linked] = (vectors[:, kept] * np.sqrt(values[kept] * (1 - 1e-9))).T
    dense[np.abs(dense) < 1e-14 * np.abs(dense).max(initial=0.0)] = 0.0
    return stack_rows([sp.diags_array(np.sqrt(diagonal.clip(0))).tocsr()[alone], as_sparse(dense)])


def with_objective_as_cones(lp: LinearProgram, root: Sparse) -> tuple[LinearProgram, Indices]:
    """|Fz|² / 2 as Σ sᵢ / 2 with u = Fz. The new columns are u, s and a one; the new rows, u's."""
    count, width = root.shape[0], lp.width + 2 * root.shape[0] + 1
    links = widened(sp.hstack([root, -sp.eye_array(count)], format="csr"), width)
    rows = replace(lp.rows, matrix=widened(lp.rows.matrix, width))
    u, zeros = lp.width + np.arange(count), np.zeros(count)
    linear = LinearProgram(
        np.concatenate([lp.cost, zeros, zeros + 0.5, [0.0]]),
        rows.joined(Rows(links, zeros, zeros)),
        np.concatenate([lp.lower, zeros - np.inf, zeros, [1.0]]),
        np.concatenate([lp.upper, zeros + np.inf, zeros + np.inf, [1.0]]),
        offset=lp.offset,
    )
    return linear, np.column_stack([u, u + count, np.full(count, width - 1)])
