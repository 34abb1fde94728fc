"""The smooth terms of a form's program and their derivatives, in the form's scaled columns."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Sparse, Vector, entry_rows, group_largest
from ...forms.form import Form
from ...ir.graph.smooth_operator import Smooth
from ...ir.programs.linear import Rows
from ...reductions.smooth.univariate import restricted_arguments


@dataclass(frozen=True)
class Expansion:
    """Of the terms at some arguments. A term has one that moves, or two that are multiplied."""

    values: Vector
    slopes: Vector  # in each argument
    curvatures: Vector  # in each argument and its `partner`


def _largest(matrix: Sparse) -> Vector:
    largest = group_largest(entry_rows(matrix), np.abs(matrix.data), matrix.shape[0])
    return np.where(largest > 0, largest, 1.0)


class Linearisation:
    """Arguments that are constant do not count here."""

    def __init__(self, form: Form) -> None:
        assert form.to_w is not None
        program, terms = form.program, form.program.terms
        to_w = (form.to_w.matrix @ sp.diags_array(form.units[: form.lp.width])).tocsr()
        self._smooth, self._terms = np.flatnonzero(terms.is_smooth), terms
        is_moving = terms.is_smooth[terms.owner] & (np.diff(terms.arguments.matrix.indptr) > 0)
        self._moving, self.count = np.flatnonzero(is_moving), self._smooth.size
        self.of_arguments = (terms.arguments.matrix[self._moving] @ to_w).tocsr()
        self._constants = terms.arguments.at(form.to_w.constant)[self._moving]
        self.of_values = to_w[program.n + self._smooth]
        self._value_constants = form.to_w.constant[program.n + self._smooth]
        self.owner = np.searchsorted(self._smooth, terms.owner[self._moving])
        self.partner = np.arange(self.owner.size)
        firsts = np.flatnonzero(np.diff(self.owner) == 0)
        self.partner[firsts], self.partner[firsts + 1] = firsts + 1, firsts
        self.nonnegative, self.nonzero = (a[self._moving] for a in restricted_arguments(program))
        self._sizes, self.units = abs(self.of_arguments), _largest(self.of_arguments)
        self._value_units = _largest(self.of_values)

    def arguments(self, z: Vector) -> Vector:
        return self.of_arguments @ z + self._constants

    def values(self, z: Vector) -> Vector:
        """That z has for the terms."""
        return self.of_values @ z + self._value_constants

    def sizes(self, z: Vector) -> Vector:
        """Of the numbers that make each argument."""
        return self._sizes @ np.abs(z) + np.abs(self._constants)

    def expansion(self, at: Vector) -> Expansion:
        terms = self._terms
        arguments, values = terms.arguments.constant.copy(), np.zeros(terms.count)
        arguments[self._moving], rates = at, np.zeros((2, arguments.size))
        for level in terms.levels:
            for group in level.groups:
                if isinstance(operator := group.operator, Smooth):
                    rows = level.arguments.start + group.arguments
                    values[group.terms] = operator.value(arguments[rows], group.gap)
                    rates[:, rows] = operator.rates(arguments[rows])
        return Expansion(values[self._smooth], *rates[:, self._moving])

    def miss(self, z: Vector, found: Expansion) -> float:
        """The largest of a term, relative to its size, given the expansion at z."""
        misses = np.abs(self.values(z) - found.values)
        sizes = np.abs(found.values) + np.minimum(self._value_units, 1.0)
        return float(np.nan_to_num(misses / sizes, nan=np.inf).max())

    def rows(self, at: Vector, least: Vector, most: Vector) -> Rows | None:
        """A tangent for each term, and then the limits of each argument. None if they overflow."""
        found, count = self.expansion(at), self.count
        slopes, arguments, values = found.slopes, self.of_arguments, self.of_values
        if np.isinf(slopes).any():  # a root has no tangent at zero
            slopes = np.where(np.isinf(slopes), self.expansion(most).slopes, slopes)
        inner = entry_rows(arguments)
        entries = np.concatenate([values.data, -slopes[inner] * arguments.data, arguments.data])
        rows = np.concatenate([entry_rows(values), self.owner[inner], count + inner])
        columns = np.concatenate([values.indices, arguments.indices, arguments.indices])
        sides = found.values - self._value_constants
        sides += np.bincount(self.owner, slopes * (self._constants - at), count)
        if not (np.isfinite(sides).all() and np.isfinite(entries).all()):
            return None
        matrix = sp.csr_array((entries, (rows, columns)), (count + at.size, values.shape[1]))
        matrix.eliminate_zeros()
        return Rows(matrix, *(np.append(sides, end - self._constants) for end in (least, most)))
