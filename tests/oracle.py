"""Answers by enumeration, in exact arithmetic where possible. Nothing here uses the package.

An answer is a number: the optimum, inf when infeasible, or -inf when unbounded.
"""

import itertools
import math
from fractions import Fraction

import numpy as np


def _pivot(table, basis, row, column):
    table[row] = [value / table[row][column] for value in table[row]]
    for other, entries in enumerate(table):
        if other != row and (factor := entries[column]):
            table[other] = [a - factor * b if b else a for a, b in zip(entries, table[row])]
    basis[row] = column


def _bland(table, basis, columns):
    """Minimise the last row over these columns. Returns False if that is unbounded."""
    while (column := next((j for j in columns if table[-1][j] < 0), None)) is not None:
        rows = [i for i in range(len(basis)) if table[i][column] > 0]
        if not rows:
            return False
        row = min(rows, key=lambda i: (table[i][-1] / table[i][column], basis[i]))
        _pivot(table, basis, row, column)
    return True


def exact_lp(cost, rows):
    """min cost'x over x >= 0 and rows (a, b) that mean a'x >= b."""
    n, m = len(cost), len(rows)
    table = [
        [Fraction(v) for v in (*(-float(a) for a in row), *np.eye(m)[i], -1, -float(side))]
        for i, (row, side) in enumerate(rows)
    ]
    table.append([Fraction(float(c)) for c in cost] + [Fraction(0)] * (m + 2))
    basis, artificial = list(range(n, n + m)), n + m
    if any(side > 0 for _, side in rows):
        table.append([Fraction(j == artificial) for j in range(n + m + 2)])
        _pivot(table, basis, min(range(m), key=lambda i: table[i][-1]), artificial)
        _bland(table, basis, range(n + m + 1))
        if table.pop()[-1]:
            return math.inf
        if artificial in basis:
            row = basis.index(artificial)
            _pivot(table, basis, row, next(j for j in range(n + m) if table[row][j]))
    return float(-table[-1][-1]) if _bland(table, basis, range(n + m)) else -math.inf


def free_lp(cost, rows):
    """The same with x free."""
    return exact_lp([*cost, *-cost], [([*a, *-a], b) for a, b in rows])


def _face_qp(Q, cost, rows):
    """A convex QP over x >= 0: its optimum is the only minimiser on the span of some face."""
    n = len(cost)
    if exact_lp(np.zeros(n), rows) == math.inf:
        return math.inf
    cone = [(a, 0) for a, _ in rows] + [(sign * q, 0) for q in Q for sign in (1, -1)]
    if exact_lp(cost, cone) == -math.inf:
        return -math.inf
    G = np.array([a for a, _ in rows] + list(np.eye(n)))
    h = np.array([b for _, b in rows] + [0] * n)
    best = math.inf
    for size in range(n + 1):
        for active in map(list, itertools.combinations(range(len(h)), size)):
            kkt = np.block([[Q, G[active].T], [G[active], np.zeros((size, size))]])
            if abs(np.linalg.det(kkt)) > 1e-6:
                x = np.linalg.solve(kkt, np.concatenate([-cost, h[active]]))[:n]
                if (G @ x >= h - 1e-9).all():
                    best = min(best, cost @ x + x @ Q @ x / 2)
    return best


def by_sign_patterns(data):
    """The answer for the keywords of a dense `Problem`. Integer variables must be bounded."""
    c, d, A, B, b, H, K, p, lower, upper = (
        data[name] for name in ("c", "d", "A", "B", "b", "H", "K", "p", "lower", "upper")
    )
    n, Q = len(c), data.get("Q")
    integer = data.get("integer", np.zeros(n, dtype=bool))
    whole = [range(math.ceil(lower[j]), math.floor(upper[j]) + 1) for j in np.flatnonzero(integer)]
    best, free = math.inf, ~integer
    for values in itertools.product(*whole):
        fixed = np.zeros(n)
        fixed[integer] = values
        size = abs(fixed)
        offset = c @ fixed + d @ size + (0 if Q is None else fixed @ Q @ fixed / 2)
        for signs in map(np.array, itertools.product((1, -1), repeat=free.sum())):
            # x = fixed + S t with t >= 0
            S = np.eye(n)[:, free] * signs
            equal = list(zip(A @ S + B @ abs(S), b - A @ fixed - B @ size))
            rows = [*equal, *((-a, -side) for a, side in equal)]
            rows += zip(H @ S + K @ abs(S), p - H @ fixed - K @ size)
            rows += [(S[j], lower[j]) for j in np.flatnonzero(free & np.isfinite(lower))]
            rows += [(-S[j], -upper[j]) for j in np.flatnonzero(free & np.isfinite(upper))]
            cost = c @ S + d @ abs(S)
            if Q is None or not free.any():
                best = min(best, offset + exact_lp(cost, rows))
            else:
                best = min(best, offset + _face_qp(S.T @ Q @ S, cost + fixed @ Q @ S, rows))
    return best
