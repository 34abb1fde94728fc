"""Newton's method on the active constraints of an LP (Fletcher and Sainz de la Maza, 1989).

With a the terms' arguments, y their values and λ their multipliers, a step minimises
g′dz + dz′Q dz / 2 + Σ λ f″ da² / 2 subject to the active rows, da = A dz and y + dy = f + f′ da.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Mask, Vector, entry_rows, within
from ...core.tolerances import ROUNDING, SETTLED, STATIONARY
from ...ir.programs.linear import LinearProgram
from .linearisation import Expansion, Linearisation

_MOST_STEPS = 12
_DAMPING = 1e-11  # relative. It keeps the equations regular where the optimum is not unique.
_CONVERGED = 1e-8  # a step that is shorter, relative, leaves an error of about its square
_TO_POLE = 0.9  # the share of the way to a domain's edge that a step may go
_AT_EDGE = 1e-9


@dataclass(frozen=True)
class KktPoint:
    z: Vector
    prices: Vector  # the multipliers of the LP's columns, and then of its rows
    is_stationary: bool  # whether each has the sign of its bound


class _System:
    """The unknowns are dz, da, and the multipliers of the active variables, of da and of dy."""

    def __init__(self, lp: LinearProgram, terms: Linearisation, z: Vector) -> None:
        self._lp, self._terms, self._count = lp, terms, terms.owner.size
        self._variables = lp.variables.tocoo()
        self._curved = (sp.csr_array((lp.width,) * 2) if lp.hessian is None else lp.hessian).tocoo()
        self._sizes = 1 + np.abs(z)
        self._weight = max(float(np.abs(lp.gradient(z) * self._sizes).max(initial=0.0)), 1e-30)
        self._row_sizes = abs(lp.variables) @ self._sizes

    def solved(
        self,
        z: Vector,
        found: Expansion,
        weights: Vector,
        is_active: Mask,
        misses: Vector,
        is_held: Mask,
    ) -> tuple[Vector, Vector, Vector, float] | None:
        """dz, the prices, the terms' multipliers, and the curvature along the step."""
        terms, variables, curved, width = self._terms, self._variables, self._curved, z.size
        arguments, values, each = terms.of_arguments, terms.of_values, np.arange(self._count)
        first = np.cumsum([width, self._count, is_active.sum(), self._count, terms.count])
        place, taken = first[1] + np.cumsum(is_active) - 1, is_active[variables.row]
        slopes, bends = (
            np.where(is_held, 0.0, a)
            for a in (found.slopes, weights[terms.owner] * found.curvatures)
        )
        sides = [
            (place[variables.row[taken]], variables.col[taken], variables.data[taken]),
            (first[2] + entry_rows(arguments), arguments.indices, arguments.data),
            (first[2] + each, width + each, is_held - 1.0),
            (first[3] + entry_rows(values), values.indices, values.data),
            (first[3] + terms.owner, width + each, -slopes),
        ]
        of_arguments = terms.sizes(z) + terms.units
        of_values = np.abs(found.values) + np.bincount(
            terms.owner, np.abs(slopes) * of_arguments, terms.count
        )
        primal = _DAMPING * self._weight / np.append(self._sizes, of_arguments) ** 2
        dual = np.concatenate([self._row_sizes[is_active], of_arguments, of_values])
        diagonal = np.append(primal, -(ROUNDING * dual**2 + 1e-300) / self._weight)
        parts = [
            *sides,
            *((columns, rows, entries) for rows, columns, entries in sides),
            (curved.row, curved.col, curved.data),
            (width + each, width + terms.partner, bends),
            (np.arange(first[-1]), np.arange(first[-1]), diagonal),
        ]
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        scale = np.append(self._sizes, of_arguments)
        scale = np.append(scale, self._weight / np.where(dual > 0, dual, 1.0))
        entries = entries * scale[rows] * scale[columns]
        nothing = np.zeros(self._count)
        side = [
            -self._lp.gradient(z),
            nothing,
            misses[is_active],
            nothing,
            found.values - terms.values(z),
        ]
        if not np.isfinite(entries).all():
            return None
        try:
            factors = sp.linalg.splu(sp.csc_array((entries, (rows, columns)), (first[-1],) * 2))
        except RuntimeError:
            return None
        dz, da, of_active, _, of_terms = np.split(
            scale * factors.solve(scale * np.concatenate(side)), first[:-1]
        )
        prices = np.zeros(is_active.size)
        prices[is_active] = -of_active
        return (
            dz,
            prices,
            -of_terms,
            float(da @ (bends * da[terms.partner]) + dz @ (curved @ dz)) / self._weight,
        )


def kkt_point(
    lp: LinearProgram,
    terms: Linearisation,
    z: Vector,
    prices: Vector,
    weights: Vector,
    *,
    is_vertex: bool,
) -> KktPoint | None:
    """From an LP's point, with its multipliers and the terms'. The `lp` has no linearisation.

    A bound that a step meets becomes active. None if the steps do not settle on a minimum.
    """
    system, lower, upper, v = _System(lp, terms, z), lp.all_lower, lp.all_upper, lp.extended(z)
    nearer = np.where(v - lower <= upper - v, lower, upper)
    is_active = (lower == upper) | (
        (prices != 0) & (np.abs(v - nearer) <= 100 * SETTLED * (1 + np.abs(v)))
    )
    is_restricted, length = terms.nonnegative | terms.nonzero, np.inf
    for _ in range(_MOST_STEPS):
        at = terms.arguments(z)
        is_held = is_restricted & (np.abs(at) <= _AT_EDGE * (terms.sizes(z) + terms.units))
        found = terms.expansion(np.where(terms.nonnegative, np.abs(at), at))
        if length <= _CONVERGED:
            break
        if (step := system.solved(z, found, weights, is_active, nearer - v, is_held)) is None:
            return None
        dz, prices, weights, curvature = step
        dv, da = lp.extended(dz), terms.of_arguments @ dz
        ends = np.where(dv > 0, upper, lower)
        is_moving = ~is_active & (np.abs(dv) > ROUNDING * (1 + np.abs(v)))
        room = np.where(is_moving, ((ends - v) / dv).clip(0), np.inf)
        to_pole = np.where(is_restricted & ~is_held & (at * da < 0), -_TO_POLE * at / da, np.inf)
        share = min(1.0, room.min(), to_pole.min())
        if not np.isfinite(dz).all() or (curvature < -STATIONARY and not is_vertex):
            return None
        is_met = room <= share
        is_active, nearer = is_active | is_met, np.where(is_met, ends, nearer)
        z = within(z + share * dz, lp.lower, lp.upper)
        z = np.where(is_active[: z.size] & (share == 1), nearer[: z.size], z)
        v, length = (
            lp.extended(z),
            np.inf if share < 1 else np.abs(da / (terms.sizes(z) + terms.units)).max(),
        )
    off = np.abs(v - within(v, lower, upper)) / (1 + np.abs(v))
    if not (length <= _CONVERGED and max(terms.miss(z, found), off.max()) <= SETTLED):
        return None
    effect = np.where(lower == upper, 0.0, np.where(nearer == lower, -prices, prices))
    scale = abs(lp.variables) @ (1 + np.abs(z))
    largest = np.abs(lp.gradient(z) * (1 + np.abs(z))).max(initial=0.0)
    return KktPoint(z, prices, bool((effect * scale <= STATIONARY * largest).all()))
