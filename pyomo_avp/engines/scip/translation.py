"""A program as SCIP's model. Smooth terms are its expressions, and each kink is a variable."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.arrays import Vector, entry_rows
from ...core.interval_arithmetic import Enclosure
from ...ir.graph.operator import Kind
from ...ir.graph.smooth_operator import Smooth
from ...ir.operators.table import OPERATORS
from ...ir.programs.convexity import analyse
from ...ir.programs.enclosures import enclosed
from ...ir.programs.program import Program
from ...reductions.switches.literals import binaries_of
from .scip_model import ScipModel
from .units import Units

_LONGEST = 300  # nodes of a term that another one holds, beyond which it gets a variable
_UNSEEN = 1e-10  # rounding in a side that SCIP's zero covers


class Translation:
    def __init__(
        self,
        into: ScipModel,
        program: Program,
        ranges: Enclosure,
        units: Units,
        check: Callable[[], None],
    ) -> None:
        """`check` is called often, and may raise."""
        self._into, self._program, self._units, self._check = into, program, units, check
        sources, matrix = program.sources, program.sources.matrix
        scaled = matrix.data * units.of_entries[matrix.indices]
        scaled /= units.of_sources[entry_rows(matrix)]
        self._entries = list(zip(matrix.indices.tolist(), scaled.tolist(), strict=True))
        self._start = matrix.indptr.tolist()
        self._constant = (sources.at(units.centre) / units.of_sources).tolist()
        self._error = (units.errors * (units.errors > _UNSEEN)).tolist()
        found = enclosed(sources, ranges)
        self._least, self._most = (np.array([found.lower, found.upper]) / units.of_sources).tolist()
        ends = np.array([ranges.lower, ranges.upper])
        # Its own presolve derives bounds. Ours are needed where they have set a unit.
        is_plain = ((units.of_entries == 1) & (units.centre == 0))[: program.n]
        stated = np.where(is_plain, [program.lower, program.upper], ends[:, : program.n])
        ends[:, : program.n] = stated
        self._lower, self._upper = ((ends - units.centre) / units.of_entries).tolist()
        domains = zip(self._lower, self._upper, program.integer.tolist(), strict=False)
        self._w: list[Any] = [into.variable(*domain) for domain in domains]
        self._is_binary = binaries_of(program).tolist()
        self._inside_smooth: dict[int, Any] = {}  # the terms that are written otherwise there
        self._lengths = [1] * program.cost.size
        self._add_terms()
        self._add_rows()
        self._add_choices()
        self._add_objective()

    def point(self, solution: Any) -> Vector:
        n, units = self._program.n, self._units
        values = np.array([solution[variable] for variable in self._w[:n]])
        return units.centre[:n] + units.of_entries[:n] * values

    def _entries_of(self, row: int) -> list[tuple[int, float]]:
        return self._entries[self._start[row] : self._start[row + 1]]

    def _source(self, row: int, *, is_inside: bool = False) -> Any:
        self._check()
        other = self._inside_smooth if is_inside else {}
        parts = [(a, other.get(column, self._w[column])) for column, a in self._entries_of(row)]
        return self._into.total(parts, self._constant[row])

    def _column(self, column: int) -> Any:
        return self._into.variable(self._lower[column], self._upper[column])

    def _add_terms(self) -> None:
        program, terms, analysis = self._program, self._program.terms, analyse(self._program)
        matrix, first = program.sources.matrix, program.first_argument
        in_smooth = program.smooth_arguments()
        elsewhere = np.bincount(matrix.indices, ~in_smooth[entry_rows(matrix)], program.cost.size)
        if program.hessian is not None:
            elsewhere[program.hessian.indices] += 1
        start = (first + terms.start).tolist()
        ways = zip(analysis.increasing.tolist(), analysis.decreasing.tolist(), strict=True)
        for term, (kind, sides) in enumerate(zip(terms.kind.tolist(), ways, strict=True)):
            rows, column = range(start[term], start[term + 1]), program.n + term
            if kind == Kind.ABS:  # SCIP knows x·|x|
                inside = abs(self._into.general(self._source(rows[0], is_inside=True)))
                self._inside_smooth[column] = self._kept_short(column, rows, inside)
                self._w.append(self._largest(column, rows, *sides) if elsewhere[column] else None)
            elif kind == Kind.MAX:
                self._w.append(self._largest(column, rows, *sides))
            elif kind == Kind.SELECT:
                self._w.append(self._selected(column, rows, float(terms.gap[term]), *sides))
            else:
                self._w.append(self._kept_short(column, rows, self._expression(kind, rows)))

    def _kept_short(self, column: int, rows: range, value: Any) -> Any:
        """An expression is written out again wherever it is used."""
        entries = self._entries[self._start[rows[0]] : self._start[rows[-1] + 1]]
        self._lengths[column] = 1 + sum(self._lengths[held] for held, _ in entries)
        if self._lengths[column] <= _LONGEST + len(entries):
            return value
        self._lengths[column], named = 1, self._column(column)
        self._into.require(0, value - named, 0)
        return named

    def _expression(self, kind: int, rows: range) -> Any:
        into, operator = self._into, OPERATORS[kind]
        if isinstance(operator, Smooth):
            arguments = [
                into.general(self._source(row, is_inside=True))
                if self._entries_of(row)
                else self._constant[row]
                for row in rows
            ]
            return operator.written(arguments, into.library)
        parts, height = [self._source(row) for row in rows], 0.0
        if kind == Kind.FACTOR:
            return parts[0]
        if kind == Kind.CONE:
            parts, height = [*parts[:-2], (parts[-2] - parts[-1]) / 2], (parts[-2] + parts[-1]) / 2
        squares = sum(into.general(part) ** 2 for part in parts)
        return squares if kind == Kind.SQUARES else into.library.sqrt(squares) - height

    def _largest(self, column: int, rows: range, epigraph: bool, hypograph: bool) -> Any:
        into, top = self._into, self._column(column)
        parts = [(self._source(row), self._least[row]) for row in rows]
        if len(parts) == 1:
            parts.append((-parts[0][0], -self._most[rows[0]]))
        for part, _ in parts if epigraph or not hypograph else ():
            into.require(-math.inf, part - top, 0)
        picks = into.one_hot(len(parts)) if hypograph else ()
        for pick, (part, least) in zip(picks, parts, strict=False):
            into.require_if(pick, top - part, self._upper[column] - least)
        return top

    def _holds_only_binaries(self, row: int) -> bool:
        return all(self._is_binary[column] for column, _ in self._entries_of(row))

    def _selected(
        self, column: int, rows: range, gap: float, epigraph: bool, hypograph: bool
    ) -> Any:
        into, (margin, *branches) = self._into, rows
        g, gap = self._source(margin), gap / float(self._units.of_sources[margin])
        shape = [a for _, a in self._entries_of(margin)], self._constant[margin], gap
        if shape == ([1], -1, 1) and self._holds_only_binaries(margin):
            picks = [g + 1, -g]
            if all(map(self._holds_only_binaries, branches)):  # SCIP has its own cuts for those
                return picks[0] * self._source(branches[0]) + picks[1] * self._source(branches[1])
        else:
            picks, error = into.one_hot(2), self._error[margin]
            into.require_if(picks[0], -g - error, -self._least[margin])
            into.require_if(picks[1], g + gap - error, self._most[margin] + gap)
        value = self._column(column)
        for pick, row in zip(picks, branches, strict=True):
            branch = self._source(row)
            if epigraph:
                into.require_if(pick, branch - value, self._most[row] - self._lower[column])
            if hypograph:
                into.require_if(pick, value - branch, self._upper[column] - self._least[row])
        return value

    def _add_rows(self) -> None:
        rows, units = self._program.rows, self._units.of_sources[1 : self._program.first_argument]
        ends = zip((rows.lower / units).tolist(), (rows.upper / units).tolist(), strict=True)
        for row, (lower, upper) in enumerate(ends, 1):
            error = self._error[row]
            self._into.require(lower - error, self._source(row), upper + error)

    def _add_choices(self) -> None:
        choices, into = self._program.choices, self._into
        picks = [pick for count in np.diff(choices.disjunct_start) for pick in into.one_hot(count)]
        listed: list[list[tuple[Any, float]]] = [[] for _ in choices.owner]
        entries = choices.entry_limit, choices.entry_disjunct, choices.entry_value.tolist()
        for limit, disjunct, value in zip(*entries, strict=True):
            listed[limit].append((picks[disjunct], value))
        rows = self._program.first_expression + choices.variable
        limits = rows.tolist(), choices.way.tolist(), choices.default.tolist(), listed
        for row, way, default, cases in zip(*limits, strict=True):
            level, most = way * self._source(row), self._most[row] if way > 0 else -self._least[row]
            others = into.total([(-1.0, pick) for pick, _ in cases], 1.0)
            for switch, value in (*cases, (others, default)):
                if value < math.inf:
                    value = value / float(self._units.of_sources[row]) + self._error[row]
                    into.require_if(switch, level - value, most - value)

    def _add_objective(self) -> None:
        cost, hessian, units = self._source(0), self._program.hessian, self._units
        if hessian is not None:
            factors = {j: self._factor(j) for j in np.unique(hessian.indices).tolist()}
            rows, columns = entry_rows(hessian), hessian.indices
            values = hessian.data * units.of_entries[rows] * units.of_entries[columns]
            values /= units.of_sources[0] * (1 + (rows == columns))
            entries = zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True)
            products = [(a, factors[j] * factors[k]) for j, k, a in entries if j <= k]
            cost = cost + self._into.total(products, 0.0)
        self._into.minimise(cost)

    def _factor(self, column: int) -> Any:
        """As a variable of its own, it keeps its digits."""
        shift = float(self._units.centre[column] / self._units.of_entries[column])
        if not shift and isinstance(self._w[column], self._into.library.Variable):
            return self._w[column]
        self._into.require(0, self._w[column] + shift - (named := self._into.variable()), 0)
        return named
