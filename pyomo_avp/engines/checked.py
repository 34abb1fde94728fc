"""An LP whose answers are proved. Methods use this, never an engine.

An engine's claim is passed on only with a certificate that holds for the LP's own data. Otherwise
the solve is repeated: from a fresh basis, with tighter tolerances, then on the other engines.
"""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Mask, Vector, with_values
from ..core.clock import Clock
from ..core.rounding import room, uncrossed
from ..core.tolerances import (
    CURVED_AGREEMENT,
    LP_AGREEMENT,
    PRIMAL,
    PROOF_ROUNDING,
    TIGHT_DUAL,
    TIGHT_PRIMAL,
    WORTH_CHECKING,
)
from ..ir.programs.linear import LinearProgram, Rows
from ..reductions.scaling import typical_unit
from .base import Claim, Engine, Outcome, Tolerances
from .certificates import Certifier
from .choice import EngineType, engine_order, is_small, open_engine, work_of
from .optimality import conditions_near

_TIGHT = Tolerances(TIGHT_PRIMAL, TIGHT_DUAL)
_FAR = 1e4  # an entry of a QP's point that earns a search for a ray; a bound, over its variable
_EXACT_ENTRIES = 10_000  # of a QP whose point is always made exact


@dataclass(frozen=True)
class Verdict:
    """What is proved about an LP. `bound` is valid whatever the outcome."""

    outcome: Outcome  # FAILED may still come with a point and a weaker bound
    bound: float = -np.inf
    z: Vector | None = None
    y: Vector | None = None
    reduced: Vector | None = None
    ray: Vector | None = None
    farkas: Vector | None = None  # of either sign, if an engine's ray proved the LP infeasible
    forgiven: float = 0.0  # rounding that a bound must lose before it may rule points out

    @property
    def prices(self) -> Vector:
        """The multiplier of each column's bound, then of each row's."""
        assert self.reduced is not None and self.y is not None
        return np.concatenate([self.reduced, self.y])


@dataclass
class WorkCounter:
    """What some LPs have cost."""

    solves: int = 0
    retries: int = 0
    work: float = 0.0  # an estimate that repeats exactly, in units of about a nanosecond


def _uncrossed(lp: LinearProgram) -> tuple[LinearProgram, bool]:
    """Also returns whether any bounds cross by more than rounding."""
    if not (lp.all_lower > lp.all_upper).any():
        return lp, False
    lp = lp.bounded(*uncrossed(lp.all_lower, lp.all_upper))
    return lp, bool((lp.all_lower > lp.all_upper).any())


