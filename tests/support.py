"""Checks and random cases that several test files share."""

import math
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from pyomo.core.expr.template_expr import GetItemExpression

ROOT = Path(__file__).parents[1]
SHAPES = [(50, 0, 100), (100, 0, 50), (100, 100, 30), (100, 20, 50), (20, 100, 50), (30, 30, 100)]
ENGINES = ["glpk", "highs", "auto"]


def seeds(usual):
    """The seeds of a property test. AVP_CASES sets their number for a long run."""
    return range(int(os.environ.get("AVP_CASES", usual)))


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def _entry(is_lenient, _node, at):
    key = tuple(at[1:]) if len(at) > 2 else at[1]
    return math.nan if is_lenient and key not in at[0] else pyo.value(at[0][key])


def _or_nan(apply, node, at):
    """Pyomo evaluates a function in a branch that is not taken, too."""
    try:
        return apply(node, at)
    except (ValueError, TypeError):
        return math.nan


@contextmanager
def evaluating_pieces(*, off_keys=True):
    """Pyomo 6.10 cannot evaluate `contrib.piecewise`, and none can compare the entry of `m.x[m.k]`.

    Solve outside this, as their users must. With `off_keys`, a table is NaN where it has no key,
    as it may be in a branch that is not taken.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(GetItemExpression, "_apply_operation", lambda *own: _entry(off_keys, *own))
        apply = UnaryFunctionExpression._apply_operation
        patch.setattr(
            UnaryFunctionExpression, "_apply_operation", lambda *own: _or_nan(apply, *own)
        )
        if "_apply_operation" not in vars(PiecewiseLinearExpression):
            patch.setattr(
                PiecewiseLinearExpression,
                "_apply_operation",
                lambda node, values: node.pw_linear_function(*values),
            )
        yield


def run_python(*arguments, **keywords):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **keywords,
    )


def status_of(answer):
    return {math.inf: "infeasible", -math.inf: "unbounded"}.get(answer, "optimal")


def objective_at(problem, x):
    return problem.c @ x + problem.d @ abs(x) + x @ (problem.Q @ x) / 2


def assert_feasible(problem, x, whole=True):
    room = 1e-6 + 1e-12 * abs(x).max(initial=0)
    assert (abs(problem.A @ x + problem.B @ abs(x) - problem.b) <= room).all()
    assert (problem.H @ x + problem.K @ abs(x) >= problem.p - room).all()
    assert (problem.lower - 1e-9 <= x).all() and (x <= problem.upper + 1e-9).all()
    assert not whole or (x[problem.integer] % 1 == 0).all()


def assert_proves(problem, result, answer, label=None):
    assert result.status == status_of(answer), (label, answer, result)
    if answer < math.inf:
        assert_feasible(problem, result.x)
    if answer == -math.inf:
        far = result.x + 1000 * result.ray
        assert_feasible(problem, far, whole=False)
        assert objective_at(problem, far) < result.objective, label
    elif answer < math.inf:
        close = pytest.approx(answer, rel=2e-6, abs=2e-6)
        assert (result.objective, result.bound, objective_at(problem, result.x)) == (close,) * 3, (
            label
        )
        assert result.bound <= answer + 1e-8 * (1 + abs(answer)), label


def assert_honest(problem, result, answer, label=None):
    """For a run that may stop short: whatever it does claim is true."""
    if result.status in ("optimal", "infeasible", "unbounded"):
        assert_proves(problem, result, answer, label)
        return
    assert result.bound <= float(answer) + 1e-7 * (1 + min(abs(answer), 1e12)), label
    assert (result.x is not None) == (result.status == "feasible"), label
    if result.x is not None:
        assert_feasible(problem, result.x)


def small_problem(seed, *, integers=False, quadratic=False, with_root=False):
    """Keywords for a `Problem` with small whole numbers: degenerate, often with no optimum."""
    random = np.random.default_rng(seed)
    n = random.integers(1, 4 if quadratic else 5)
    m, k = random.integers(0, 3), random.integers(0, 4)

    def draw(*shape):
        return (random.integers(-2, 3, shape) * (random.random(shape) < 0.8)).astype(float)

    data = {"c": draw(n), "d": draw(n), "A": draw(m, n), "B": draw(m, n), "b": draw(m)}
    data |= {"H": draw(k, n), "K": draw(k, n), "p": draw(k)}
    bounded = random.choice([0.0, 0.5, 1.0])
    integer = random.random(n) < 0.5 * integers
    data["lower"] = np.where(
        integer | (random.random(n) < bounded), random.integers(-3, 2, n), -np.inf
    )
    data["upper"] = np.where(
        integer | (random.random(n) < bounded), random.integers(0, 4, n), np.inf
    )
    if integers:
        data["integer"] = integer
        data["p"] = data["p"] / 2
    if quadratic:
        factor = draw(random.integers(1, n + 1), n)
        data["Q"] = factor.T @ factor
        data |= {"root": factor} if with_root else {}
    return data


def as_model(problem):
    """A `Problem` written out as a Pyomo model with plain abs()."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(problem.n),
        bounds=lambda _, j: (float(problem.lower[j]), float(problem.upper[j])),
        domain=lambda _, j: pyo.Integers if problem.integer[j] else pyo.Reals,
    )
    x = list(model.x.values())
    sizes = [abs(variable) for variable in x]

    def row(linear, absolute):
        plain = sum(a * v for a, v in zip(linear.tolist(), x))
        return plain + sum(a * v for a, v in zip(absolute.tolist(), sizes) if a)

    Q = dense(problem.Q)
    squares = sum(float(Q[i, j]) / 2 * x[i] * x[j] for i, j in zip(*Q.nonzero()))
    model.cost = pyo.Objective(expr=row(problem.c, problem.d) + squares)
    model.rows = pyo.ConstraintList()
    for a, b, side in zip(dense(problem.A), dense(problem.B), problem.b.tolist()):
        model.rows.add((row(a, b), side))
    for h, k, side in zip(dense(problem.H), dense(problem.K), problem.p.tolist()):
        model.rows.add((side, row(h, k), None))
    return model


def solve_model(model, **options):
    """Solve with avp_sla, and return the termination condition as text."""
    return str(pyo.SolverFactory("avp_sla").solve(model, **options).solver.termination_condition)


def largest_violation(model):
    """Of the model's active constraints, by Pyomo's own evaluation."""
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return max((-min(row.lslack(), row.uslack()) for row in rows), default=0.0)


def outcome(model, **options):
    """The status, the objective and the bound of avp_sla. A point is loaded if there is one."""
    results = SolverFactory("avp_sla").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False, **options
    )
    if results.extra_info.status in ("optimal", "feasible"):
        results.solution_loader.load_solution()
    return str(results.extra_info.status), results.incumbent_objective, results.objective_bound


def assert_optimum(model, value, **options):
    """It has a time limit, so that a stall fails the test."""
    status, objective, _ = outcome(model, **{"time_limit": 30} | options)
    expected = "optimal", pytest.approx(value, rel=2e-6, abs=2e-6)
    assert (status, objective) == expected, (status, objective, value)
