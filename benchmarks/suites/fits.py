"""Convex fits, beside HiGHS on an expert's formulation."""

import os
import tempfile
from unittest.mock import patch

import highspy
import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

import pyomo_avp
from pyomo_avp.modeling.resolving import memory

from ..contenders import timed


def _highs(cost, matrix, rows, bounds, solver):
    """The time that HiGHS takes, and the optimum."""
    lp, matrix, highs = highspy.HighsLp(), sp.csc_array(matrix), highspy.Highs()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, (lp.row_lower_, lp.row_upper_), (lp.col_lower_, lp.col_upper_) = (
        cost,
        rows,
        bounds,
    )
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    for option in {"output_flag": False, "threads": 1, "solver": solver, "presolve": "off"}.items():
        highs.setOptionValue(*option)
    highs.passModel(lp)
    return timed(highs.run)[0], highs.getInfo().objective_function_value


def _data(random, rows, columns):
    X = random.normal(size=(rows, columns))
    return X, X @ random.normal(size=columns) + random.laplace(size=rows)


def _problem(X, y, low, high, penalty):
    """Σ max(low · r, high · r) + penalty · |β|, with r = y − Xβ."""
    rows, columns = X.shape
    return pyomo_avp.Problem(
        c=np.r_[np.zeros(columns), np.full(rows, (high + low) / 2)],
        d=np.r_[np.full(columns, penalty), np.full(rows, (high - low) / 2)],
        A=sp.hstack([sp.csr_array(X), sp.eye_array(rows)], format="csr"),
        b=y,
    )


def least_deviations(rows, columns):
    return _problem(*_data(np.random.default_rng(0), rows, columns), -1, 1, 0)


def _regression(X, y, low, high, penalty):
    """Our time, and the dual's."""
    rows, columns = X.shape
    seconds, result = timed(pyomo_avp.solve, _problem(X, y, low, high, penalty))
    sides, bounds = (
        np.outer([-penalty, penalty], np.ones(columns)),
        np.outer([low, high], np.ones(rows)),
    )
    peer, value = min(_highs(-y, X.T, sides, bounds, solver) for solver in ("ipm", "simplex"))
    assert result.status == "optimal" and np.isclose(result.objective, -value, rtol=1e-6)
    return seconds, peer


