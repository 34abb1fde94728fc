"""The LP interface on every engine, and the checks that stand between an engine and a method."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_avp.core.clock import Clock
from pyomo_avp.core.status import Stopped
from pyomo_avp.engines.base import Outcome, Tolerances
from pyomo_avp.engines.certificates import Certifier
from pyomo_avp.engines.checked import CheckedLp, WorkCounter
from pyomo_avp.engines.choice import engine_order, open_engine
from pyomo_avp.engines.highs import ModelStatus, obey
from pyomo_avp.engines.highs_model import HighsModel
from pyomo_avp.ir.programs.linear import LinearProgram, Rows
from pyomo_avp.kernel.build.runtime import Kernel
from pyomo_avp.kernel.engine import TableauEngine
from pyomo_avp.kernel.lp.lp_state import new_lp
from pyomo_avp.kernel.lp.proofs import proved_bound

every_engine = pytest.mark.parametrize(
    "name", ["glpk", "highs", partial(TableauEngine, Kernel(Clock()))]
)


def make_lp(cost, matrix, row_lower, row_upper, lower, upper):
    cost, row_lower, row_upper, lower, upper = (
        np.array(values, dtype=float) for values in (cost, row_lower, row_upper, lower, upper)
    )
    matrix = sp.csr_array(np.array(matrix, dtype=float).reshape(row_lower.size, cost.size))
    return LinearProgram(cost, Rows(matrix, row_lower, row_upper), lower, upper)


def random_lp(seed, height=30, width=50):
    random = np.random.default_rng(seed)
    matrix = random.uniform(-1, 1, (height, width)) * (random.random((height, width)) < 0.6)
    middle, below, above = (
        matrix @ random.random(width),
        *random.choice([0, 1, np.inf], (2, height)),
    )
    lower, upper = random.choice([0, -1], width), random.choice([1, 2], width)
    return make_lp(random.normal(size=width), matrix, middle - below, middle + above, lower, upper)


def by_scipy(lp):
    matrix, rows = lp.rows.matrix.toarray(), lp.rows
    sides = np.r_[rows.upper, -rows.lower]
    kept, bounds = np.isfinite(sides), np.c_[lp.lower, lp.upper]
    return linprog(lp.cost, np.r_[matrix, -matrix][kept], sides[kept], bounds=bounds).fun


def opened(name, lp, clock=None):
    return open_engine(name, lp, clock or Clock(), Tolerances())


@every_engine
@pytest.mark.parametrize("seed", range(5))
def test_changes_are_solved_from_the_last_basis(name, seed):
    lp = random_lp(seed)
    engine = opened(name, lp)
    claim = engine.solve()
    assert claim.value == pytest.approx(by_scipy(lp))
    assert Certifier(lp.rows.matrix).bound(lp, claim.y, claim.z, np.inf).bound == pytest.approx(
        claim.value
    )
    basis, cold = engine.save(), engine.pivots

    upper, column = lp.upper.copy(), np.minimum(claim.z - lp.lower, lp.upper - claim.z).argmax()
    upper[column] = claim.z[column] - 0.1
    engine.set_bounds(lp.all_lower, replace(lp, upper=upper).all_upper)
    assert engine.solve().value == pytest.approx(by_scipy(replace(lp, upper=upper)))
    cost = lp.cost + 0.05 * np.sin(np.arange(lp.width))
    engine.set_cost(cost)
    assert engine.solve().value == pytest.approx(by_scipy(replace(lp, upper=upper, cost=cost)))
    assert engine.pivots - cold < cold / 2

    engine.set_cost(lp.cost)
    engine.set_bounds(lp.all_lower, lp.all_upper)
    engine.restore(basis)
    before = engine.pivots
    assert engine.solve().value == pytest.approx(claim.value)
    assert engine.pivots - before < cold / 4  # a tableau has to pivot back
    assert engine.basic_variables().sum() == lp.rows.count


@every_engine
def test_infeasible_comes_with_a_farkas_ray(name):
    lp = make_lp([1, 1], [[1, 1], [1, -1], [1, 0]], [2, 2, -np.inf], [9, 9, 1], [0, -9], [9, 9])
    claim, certifier = opened(name, lp).solve(), Certifier(lp.rows.matrix)
    assert claim.outcome is Outcome.INFEASIBLE
    assert any(certifier.proves_infeasible(lp, sign * claim.y) for sign in (1, -1))


@every_engine
def test_unbounded_and_no_rows(name):
    unbounded = make_lp([-1, 0], [[1, -1]], [0], [1], [0, 0], [np.inf, np.inf])
    assert opened(name, unbounded).solve().outcome is Outcome.UNBOUNDED
    assert opened(name, make_lp([1, -1], [], [], [], [2, 0], [3, 5])).solve().value == -3


def test_glpk_moves_a_free_column_to_a_vertex():
    # Every x in [-1, 1] is optimal, and SLA stalls on x = 0.
    lp = make_lp([0, 1], [[1, 1], [-1, 1]], [0, 0], [np.inf] * 2, [-np.inf, 1], [np.inf] * 2)
    assert abs(opened("glpk", lp).solve().z[0]) == 1


@every_engine
def test_the_clock_stops_a_solve(name):
    with pytest.raises(Stopped):
        opened(name, random_lp(0), Clock(0)).solve()


def test_a_qp_is_solved_to_full_precision():
    # The point of x + y + z = 1, x, y, z >= 0 nearest to (1, 0.5, -1) is (0.75, 0.25, 0).
    lp = make_lp([-1, -0.5, 1], [[1, 1, 1]], [1], [1], [0] * 3, [np.inf] * 3)
    qp = replace(lp, hessian=sp.eye_array(3, format="csr"))
    claim = CheckedLp(qp, Clock(), "auto", WorkCounter()).solve()
    assert claim.z == pytest.approx([0.75, 0.25, 0], abs=1e-14)
    assert claim.y == pytest.approx([-0.25], abs=1e-14)


def test_no_multipliers_prove_more_than_the_optimum():
    lp, random = random_lp(1), np.random.default_rng(0)
    optimum, certifier, claim = by_scipy(lp), Certifier(lp.rows.matrix), opened("glpk", lp).solve()
    for noise in 10.0 ** np.arange(-12, 2):
        y = claim.y + noise * random.normal(size=claim.y.size)
        assert certifier.bound(lp, y, claim.z, np.inf).bound <= optimum + 1e-9
        assert not certifier.proves_infeasible(lp, y)


def diverged(lower, upper):
    """min x₀ >= 0 beside a x₁ = b x₂, twice. Multipliers of any size cancel in x₁ and x₂."""
    random = np.random.default_rng(0)
    for _ in range(300):
        a, b, twice = random.integers(1, 30, 3) / 10
        matrix = [[0, a, -b], [0, a * twice, -b * twice]]
        ends = np.array([lower, upper])[:, None] * [b, a]
        lp = make_lp([1, 0, 0], matrix, [0, 0], [0, 0], [0, *ends[0]], [1, *ends[1]])
        y = np.array([twice, -1]) * 10.0 ** random.integers(0, 80)
        yield lp, y, np.append(0, random.normal(size=2) * 10.0 ** random.integers(0, 45))


every_range = pytest.mark.parametrize(
    "ends", [(-np.inf, np.inf), (0, np.inf), (-1e9, 1e9), (1e9, 2e9), (-2e9, -1e9)]
)


@every_range
def test_a_diverged_engine_proves_no_more_than_the_optimum(ends):
    for lp, y, z in diverged(*ends):
        certifier = Certifier(lp.rows.matrix)
        assert certifier.bound(lp, y, z, np.inf).bound <= 1e-6
        assert not certifier.proves_infeasible(lp, y)


@every_range
def test_a_diverged_tableau_proves_no_more_than_the_optimum(ends):
    for lp, y, z in diverged(*ends):
        own = new_lp(lp, 1e-9, 2)
        own.nonbasic[:], own.table[-1, :3], own.resting[:] = [0, 3, 4], [0, *y], z
        assert proved_bound(own, own.ends, np.zeros((2, 3)), 1.0, 0, 0.0) <= 1e-6
        own.table[0, :3], own.basic[0] = [0, *y], 1
        assert proved_bound(own, own.ends, np.zeros((2, 3)), 0.0, 0, 1.0) <= 0


@pytest.mark.parametrize("hessian", [[[0.7, 0], [0, 2.3]], [[0.7, -0.7], [-0.7, 0.7]]])
def test_a_tangent_at_a_diverged_point_proves_no_more_than_the_optimum(hessian):
    lp = make_lp([-0.7, 0], [], [], [], [-np.inf, 0], [np.inf, 0 if hessian[0][1] else np.inf])
    lp, random = replace(lp, hessian=sp.csr_array(hessian)), np.random.default_rng(0)
    for size in 10.0 ** np.arange(0, 45, 0.1):
        z = size * random.uniform(1, 2) * np.ones(2)
        assert Certifier(lp.rows.matrix).bound(lp, np.zeros(0), z, np.inf).bound <= -0.35 + 1e-6


def test_false_certificates_are_refused():
    lp = make_lp([1, -1], [[1, -1]], [0], [np.inf], [0, 0], [np.inf, np.inf])  # the optimum is 0
    certifier, z = Certifier(lp.rows.matrix), np.zeros(2)
    assert certifier.bound(lp, np.array([1.0]), z, np.inf).bound == 0
    assert certifier.bound(lp, np.array([1 - 1e-7]), z, np.inf).bound == -np.inf
    for ray in ([0, 1], [1, 1], [1, 1 + 1e-7]):
        assert certifier.improving_ray(lp, np.array(ray, dtype=float), 0.0) is None


def test_an_engine_that_fails_is_replaced_by_the_next():
    # GLPK is never given an entry this large.
    lp, tally = make_lp([1], [[1e13]], [2e13], [np.inf], [0], [5]), WorkCounter()
    verdict = CheckedLp(lp, Clock(), "glpk", tally).solve()
    assert (verdict.outcome, verdict.bound) == (Outcome.OPTIMAL, pytest.approx(2))
    assert tally.retries > 0


def test_auto_chooses_by_size():
    def first(matrix, solver="auto"):
        rows, columns = (np.zeros(size) for size in matrix.shape)
        lp = LinearProgram(columns, Rows(sp.csr_array(matrix), rows, rows), columns, columns)
        return engine_order(lp, solver)[0]

    small, sparse = np.ones((50, 100)), sp.eye_array(5000)
    assert [first(small), first(sparse)] == ["glpk", "highs"]
    assert [first(small, "highs"), first(sparse, "glpk")] == ["highs", "glpk"]


def test_the_interior_point_method_of_highs_notices_a_stop():
    random, clock = np.random.default_rng(0), Clock()
    matrix = sp.csr_array(random.normal(size=(150, 400)))
    side = matrix @ random.random(400)
    lp = LinearProgram(random.random(400), Rows(matrix, side, side), np.zeros(400), np.ones(400))
    highs = HighsModel.of(lp, solver="ipm", run_crossover="off").loaded()
    obey(highs, clock)
    clock.interrupted = True
    highs.run()
    assert (
        highs.getModelStatus() == ModelStatus.kInterrupt and highs.getInfo().ipm_iteration_count < 2
    )
