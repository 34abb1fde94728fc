"""Mehrotra's interior-point method for a large convex QP, and the fallback for a small one.

With v = (z, Gz), each finite bound of v that is not an equality has a slack s and a multiplier λ.
The steps drive s·λ to zero, and eliminating both leaves the KKT matrix plus a diagonal.
"""

import numpy as np

from ..core.arrays import Vector
from ..core.linear import LinearProgram
from .quadratic import QuadraticEngine

_ITERATIONS = 80
_REGULARISATION = 1e-10


def _longest_step(values: Vector, steps: Vector) -> float:
    falling = steps < 0
    return float((-values[falling] / steps[falling]).min(initial=np.inf))


class InteriorEngine(QuadraticEngine):
    def _approximate(self, lp: LinearProgram) -> tuple[Vector, Vector] | None:
        kkt, width, matrix = self._kkt, lp.width, lp.rows.matrix
        low = np.concatenate([lp.lower, lp.rows.lower])
        high = np.concatenate([lp.upper, lp.rows.upper])
        total, fixed = low.size, low == high
        below, above = (np.flatnonzero(np.isfinite(end) & ~fixed) for end in (low, high))
        owner = np.concatenate([below, above])
        side = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        bound = np.concatenate([low[below], high[above]])
        moving = np.flatnonzero(~fixed | (kkt.signs < 0))
        block = kkt.matrix[moving][:, moving]

        v, y = np.clip(0.0, low, high), np.zeros(lp.rows.count)
        slack = np.maximum(side * (v[owner] - bound), 10.0)
        price = 100.0 / slack
        best: tuple[float, Vector, Vector] = (1e-4, v, y)
        found = False
        for _ in range(_ITERATIONS):
            self._clock.check()
            product = kkt.matrix @ np.concatenate([v[:width], -y])
            gradient = np.concatenate([product[:width] + lp.cost, y])
            dual_miss = np.where(fixed, 0.0, gradient - np.bincount(owner, side * price, total))
            row_miss = matrix @ v[:width] - v[width:]
            bound_miss = side * (v[owner] - bound) - slack
            mu = slack @ price / max(1, owner.size)
            misses = np.concatenate([dual_miss, row_miss, bound_miss / (1 + np.abs(bound))])
            error = max(mu, np.abs(misses).max()) / (1 + np.abs(lp.cost).max())
            if error < best[0]:
                best, found = (error, v[:width], y), True
            if not 1e-12 < error < 1e30:
                break
            weight = np.bincount(owner, price / slack, total) + _REGULARISATION
            give = np.where(fixed[width:], 0.0, 1 / weight[width:])  # of a row, per unit of force
            diagonal = np.concatenate([weight[:width], -give - _REGULARISATION])
            solve = kkt.factorise(block, diagonal[moving])

            target = np.zeros(owner.size)  # for s·λ: zero in the predictor, then centred
            for corrector in (False, True):
                push = (target - price * bound_miss) / slack - price
                force = np.bincount(owner, side * push, total) - dual_miss
                step = np.zeros(total)
                right = np.concatenate([force[:width], give * force[width:] - row_miss])
                step[moving] = solve(right[moving])
                y_step = -step[width:]
                step[width:] = give * (force[width:] - y_step)
                slack_step = side * step[owner] + bound_miss
                price_step = (target - price * slack_step) / slack - price
                reach = min(_longest_step(slack, slack_step), _longest_step(price, price_step))
                length = min(1.0, 0.99 * reach)
                if not corrector and owner.size:
                    ahead = (slack + length * slack_step) @ (price + length * price_step)
                    target = mu * (ahead / owner.size / mu) ** 3 - length * slack_step * price_step
            v, y = v + length * step, y + length * y_step
            slack, price = slack + length * slack_step, price + length * price_step
        return best[1:] if found else None
