"""A formulation that is kept, so that only the rows and the objective that changed are read again.

That is done for a plain component: all that it left is one row or the cost, and terms, which are
dropped once nothing holds them. After any other change the whole model is read again.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.errors import ModelError
from ...core.rounding import stated_bounds
from ...ir.builder.expansion import Builder
from ...ir.builder.settings import Settings
from ...ir.graph.algebra import Sum
from ...ir.graph.statements import Cost, Row, Statement
from ...ir.operators.table import OPERATORS
from ...reductions.formulation.assembly import sides_of
from ...reductions.formulation.formulate import add_statements, close_auxiliaries, finish
from ...reductions.formulation.formulated import Formulation, statements_to_check
from ..checking.long_sums import LongSums
from ..reading.model_reader import read_components
from ..reading.variables import bounds_of
from .watch import Changes

_SPARE = 1000  # terms and nodes beyond twice the first count, before the stale ones are cleared


def _footprint(builder: Builder) -> tuple[int, ...]:
    lists = builder.auxiliary, builder.disjunct_counts, builder.observed, builder.curved
    more = builder.pairs, builder.second_rows, builder.row_factors, builder.lacking
    return *map(len, lists + more), builder.has_ratio_rows, builder.divisor is None


class Rereading:
    def __init__(self, model: Any, components: list[Any], settings: Settings) -> None:
        self._reader, graph = read_components(model, components)
        self._builder = builder = Builder(graph, OPERATORS, settings)
        self._plain = {
            id(statement.origin) for statement in graph.statements if self._add(statement)
        }
        close_auxiliaries(builder)
        self.formulation = finish(builder)
        self._most = 2 * self._size + _SPARE
        self.long_sums: LongSums | None = None

    @property
    def _size(self) -> int:
        return len(self._builder.origins) + len(self._builder.known) + len(self._builder.rows)

    @property
    def is_final(self) -> bool:
        """Whether this is all that `formulate` would do, and nothing depends on other rows."""
        found, wants_bounds = self.formulation, self._builder.intervals.wants_bounds
        return not (found.has_auxiliaries or wants_bounds or found.nonconvex_norms())

    def _add(self, statement: Statement) -> bool:
        """Returns whether it is plain."""
        builder = self._builder
        before, rows = _footprint(builder), len(builder.rows)
        add_statements(builder, [statement])
        if isinstance(statement, Cost):
            return _footprint(builder) == before and len(builder.rows) == rows
        has_row = builder.constraints.get(statement.origin) == rows == len(builder.rows) - 1
        is_alone = isinstance(statement, Row) and not statement.is_half and statement.guard is None
        return has_row and is_alone and _footprint(builder) == before

    def _take_out(self, components: list[Any]) -> None:
        """A row stays as an empty one, so that the others keep their numbers."""
        builder, ids = self._builder, set(map(id, components))
        builder.rewritten = [s for s in builder.rewritten if id(s.origin) not in ids]
        builder.verbatim = [s for s in builder.verbatim if id(s.origin) not in ids]
        builder.constraints = dict(builder.constraints)  # an earlier result still reads the old one
        for component in components:
            if component.ctype is not pyo.Objective:
                row = builder.constraints.pop(component)
                builder.rows[row] = Sum()
                builder.row_lower[row], builder.row_upper[row] = -math.inf, math.inf
            else:
                builder.objective, builder.cost = None, Sum()
        self._plain -= ids

    def _statement(self, component: Any) -> Statement:
        """Raises `_NotPlain` unless it is one, and has no new variable."""
        walk = self._reader.walk
        variables, booleans = len(walk.variables), len(walk.booleans)
        try:
            found = self._reader.statements([component])
            if len(found) != 1 or walk.variables[variables:] or walk.booleans[booleans:]:
                raise _NotPlain
        finally:  # earlier results share these lists
            del walk.variables[variables:], walk.booleans[booleans:]
        return found[0]

    def _read_again(self, changes: Changes) -> list[int] | None:
        """The rows of which only the sides are new, or None if more is. Raises `_NotPlain`."""
        builder, rows = self._builder, dict(self._builder.constraints)
        bodies, cost, nodes = list(builder.rows), builder.cost, self._reader.walk.nodes
        for key in changes.nodes & nodes.keys():
            builder.known.pop(nodes.pop(key), None)
        self._take_out(changes.changed + changes.removed)
        for component in changes.changed + changes.added:
            if not self._add(self._statement(component)):
                raise _NotPlain
            self._plain.add(id(component))
            if component.ctype is not pyo.Objective and (row := rows.get(component)) is not None:
                builder.constraints[component] = row
                builder.rows[row] = builder.rows.pop()
                builder.row_lower[row] = builder.row_lower.pop()
                builder.row_upper[row] = builder.row_upper.pop()
        if changes.has_other_expressions or builder.cost != cost:
            return None
        moved = [
            rows[component] for component in changes.changed if component.ctype is not pyo.Objective
        ]
        return moved if all(builder.rows[i].linear == bodies[i].linear for i in moved) else None

    def _with_other_numbers(self, rows: list[int], keys: list[int]) -> Formulation:
        builder, program = self._builder, self.formulation.program
        if rows:
            program = program.with_sides(np.array(rows), *sides_of(builder, rows))
        if keys:
            columns, lower, upper = (
                self.formulation.column[keys],
                program.lower.copy(),
                program.upper.copy(),
            )
            ends = np.array(
                [(builder.variables.lower[k], builder.variables.upper[k]) for k in keys], float
            )
            lower[columns], upper[columns] = stated_bounds(
                ends[:, 0], ends[:, 1], program.integer[columns]
            )
            program = replace(program, lower=lower, upper=upper)
        return replace(
            self.formulation,
            program=program,
            objective=builder.objective,
            constraints=builder.constraints,
            to_check=statements_to_check(builder),
        )

    def _may_follow(self, changes: Changes, keys: list[int]) -> bool:
        builder = self._builder
        return not (
            changes.has_other_variables
            or self._size > self._most
            or any(key < 0 or key in builder.unused or builder.has_used_bounds(key) for key in keys)
            or any(id(c) not in self._plain for c in changes.changed + changes.removed)
            or (self._reader.guards.has_disjuncts and changes.has_other_expressions)
        )

    def follow(self, changes: Changes) -> bool:
        """Returns whether the formulation is now the model's. If not, it is of no more use."""
        keys = [self._reader.walk.keys.get(id(variable), -1) for variable in changes.bounded]
        if not self._may_follow(changes, keys):
            return False
        stated = self._builder.variables
        try:
            for key in keys:
                stated.lower[key], stated.upper[key] = bounds_of(stated.origins[key])
            if (rows := self._read_again(changes)) is None:
                self.formulation = Formulation.of(self._builder)
            else:
                self.formulation = self._with_other_numbers(rows, keys)
        except (_NotPlain, ModelError):
            return False
        if changes.has_other_expressions:
            self.long_sums, program = None, self.formulation.program
            uses = np.bincount(program.sources.matrix.indices, minlength=program.cost.size)
            if not uses[: program.n].all():  # such a variable may have left the model
                return False
        else:
            self.long_sums = self.long_sums or LongSums(self.formulation)
        return self.is_final


class _NotPlain(Exception):
    """A component has left more than its row."""
