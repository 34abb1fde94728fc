"""Smoothing on a linear model: |x| becomes √(x² + ν).

The paper's plain version fails when the smoothed rows have no solution, or outnumber the variables.
So the rows are elastic here, and after each ν one LP solves the sign pattern that Ipopt reached.
The relaxation gives the bound and nothing else: every point comes from the smoothed path.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector, as_sparse
from ...core.problem import Problem
from ...engines.checked import CheckedLp
from ...engines.nlp.ipopt import Binding, linear_binding
from ...engines.nlp.nlp_protocol import Ending, Nlp, NlpPoint
from ..search.main_search import MainSearch
from ..tree.relaxation import bound_by_relaxation
from .continuation import Next, follow
from .standard_view import StandardView

_PAPER_GAP = 1e-3  # the plain version stops within this of the bound
_STILL = 1e-7  # a point that moves less than this has settled
_SETTLED = 1e-3  # and so has one that moves by this share, when an LP supplies the last digits
# A point has diverged if it grows by this factor in one round, or by less if Ipopt was not done.
_DIVERGED, _DIVERGING = 1e12, 1e3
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


class _ElasticPath:
    def __init__(self, search: MainSearch, binding: Binding, start: Vector, penalty: float) -> None:
        form, self._search, self.binding = search.form, search, binding
        self._view, self._plain = StandardView(form), search.options.smoothing == "plain"
        price = None if self._plain else penalty
        self._nlp = SmoothedNlp(self._view.problem, search.options.nu, price)
        self._pattern = None if self._plain else search.open(form.lp)
        self._x, self._rounds = self._view.variables(form.columns(start)), 0
        self.start = NlpPoint(self._nlp.start(self._x))

    def smoothed(self, nu: float) -> tuple[Nlp, dict[str, Any]]:
        self._nlp.nu = nu
        return self._nlp, {"max_iter": _IPOPT_ITERATIONS}

    def arrive(self, point: NlpPoint) -> Next:
        search, nlp, plain, previous = self._search, self._nlp, self._plain, self._x
        search.iterations = self._rounds = self._rounds + 1
        self.start, x = point, np.nan_to_num(point.x[: previous.size])
        self._x, feasible = x, _offer(search, self._view.columns(x), self._pattern)
        search.clock.check()
        if search.proved or (plain and search.objective - search.bound < _PAPER_GAP):
            return Next.STOP
        size, moved = np.abs(x).max(), np.abs(x - previous).max()
        settled = self._rounds > 1 and moved <= _STILL + (0 if plain else _SETTLED) * size
        if settled and feasible:
            return Next.STOP
        growth = _DIVERGED if plain or point.ending is Ending.CONVERGED else _DIVERGING
        if not size < growth * (1 + np.abs(previous).max()):
            # The slacks were too cheap, or the problem is unbounded.
            nlp.penalty, nlp.nu = _PENALTY_GROWTH * nlp.penalty, nlp.nu / 10
            self._x, self.start = previous, NlpPoint(nlp.start(previous))
        elif settled and not plain:
            # Settled outside the rows: raise their price, and start again away from any kink.
            nlp.penalty, nlp.nu = _PENALTY_GROWTH * nlp.penalty, search.options.nu
            away = x + search.random.normal(size=x.size) * (0.1 + np.abs(x))
            self.start = NlpPoint(nlp.start(away))
            return Next.RESTART
        return Next.SHRINK


def solve_smooth(search: MainSearch, start: Vector) -> None:
    binding, lp = linear_binding(), search.form.lp
    search.iterations = 0
    _, relaxed = bound_by_relaxation(search)
    if not lp.width:
        search.offer(np.zeros(0))
    if search.proved or not lp.width:
        return
    prices = np.abs(lp.cost if relaxed.y is None or not relaxed.y.any() else relaxed.y)
    penalty = _FIRST_PENALTY * (prices.max(initial=0.0) or 1.0)
    follow(_ElasticPath(search, binding, start, penalty), search.options, search.clock)


def _offer(search: MainSearch, z: Vector, pattern: CheckedLp | None) -> bool:
    """Offer z, and the best point of its sign pattern. Returns whether either is feasible."""
    feasible = search.offer(z)
    if pattern is not None:
        region = search.form.pattern(z)
        pattern.set_bounds(region.lower, region.upper)
        verdict = pattern.solve()
        if verdict.z is not None and verdict.ray is not None:
            feasible |= search.offer_ray(verdict.z, verdict.ray)
        elif verdict.z is not None:
            feasible |= search.offer(verdict.z)
    return feasible