class CheckedLp:
    def __init__(
        self,
        lp: LinearProgram,
        clock: Clock,
        lp_solver: str,
        counter: WorkCounter,
        *,
        primal_tol: float = Tolerances.primal,
        first: EngineType | None = None,
    ) -> None:
        """`first` is an engine of the caller's, to be tried before the libraries."""
        self.lp, self._crossed = _uncrossed(lp)
        self._is_resumed = False
        lp = self.lp
        self._clock, self._lp_solver, self.counter = clock, lp_solver, counter
        self._tolerances = Tolerances(primal=primal_tol)
        self._first, self._order = first, engine_order(lp, lp_solver)
        self._certifier = Certifier(lp.rows.matrix)
        sizes = lp.cost if lp.hessian is None else np.append(lp.cost, lp.hessian.diagonal())
        self._unit = typical_unit(sizes)  # engines see the objective divided by this
        self._engine = self._open(first or self._order[0], self._tolerances, lp)
        self._is_all_but_empty = False  # an engine has found no point, and no ray proves that
        self._cone: CheckedLp | None = None
        self._feasibility: CheckedLp | None = None

        self.expected_work = work_of(lp, lp.rows.count / 2)  # of the next solve
        # GLPK holds the interpreter's lock, and so does the Python around the others.
        self.frees_interpreter = not is_small(lp) and lp_solver != "glpk"

    def _open(self, name: str | EngineType, tolerances: Tolerances, lp: LinearProgram) -> Engine:
        return open_engine(name, self._in_units(lp), self._clock, tolerances)

    def _in_units(self, lp: LinearProgram) -> LinearProgram:
        unit = self._unit
        hessian = None if lp.hessian is None else with_values(lp.hessian, lp.hessian.data / unit)
        lp = LinearProgram(lp.cost / unit, lp.rows, lp.lower, lp.upper, hessian)
        return lp.bounded(lp.all_lower, np.maximum(lp.all_lower, lp.all_upper))

    def _auxiliary(self, lp: LinearProgram) -> "CheckedLp":
        return CheckedLp(
            lp,
            self._clock,
            self._lp_solver,
            self.counter,
            primal_tol=self._tolerances.primal,
            first=self._first,
        )

    def set_cost(self, cost: Vector) -> None:
        lp = self.lp
        self.lp = LinearProgram(cost, lp.rows, lp.lower, lp.upper, lp.hessian, lp.offset)
        if lp.hessian is None:
            self._unit = typical_unit(cost)
        self._engine.set_cost(cost / self._unit)

    def set_bounds(self, lower: Vector, upper: Vector) -> None:
        """On the columns, then the rows. The caller must not change the arrays afterwards."""
        self.lp, self._crossed = _uncrossed(self.lp.bounded(lower, upper))
        if not self._crossed:
            self._engine.set_bounds(self.lp.all_lower, self.lp.all_upper)

    def resume(self, lp: LinearProgram, clock: Clock, counter: WorkCounter) -> None:
        """In a later run, on an LP with the same matrix."""
        self._clock, self.counter, self._is_resumed = clock, counter, True
        self._engine.resume(clock)
        if lp.cost is not self.lp.cost:
            self.set_cost(lp.cost)
        self.lp = lp
        self.set_bounds(lp.all_lower, lp.all_upper)

    def rest(self) -> None:
        """Until `resume`."""
        self._engine.rest()
        self._close_auxiliaries()

    def _close_auxiliaries(self) -> None:
        for auxiliary in (self._cone, self._feasibility):
            if auxiliary is not None:
                auxiliary.close()
        self._cone = self._feasibility = None

    def save(self) -> Any:
        return self._engine.save()

    def restore(self, basis: Any) -> None:
        self._engine.restore(basis)

    def start_near(self, z: Vector, basic: Mask | None = None) -> None:
        self._engine.start_near(z, basic)

    def basic_variables(self) -> Mask | None:
        return self._engine.basic_variables()

    def close(self) -> None:
        self._engine.close()
        self._close_auxiliaries()

    def solve(self, cutoff: float = np.inf, *, careful: bool = False) -> Verdict:
        """Solve, or stop as soon as the optimum is proved to be at least `cutoff`.

        `careful` skips to the tight tolerances, for a point that the original problem refused.
        """
        lp = self.lp
        if self._crossed:
            return Verdict(Outcome.INFEASIBLE, np.inf)
        self._clock.check()
        self.counter.solves += 1
        if not lp.width:
            return self._without_columns()
        best, self._is_all_but_empty = Verdict(Outcome.FAILED), False
        # A little past the cutoff, so that the recomputed bound still reaches it.
        stop = (cutoff + LP_AGREEMENT * (1 + abs(cutoff)) - lp.offset) / self._unit
        with closing(self._attempts(careful)) as engines:
            for engine in engines:
                pivots, claim = engine.pivots, engine.solve(stop)
                self.expected_work = work_of(lp, engine.pivots - pivots)
                self.counter.work += self.expected_work
                verdict = self._judge(claim, cutoff)
                if lp.hessian is not None:
                    verdict = self._made_exact(claim, verdict, cutoff)
                if verdict.outcome is not Outcome.FAILED:
                    return self._without_far_bounds(verdict) if careful else verdict
                if verdict.bound > best.bound or (best.z is None and verdict.bound == best.bound):
                    best = verdict if verdict.z is not None else replace(verdict, z=best.z)
                self.counter.retries += 1
                self._is_all_but_empty |= claim.outcome is Outcome.INFEASIBLE
                stop = np.inf
        return best

    def _attempts(self, careful: bool) -> Generator[Engine, None, None]:
        if not careful:
            yield self._engine
        if not careful and self._is_resumed:  # its factors have seen many updates
            self._engine.restore(self._engine.save())
            yield self._engine
        if not careful and self.lp.hessian is None:
            self._engine.reset()
            yield self._engine
        fresh = [(name, _TIGHT) for name in self._order]
        if not careful:
            fresh += [(name, self._tolerances) for name in self._order[self._first is None :]]
        for name, tolerances in fresh:
            with closing(self._open(name, tolerances, self.lp)) as engine:
                yield engine
        if self._is_all_but_empty:  # then its points are those that miss it by rounding
            lp = self.lp
            more = 2 * room(np.abs([lp.all_lower, lp.all_upper]))
            wider = lp.bounded(lp.all_lower - more[0], lp.all_upper + more[1])
            with closing(self._open(self._order[0], self._tolerances, wider)) as engine:
                yield engine

    def _without_far_bounds(self, verdict: Verdict) -> Verdict:
        """An engine that measures from a bound of 1e6 leaves its rounding in the point."""
        lp = self.lp
        if verdict.outcome is not Outcome.OPTIMAL or verdict.z is None or lp.hessian is not None:
            return verdict
        v = lp.extended(verdict.z)
        ends, size = np.array([lp.all_lower, lp.all_upper]), 1 + np.abs(v)
        far = np.isfinite(ends) & (np.abs(ends - v) > _FAR * size)
        if not far.any():
            return verdict
        near = lp.bounded(*np.where(far, [v - size, v + size], ends))
        with closing(self._open(self._order[0], _TIGHT, near)) as engine:
            claim = engine.solve()
        fits = claim.z is not None and self._certifier.miss(lp, claim.z) < self._certifier.miss(
            lp, verdict.z
        )
        return replace(verdict, z=claim.z) if fits and claim.outcome is Outcome.OPTIMAL else verdict

    def _made_exact(self, claim: Claim, verdict: Verdict, cutoff: float) -> Verdict:
        """Move a QP's interior point onto an optimum, if that is cheap or nothing else served."""
        lp, hessian = self.lp, self.lp.hessian
        assert hessian is not None
        small = lp.rows.matrix.nnz + hessian.nnz <= _EXACT_ENTRIES
        wanted = verdict.outcome is Outcome.FAILED or (small and verdict.outcome is Outcome.OPTIMAL)
        if not wanted or claim.z is None or claim.y is None:
            return verdict
        conditions = conditions_near(self._in_units(lp), claim.z, claim.y)
        with closing(
            CheckedLp(conditions, self._clock, self._lp_solver, WorkCounter())
        ) as auxiliary:
            found = auxiliary.solve(careful=True).z
        if found is None:
            unproved = verdict.outcome is Outcome.FAILED and verdict.z is None
            other = self._judge_no_optimum(Claim(Outcome.UNBOUNDED)) if unproved else verdict
            return verdict if other.outcome is Outcome.FAILED else other
        exact = self._judge(replace(claim, z=found[: lp.width], y=found[lp.width :]), cutoff)
        return verdict if exact.outcome is Outcome.FAILED else exact

    def _without_columns(self) -> Verdict:
        rows, nothing = self.lp.rows, np.zeros(0)
        if self._certifier.miss(self.lp, nothing) > self._tolerances.primal:
            return Verdict(Outcome.INFEASIBLE, np.inf)
        return Verdict(Outcome.OPTIMAL, self.lp.offset, nothing, np.zeros(rows.count), nothing)

    def _judge(self, claim: Claim, cutoff: float) -> Verdict:
        if claim.outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
            return self._judge_no_optimum(claim)
        lp, z = self.lp, claim.z
        if z is None or claim.y is None or z.size != lp.width or claim.y.size != lp.rows.count:
            return Verdict(Outcome.FAILED)
        value = lp.value(z)
        if not np.isfinite(value):
            return Verdict(Outcome.FAILED)
        if lp.hessian is not None and np.abs(z).max() > _FAR:
            # A regularised QP solver stops far out along a ray and calls that optimal.
            other = self._judge_no_optimum(Claim(Outcome.UNBOUNDED))
            if other.outcome is not Outcome.FAILED:
                return other
        agreement = LP_AGREEMENT if lp.hessian is None else CURVED_AGREEMENT
        wanted = min(cutoff, value - agreement * (min(1.0, self._unit) + abs(value)))
        proof = self._certifier.bound(lp, claim.y * self._unit, z, wanted)
        if proof.bound >= cutoff:
            return Verdict(Outcome.CUTOFF, proof.bound)
        if claim.outcome is Outcome.CUTOFF or not self._certifier.miss(lp, z) <= WORTH_CHECKING:
            return Verdict(Outcome.FAILED, proof.bound, forgiven=proof.forgiven)
        rounding = PROOF_ROUNDING * proof.size
        agree = proof.bound > -np.inf and proof.bound >= wanted - rounding
        # A point below a proved bound owes that to missed rows, and another solve may do better.
        agree = agree and value >= proof.bound - 2 * PRIMAL * (1 + abs(value)) - rounding
        outcome = Outcome.OPTIMAL if agree else Outcome.FAILED
        return Verdict(outcome, proof.bound, z, proof.y, proof.reduced, forgiven=proof.forgiven)

    def _proves_infeasible(self, ray: Vector | None) -> bool:
        # An engine that finds an impossible row before its first pivot gives no ray.
        rays = [self._certifier.impossible_row(self.lp)] if ray is None else [ray, -ray]
        return any(self._certifier.proves_infeasible(self.lp, ray) for ray in rays)

    def _judge_no_optimum(self, claim: Claim) -> Verdict:
        """Infeasible needs a Farkas ray. Unbounded needs a point and an improving ray."""
        lp = self.lp
        if claim.outcome is Outcome.INFEASIBLE and self._proves_infeasible(claim.y):
            return Verdict(Outcome.INFEASIBLE, np.inf, farkas=claim.y)
        if lp.hessian is None and not lp.cost.any():
            return Verdict(Outcome.FAILED)
        # With no objective, the dual simplex method ends on a point or on a Farkas ray.
        if self._feasibility is None:
            self._feasibility = self._auxiliary(lp.with_cost(np.zeros(lp.width)))
        self._feasibility.set_bounds(lp.all_lower, lp.all_upper)
        found = self._feasibility.solve()
        if found.outcome is Outcome.INFEASIBLE:
            return found
        ray = self._improving_ray() if found.z is not None else None
        return Verdict(Outcome.FAILED if ray is None else Outcome.UNBOUNDED, z=found.z, ray=ray)

    def _improving_ray(self) -> Vector | None:
        """The steepest direction in a unit box that no row or bound ever blocks."""
        lp = self.lp
        lower, upper = -1.0 * (lp.lower == -np.inf), 1.0 * (lp.upper == np.inf)
        if np.isfinite(lp.lower).all() and np.isfinite(lp.upper).all():
            return None
        if self._cone is None:
            rows = Rows(
                lp.rows.matrix, np.full(lp.rows.count, -np.inf), np.full(lp.rows.count, np.inf)
            )
            if lp.hessian is not None:
                flat = lp.hessian[np.flatnonzero(np.diff(lp.hessian.indptr))]
                flat = (flat / abs(flat).max(axis=1).toarray().reshape(-1, 1)).tocsr()
                rows = rows.joined(Rows(flat, np.zeros(flat.shape[0]), np.zeros(flat.shape[0])))
            self._cone = self._auxiliary(LinearProgram(lp.cost, rows, lower, upper))
        self._cone.set_cost(lp.cost)
        all_lower, all_upper = self._cone.lp.all_lower.copy(), self._cone.lp.all_upper.copy()
        all_lower[: lp.all_lower.size] = np.concatenate(
            [lower, np.where(np.isinf(lp.rows.lower), -np.inf, 0)]
        )
        all_upper[: lp.all_lower.size] = np.concatenate(
            [upper, np.where(np.isinf(lp.rows.upper), np.inf, 0)]
        )
        self._cone.set_bounds(all_lower, all_upper)
        for careful in (False, True):
            found = self._cone.solve(careful=careful)
            if found.z is None or found.y is None:
                continue
            # What the gain would change by, if each row were moved by its own rounding.
            error = np.abs(found.y) @ (abs(self._cone.lp.rows.matrix) @ np.abs(found.z))
            if (ray := self._certifier.improving_ray(lp, found.z, error)) is not None:
                return ray
        return None