def _pursuit(random, rows, columns):
    """min |x| with Ax = b, for a sparse x: our time, and the least on the split LP or its dual."""
    A, ones, free = random.normal(size=(rows, columns)), np.ones(columns), np.full(rows, np.inf)
    b = A[:, : rows // 10] @ random.normal(size=rows // 10)
    seconds, result = timed(pyomo_avp.solve, pyomo_avp.Problem(d=ones, A=A, b=b))
    both = np.r_[ones, ones]
    split = both, np.c_[A, -A], (b, b), (0 * both, np.inf * both)
    dual = -b, A.T, (-ones, ones), (-free, free)
    peer, value = min(_highs(*lp, solver) for lp in (split, dual) for solver in ("ipm", "simplex"))
    assert result.status == "optimal" and np.isclose(result.objective, abs(value), rtol=1e-6)
    return seconds, peer


def _dot(numbers, variables):
    return pyo.quicksum(a * v for a, v in zip(numbers, variables.values()))


def _from_pyomo(native, by_hand, peer, value):
    """Our time without the reading, the peer's, and a remark on the reading."""
    read, reading = memory.read_model, 0.0

    def timed_read(*arguments):  # within the solve: two readings can differ by more than the rest
        nonlocal reading
        reading, program = timed(read, *arguments)
        return program

    with patch.object(memory, "read_model", timed_read):
        seconds, results = timed(pyo.SolverFactory("avp_sla").solve, native)
    assert pyo.check_optimal_termination(results) and np.isclose(native.cost(), value, rtol=1e-6)
    with tempfile.TemporaryDirectory() as folder:
        writing = timed(by_hand.write, os.path.join(folder, "hand.lp"))[0]
    return (
        seconds - reading,
        peer,
        f"; read in {reading:.1f} s, against the LP writer's {writing:.1f} s",
    )


def _cvar(random, scenarios, assets):
    losses, share = random.normal(-0.01, 0.1, (scenarios, assets)), 1 / (0.05 * scenarios)
    native, by_hand = models = pyo.ConcreteModel(), pyo.ConcreteModel()
    for m in models:
        m.w, m.level = pyo.Var(range(assets), bounds=(0, None)), pyo.Var()
        m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
        excess = [_dot(row, m.w) - m.level for row in losses.tolist()]
        if m is native:
            tail = [pyomo_avp.maximum(e, 0) for e in excess]
        else:
            m.tail = tail = pyo.Var(range(scenarios), bounds=(0, None))
            m.rows, tail = (
                pyo.Constraint(range(scenarios), rule=lambda m, i, e=excess: m.tail[i] >= e[i]),
                tail.values(),
            )
        m.cost = pyo.Objective(expr=m.level + share * sum(tail))
    matrix = np.block([[losses.T, -np.ones((assets, 1))], [np.ones(scenarios), 0]])
    rows = np.r_[np.zeros(assets), 1], np.r_[np.full(assets, np.inf), 1]
    bounds = np.r_[np.zeros(scenarios), -np.inf], np.r_[np.full(scenarios, share), np.inf]
    peer, value = _highs(np.r_[np.zeros(scenarios), -1], matrix, rows, bounds, "simplex")
    return _from_pyomo(native, by_hand, peer, -value)


def _chebyshev(random, points, columns):
    X, y = _data(random, points, columns)
    native, by_hand = pyo.ConcreteModel(), pyo.ConcreteModel()
    native.b, by_hand.b, by_hand.t = pyo.Var(range(columns)), pyo.Var(range(columns)), pyo.Var()
    errors = [[_dot(x, m.b) - v for x, v in zip(X.tolist(), y.tolist())] for m in (native, by_hand)]
    native.cost = pyo.Objective(expr=pyomo_avp.maximum(map(abs, errors[0])))
    by_hand.rows = pyo.Constraint(
        range(points), [1, -1], rule=lambda m, i, s: s * errors[1][i] <= m.t
    )
    by_hand.cost = pyo.Objective(expr=by_hand.t)
    matrix, free = np.c_[np.r_[X, -X], np.ones(2 * points)], np.full(columns + 1, np.inf)
    rows = np.r_[y, -y], np.full(2 * points, np.inf)
    peer, value = _highs(np.r_[np.zeros(columns), 1], matrix, rows, (-free, free), "simplex")
    return _from_pyomo(native, by_hand, peer, value)


def tall(settings):
    random, shrink = np.random.default_rng(settings.seed), 10 if settings.quick else 1

    def hinge(rows, columns):
        X, y = _data(random, rows, columns)
        return _regression(X * np.sign(y)[:, None], np.ones(rows), 0, 1, 5)

    def deviations(*shape):
        return _regression(*_data(random, *shape), -1, 1, 0)

    for name, run, rows, columns in (
        ("Least absolute deviations", deviations, 20_000, 20),
        ("Least absolute deviations", deviations, 200_000, 20),
        (
            "Quantile regression with an L1 penalty",
            lambda *s: _regression(*_data(random, *s), -0.1, 0.9, 5),
            5000,
            100,
        ),
        ("Hinge loss with an L1 penalty", hinge, 10_000, 40),
        ("CVaR from Pyomo", lambda *shape: _cvar(random, *shape), 10_000, 50),
        ("Chebyshev fit from Pyomo", lambda *shape: _chebyshev(random, *shape), 20_000, 20),
        ("Basis pursuit", lambda *shape: _pursuit(random, *shape), 400, 2000),
    ):
        ours, peer, *remark = run(rows // shrink, columns)
        result = f"{peer / ours:.1f}× ({ours:.2f} s against {peer:.2f} s){''.join(remark)}"
        settings.progress(f"{name}: {result}")
        yield f"{name}, {rows // shrink:,} × {columns}", "HiGHS on the best formulation", result
