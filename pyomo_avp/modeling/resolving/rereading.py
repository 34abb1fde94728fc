"""A reading that is kept, so that only the rows and the objective that changed are read again.

That is done for a plain component: all that it left is its own row or the cost, and terms, which
are dropped once nothing holds them. After any other change the whole model is read again.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.errors import ModelError
from ...core.rounding import stated_bounds
from ..checking.long_sums import LongSums
from ..reading.algebra import Sum
from ..reading.assembly import sides_of
from ..reading.model import ModelProgram, assembled, domain_of, finish, new_reader
from ..reading.reader import Reader
from ..reading.settings import Settings
from ..reading.table import close_helpers, read_components
from .watch import Changes

_SPARE = 1000  # terms and nodes beyond twice the first count, before the stale ones are cleared


def _footprint(reader: Reader) -> tuple[int, ...]:
    lists = reader.hidden, reader.arm_counts, reader.observed, reader.curved, reader.booleans
    more = reader.conditions, reader.second_rows, reader.row_factors, reader.lacking
    return *map(len, lists + more), reader.has_ratio_rows, reader.divisor is None


class Rereading:
    def __init__(self, model: Any, components: list[Any], settings: Settings) -> None:
        self._reader = reader = new_reader(model, components, settings)
        self._plain = {id(own) for own in components if self._read(own)}
        close_helpers(reader)
        self.read = finish(reader)
        self._most = 2 * self._size + _SPARE
        self._long_sums: LongSums | None = None

    @property
    def _size(self) -> int:
        return len(self._reader.origins) + len(self._reader.known) + len(self._reader.rows)

    @property
    def is_final(self) -> bool:
        """Whether this is all that `read_model` would do, and no helper depends on other rows."""
        read = self.read
        return not (read.has_helpers or self._reader.spans.is_wanting or read.rising_norms())

    def _read(self, component: Any) -> bool:
        """Returns whether it is plain."""
        reader = self._reader
        before, rows = _footprint(reader), len(reader.rows)
        read_components(reader, [component])
        if component.ctype is pyo.Objective:
            return _footprint(reader) == before and len(reader.rows) == rows
        is_own_row = reader.constraints.get(component) == rows == len(reader.rows) - 1
        return is_own_row and _footprint(reader) == before and reader.guard is None

    def _take_out(self, components: list[Any]) -> None:
        """A row stays as an empty one, so that the others keep their numbers."""
        reader, ids = self._reader, set(map(id, components))
        reader.written = [own for own in reader.written if id(own[0]) not in ids]
        reader.verbatim = [own for own in reader.verbatim if id(own[0]) not in ids]
        reader.constraints = dict(reader.constraints)  # an earlier result still reads the old one
        for component in components:
            if component is reader.objective:
                reader.objective, reader.cost = None, Sum()
            else:
                row = reader.constraints.pop(component)
                reader.rows[row] = Sum()
                reader.row_lower[row], reader.row_upper[row] = -math.inf, math.inf
        self._plain -= ids

    def _read_again(self, changes: Changes) -> list[int] | None:
        """The rows of which only the sides are new, or None if more is. Raises `_NotPlain`."""
        reader, rows = self._reader, dict(self._reader.constraints)
        bodies, cost, count = list(reader.rows), reader.cost, len(reader.keys)
        reader.forget(changes.nodes)
        self._take_out(changes.changed + changes.removed)
        for component in changes.changed + changes.added:
            if not self._read(component) or len(reader.keys) > count:
                raise _NotPlain
            self._plain.add(id(component))
            if component is not reader.objective and (row := rows.get(component)) is not None:
                reader.constraints[component] = row
                reader.rows[row] = reader.rows.pop()
                reader.row_lower[row] = reader.row_lower.pop()
                reader.row_upper[row] = reader.row_upper.pop()
        if changes.has_other_expressions or reader.cost != cost:
            return None
        moved = [rows[own] for own in changes.changed if own is not reader.objective]
        return (
            moved if all(reader.rows[row].linear == bodies[row].linear for row in moved) else None
        )

    def _with_other_numbers(self, rows: list[int], bounded: list[Any]) -> ModelProgram:
        reader, read = self._reader, self.read
        program = read.program
        if rows:
            program = program.with_sides(np.array(rows), *sides_of(reader, rows))
        if bounded:
            columns = read.column[[reader.keys[id(own)] for own in bounded]]
            ends = np.array([domain_of(own, strict=True)[:2] for own in bounded], dtype=float).T
            lower, upper = program.lower.copy(), program.upper.copy()
            lower[columns], upper[columns] = stated_bounds(
                ends[0], ends[1], program.integer[columns]
            )
            program = replace(program, lower=lower, upper=upper)
        return replace(
            read, program=program, constraints=reader.constraints, written=reader.to_check()
        )

    def _may_follow(self, changes: Changes) -> bool:
        reader = self._reader
        keys = [reader.keys.get(id(own)) for own in changes.bounded]
        return not (
            changes.has_other_variables
            or self._size > self._most
            or any(key is None or reader.has_used_bounds(key) for key in keys)
            or any(id(own) not in self._plain for own in changes.changed + changes.removed)
            or (reader.guards.has_disjuncts and changes.has_other_expressions)
        )

    def follow(self, changes: Changes) -> bool:
        """Returns whether `read` is now the model's. If not, this reading is of no more use."""
        if not self._may_follow(changes):
            return False
        try:
            if (rows := self._read_again(changes)) is None:
                self.read = assembled(self._reader)
            else:
                self.read = self._with_other_numbers(rows, changes.bounded)
        except (_NotPlain, ModelError):
            return False
        if changes.has_other_expressions:
            self._long_sums, program = None, self.read.program
            uses = np.bincount(program.sources.matrix.indices, minlength=program.cost.size)
            if not uses[: program.n].all():  # such a variable may have left the model
                return False
        else:
            self._long_sums = self._long_sums or LongSums(self.read.checked, self.read.variables)
        self.read = replace(self.read, long_sums=self._long_sums)
        return self.is_final


class _NotPlain(Exception):
    """A component has left more than its row."""
