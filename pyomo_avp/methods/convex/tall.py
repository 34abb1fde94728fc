"""Solves a tall LP through its dual, max b'y with A'y = c, which has a row for each unknown.

A subsample shows the sign of most residuals, which fixes their yᵢ at an end. Only the rest are
solved for, and the signs are checked afterwards (Portnoy and Koenker, 1997).
"""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Vector, as_sparse
from ...core.clock import Clock
from ...engines.base import Claim, Engine, Outcome, Tolerances
from ...ir.programs.linear import LinearProgram, Rows
from .hinge_sums import Hinges, HingeView, is_tall

_SHRINK = 6  # from a problem to its subsample
_ROUNDS = 60
_MOST_FOR_SIMPLEX = 60  # unknowns; beyond that the interior-point method is quicker


@dataclass(frozen=True)
class _Solved:
    x: Vector
    y: Vector
    basic: Mask | None  # of the dual's columns and rows


class TallEngine(Engine):
    """It finds an optimum or fails. The other engines then tell infeasible from unbounded."""

    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        super().__init__(lp, clock, tolerances)
        self._lp, self._random, self._failed = lp, np.random.default_rng(0), False

    def solve(self, cutoff: float = np.inf) -> Claim:
        lp = self._lp.bounded(self._lower, self._upper).with_cost(self._cost)
        if self._failed or not is_tall(lp):
            return Claim(Outcome.FAILED)
        view = HingeView(lp)
        found = self._sifted(view.hinges, view.cost, view.of_bounds) if view.is_sound else None
        if found is None:
            self._failed = True
            return Claim(Outcome.FAILED)
        z, y = view.solution(found.x, found.y)
        return Claim(Outcome.OPTIMAL, lp.value(z), z, y)

    def _dual(self, hinges: Hinges, cost: Vector, start: _Solved | None = None) -> _Solved | None:
        from ...engines.highs import HighsEngine

        rows = Rows(sp.csr_array(as_sparse(hinges.matrix).T), cost, cost)
        dual = LinearProgram(-hinges.side, rows, hinges.low, hinges.high)
        with closing(HighsEngine(dual, self._clock, Tolerances(1e-9, 1e-9))) as engine:
            if start is not None:
                engine.start_near(start.y, start.basic)
            elif cost.size > _MOST_FOR_SIMPLEX:
                engine.use_interior_point()
            claim, basic = engine.solve(), engine.basic_variables()
        if claim.outcome is not Outcome.OPTIMAL or claim.z is None or claim.y is None:
            return None
        return _Solved(-claim.y, np.clip(claim.z, hinges.low, hinges.high), basic)

    def _sifted(self, hinges: Hinges, cost: Vector, kept: Mask) -> _Solved | None:
        """The rows that are `kept` stand in every subsample, with their own weight."""
        count, matrix = hinges.side.size, hinges.matrix
        # The signs that a subsample of m / s rows leaves open number about √(n m s).
        band = int(1.5 * np.sqrt(cost.size * count * _SHRINK))
        if count < 2 * band:
            return self._dual(hinges, cost)
        kept = kept | (np.isinf(hinges.low) & np.isinf(hinges.high))
        hard = ~kept & (np.isinf(hinges.low) | np.isinf(hinges.high))
        kept |= hard & (hard.sum() < band // 4)
        sample = np.flatnonzero(kept | (self._random.random(count) < 1 / _SHRINK))
        if 2 * sample.size > count:
            return self._dual(hinges, cost)
        weights = np.where(kept[sample], 1.0, (~kept).sum() / max((~kept[sample]).sum(), 1))
        guess = self._sifted(hinges.part(sample, weights), cost, kept[sample])
        if guess is None:
            return self._dual(hinges, cost)
        lengths = np.sqrt(np.asarray((matrix * matrix).sum(axis=1)).ravel()) + 1e-300
        residual, working = hinges.side - matrix @ guess.x, kept.copy()
        y = np.where(residual > 0, hinges.high, hinges.low)
        # Of hard rows that are missed, the worst are enough. The rest wait at their finite end.
        nearness = np.where(np.isinf(y), -np.abs(residual), np.abs(residual)) / lengths
        y, order = (
            np.where(np.isinf(y), np.clip(0.0, hinges.low, hinges.high), y),
            np.argsort(nearness),
        )
        working[sample[(guess.y != 0) & hard[sample]]] = True
        basic = np.zeros(count + cost.size, dtype=bool)
        for _ in range(_ROUNDS):
            working[order[:band]] = True
            rows, places = np.flatnonzero(working), np.append(working, np.ones(cost.size, bool))
            start = _Solved(guess.x, y[rows], basic[places]) if basic.any() else None
            found = self._dual(hinges.part(rows), cost - np.where(working, 0.0, y) @ matrix, start)
            if found is None:
                if working.all():
                    return None
                band *= 2
                continue
            residual = hinges.side - matrix @ found.x
            y[rows], basic[places] = found.y, False if found.basic is None else found.basic
            missed = np.where(residual > 0, y < hinges.high, y > hinges.low) & ~working
            wrong = np.flatnonzero(missed & (np.abs(residual) > self._tolerances.primal / 100))
            if not wrong.size:
                return replace(found, y=y)
            if wrong.size > band:  # the band was too narrow, and the point has run away
                band *= 2
            working[wrong[np.argsort(-np.abs(residual[wrong]))[:band]]] = True
        return None

    def _cost_changed(self, columns: Indices) -> None:
        self._failed = False

    def _bounds_changed(self, variables: Indices) -> None:
        self._failed = False

    def save(self) -> Any:
        """Every solve starts afresh."""

    def restore(self, basis: Any) -> None: ...

    def reset(self) -> None: ...
