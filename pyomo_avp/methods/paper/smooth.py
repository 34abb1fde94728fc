"""Smoothing: |x| becomes √(x² + ν), Ipopt solves the NLP, and ν shrinks tenfold each round.

The paper's plain version fails when the smoothed rows have no solution, or outnumber the variables.
So the rows are elastic here, and after each ν one LP solves the sign pattern that Ipopt reached.
The relaxation gives the bound and nothing else: every point comes from the smoothed path.
"""

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector, as_sparse
from ...core.problem import Problem
from ...core.status import Reason, Stopped
from ...engines.checked import CheckedLp
from ...engines.ipopt import NlpPoint, load_cyipopt, solve_nlp
from ..relaxation import bound_by_relaxation
from ..search import Search
from .standard_view import StandardView

_ROUNDS = 20
_PAPER_GAP = 1e-3  # the plain version stops within this of the bound
_STILL = 1e-7  # a point that moves less than this has settled
_SETTLED = 1e-3  # and so has one that moves by this share, when an LP supplies the last digits
_DIVERGED = 1e12
# The price of a slack, as a share of the relaxation's largest multiplier. A higher one makes the
# rows stiff, and traps the path in a local minimum; it is raised when it proves too low.
_FIRST_PENALTY, _PENALTY_GROWTH = 0.8, 3.0
_IPOPT_ITERATIONS = 300


class SmoothedNlp:
    """(P) with |x| smoothed, over (x, slacks). Each slack eases one side of a row, at a price."""

    def __init__(self, problem: Problem, nu: float, penalty: float | None) -> None:
        n, m, k = problem.n, problem.m, problem.k
        self.nu, self.penalty, self._n = nu, penalty or 0.0, n
        self._c, self._d = problem.c, problem.d
        linear = sp.vstack([as_sparse(problem.A), as_sparse(problem.H)], format="csr")
        self._absolute = sp.vstack([as_sparse(problem.B), as_sparse(problem.K)], format="csr")
        if penalty is not None:
            eased = sp.eye_array(m + k, format="csc")
            linear = sp.hstack([linear, eased, -eased[:, :m]], format="csr")
        self._linear, slacks = linear, linear.shape[1] - n
        self.lower = np.concatenate([problem.lower, np.zeros(slacks)])
        self.upper = np.concatenate([problem.upper, np.full(slacks, np.inf)])
        self.row_lower = np.concatenate([problem.b, problem.p])
        self.row_upper = np.concatenate([problem.b, np.full(k, np.inf)])
        # One complex matrix holds both sets of coefficients on their joint pattern.
        widened = self._absolute.copy()
        widened.resize(linear.shape)
        self._entries = (linear + 1j * widened).tocoo()

    def _smooth(self, x: Vector) -> Vector:
        return np.sqrt(x[: self._n] ** 2 + self.nu)

    def objective(self, x: Vector) -> float:
        n = self._n
        return self._c @ x[:n] + self._d @ self._smooth(x) + self.penalty * x[n:].sum()

    def gradient(self, x: Vector) -> Vector:
        slope = self._c + self._d * x[: self._n] / self._smooth(x)
        return np.concatenate([slope, np.full(x.size - self._n, self.penalty)])

    def constraints(self, x: Vector) -> Vector:
        return self._linear @ x + self._absolute @ self._smooth(x)

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self._entries.row, self._entries.col

    def jacobian(self, x: Vector) -> Vector:
        entries = self._entries
        return entries.data.real + entries.data.imag * (x / np.sqrt(x**2 + self.nu))[entries.col]

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return np.arange(self._n), np.arange(self._n)

    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector:
        """The diagonal (d + B'λ + K'μ) ν / (x² + ν)^1.5."""
        return (factor * self._d + multipliers @ self._absolute) * self.nu / self._smooth(x) ** 3

    def start(self, x: Vector) -> Vector:
        """x, with the slacks that make every row hold."""
        point = np.concatenate([x, np.zeros(self.lower.size - self._n)])
        short = self.row_lower - self.constraints(point)
        point[self._n :] = np.concatenate([short, -short]).clip(0)[: point.size - self._n]
        return point


def solve_smooth(search: Search, start: Vector) -> None:
    load_cyipopt()
    form, options = search.form, search.options
    search.iterations = 0
    _, relaxed = bound_by_relaxation(search)
    if not form.lp.width:
        search.offer(np.zeros(0))
    if search.proved or not form.lp.width:
        return
    view, plain = StandardView(form), options.smoothing == "plain"
    prices = np.abs(form.lp.cost if relaxed.y is None or not relaxed.y.any() else relaxed.y)
    penalty = _FIRST_PENALTY * (prices.max(initial=0.0) or 1.0)
    nlp = SmoothedNlp(view.problem, options.nu, None if plain else penalty)
    pattern = None if plain else search.open(form.lp)
    x = view.variables(form.columns(start))
    point = NlpPoint(nlp.start(x))

    for _ in range(_ROUNDS if options.max_iterations is None else options.max_iterations):
        point = solve_nlp(nlp, point, search.clock, max_iter=_IPOPT_ITERATIONS)
        search.iterations += 1
        previous, x = x, np.nan_to_num(point.x[: x.size])
        feasible = _offer(search, view.columns(x), pattern)
        search.clock.check()
        if search.proved or (plain and search.objective - search.bound < _PAPER_GAP):
            return
        size, moved = np.abs(x).max(), np.abs(x - previous).max()
        settled = search.iterations > 1 and moved <= _STILL + (0 if plain else _SETTLED) * size
        if settled and feasible:
            return
        nlp.nu /= 10
        if not size < _DIVERGED * (1 + np.abs(previous).max()):
            # The slacks were too cheap, or the problem is unbounded.
            nlp.penalty *= _PENALTY_GROWTH
            x, point = previous, NlpPoint(nlp.start(previous))
        elif settled and not plain:
            # Settled outside the rows: raise their price, and start again away from any kink.
            nlp.penalty, nlp.nu = _PENALTY_GROWTH * nlp.penalty, options.nu
            point = NlpPoint(nlp.start(x + search.random.normal(size=x.size) * (0.1 + np.abs(x))))
    raise Stopped(Reason.ITERATION_LIMIT)


def _offer(search: Search, z: Vector, pattern: CheckedLp | None) -> bool:
    """Offer z, and the best point of its sign pattern. Returns whether either is feasible."""
    feasible = search.offer(z)
    if pattern is not None:
        region = search.form.pattern(z)
        pattern.set_bounds(region.floor, region.ceiling)
        verdict = pattern.solve()
        if verdict.z is not None and verdict.ray is not None:
            feasible |= search.offer_ray(verdict.z, verdict.ray)
        elif verdict.z is not None:
            feasible |= search.offer(verdict.z)
    return feasible
