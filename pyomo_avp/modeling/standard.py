"""The standard form as an abstract Pyomo model, whose data is a `.dat` file."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import SumExpression


def _row_entries(matrix: Any) -> dict[int, list[tuple[int, float]]]:
    """The nonzeros of each row. A default other than zero makes every entry count."""
    rows = defaultdict(list)
    for (i, j), value in matrix.items() if matrix.default() else matrix.sparse_items():
        if value:
            rows[i].append((j, value))
    return rows


def _build_rows(model: Any) -> None:
    x = model.x
    for linear, absolute, side, rows in (
        (model.A, model.B, model.b, model.equality),
        (model.H, model.K, model.p, model.inequality),
    ):
        plain, inside = _row_entries(linear), _row_entries(absolute)
        for i in side:
            # An explicit node keeps an empty row a constraint, and not a Python truth value.
            terms = [a * x[j] for j, a in plain[i]] + [a * abs(x[j]) for j, a in inside[i]]
            body = SumExpression(terms or [0])
            rows[i] = (side[i], body, side[i] if rows is model.equality else None)


def _objective(model: Any) -> Any:
    x = model.x
    # A zero in c stays, so that every variable is part of the model and gets a value.
    cost = sum(model.c[j] * x[j] for j in x) + sum(model.d[j] * abs(x[j]) for j in x if model.d[j])
    rows = _row_entries(model.Q).items()
    return cost + sum(q / 2 * x[i] * x[j] for i, row in rows for j, q in row)


def standard_model() -> Any:
    """min c'x + d'|x| + x'Qx / 2 subject to Ax + B|x| = b, Hx + K|x| >= p and bounds on x."""
    model = pyo.AbstractModel(name="absolute value program")
    model.n = pyo.Param(within=pyo.NonNegativeIntegers)
    model.m = pyo.Param(within=pyo.NonNegativeIntegers, default=0)
    model.k = pyo.Param(within=pyo.NonNegativeIntegers, default=0)
    model.N, model.M, model.P = (pyo.RangeSet(size) for size in (model.n, model.m, model.k))
    N, M, P = model.N, model.M, model.P
    for names, sets in (
        ("cd", [N]), ("b", [M]), ("p", [P]), ("AB", [M, N]), ("HK", [P, N]), ("Q", [N, N]),
    ):  # fmt: skip
        for name in names:
            model.add_component(name, pyo.Param(*sets, within=pyo.Reals, default=0))
    model.lower = pyo.Param(N, within=pyo.Any, default=-math.inf)
    model.upper = pyo.Param(N, within=pyo.Any, default=math.inf)
    model.integer = pyo.Param(N, within=pyo.Binary, default=0)

    model.x = pyo.Var(N, domain=_domain, bounds=_bounds)
    model.objective = pyo.Objective(rule=_objective)
    model.equality = pyo.Constraint(M)
    model.inequality = pyo.Constraint(P)
    model.build_rows = pyo.BuildAction(rule=_build_rows)
    return model


def _domain(model: Any, j: int) -> Any:
    return pyo.Integers if model.integer[j] else pyo.Reals


def _bounds(model: Any, j: int) -> tuple[float, float]:
    return model.lower[j], model.upper[j]
