"""A program as SCIP's model. Smooth terms are its expressions, and each kink is a variable.

A choice gets binaries. Its limits get a big-M where the ranges give a modest one, and are
indicator constraints elsewhere.
"""

import math
from collections.abc import Callable, Sequence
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
from .library import loaded
from .units import Units

_INFINITE = 1e15  # a bound beyond this is left out
_LONGEST = 300  # nodes of a term that another one holds, beyond which it gets a variable
_SAFE_BIG_M = 1e4  # times SCIP's integrality tolerance, this is still small


def _end(value: float) -> float | None:
    return value if abs(value) < _INFINITE else None


class Translation:
    def __init__(
        self,
        program: Program,
        ranges: Enclosure,
        units: Units,
        is_strict: bool,
        check: Callable[[], None],
    ) -> None:
        """A strict one has no big-M, and its nonlinear rows hold more closely. `check` may raise."""
        self._scip, self._program, self._units, self._is_strict = (
            loaded(),
            program,
            units,
            is_strict,
        )
        self.model = self._scip.Model()
        self.model.hideOutput()
        sources, matrix, self._check = program.sources, program.sources.matrix, check
        scaled = (
            matrix.data * units.of_entries[matrix.indices] / units.of_sources[entry_rows(matrix)]
        )
        self._entries = list(zip(matrix.indices.tolist(), scaled.tolist(), strict=True))
        self._start = matrix.indptr.tolist()
        self._constant = (sources.at(units.centre) / units.of_sources).tolist()
        of_sources = enclosed(sources, ranges)
        self._least, self._most = (
            (a / units.of_sources).tolist() for a in (of_sources.lower, of_sources.upper)
        )
        self._lower, self._upper = (
            ((a - units.centre) / units.of_entries).tolist() for a in (ranges.lower, ranges.upper)
        )
        ends = (
            ((a - units.centre[: program.n]) / units.of_entries[: program.n]).tolist()
            for a in (program.lower, program.upper)
        )
        self._w: list[Any] = [
            self.model.addVar(
                vtype="C" if not is_integer else "B" if 0 <= low <= high <= 1 else "I",
                lb=_end(low),
                ub=_end(high),
            )
            for low, high, is_integer in zip(*ends, program.integer.tolist(), strict=True)
        ]
        self._is_binary = (binaries_of(program) & (units.centre == 0)).tolist()
        self._inside_smooth: dict[int, Any] = {}  # where a term is written otherwise there
        self._lengths = [1] * program.cost.size
        self._add_terms()
        self._add_rows()
        self._add_choices()
        self._add_objective()

    def point(self, solution: Any) -> Vector:
        n, units = self._program.n, self._units
        values = np.array([solution[variable] for variable in self._w[:n]])
        return units.centre[:n] + units.of_entries[:n] * values

    def _source(self, row: int, other: dict[int, Any] | None = None) -> Any:
        self._check()
        entries, w, other = (
            self._entries[self._start[row] : self._start[row + 1]],
            self._w,
            other or {},
        )
        if len(entries) == 1 and entries[0][1] == 1 and not self._constant[row]:
            return other.get(entries[0][0], w[entries[0][0]])
        parts = [value * other.get(column, w[column]) for column, value in entries]
        plain = self._scip.quicksum(part for part in parts if isinstance(part, self._scip.Expr))
        return sum(
            (part for part in parts if not isinstance(part, self._scip.Expr)),
            plain + self._constant[row],
        )

    def _is_linear(self, expression: Any) -> bool:
        return isinstance(expression, self._scip.Expr) and expression.degree() <= 1

    def _require(self, lower: float, expression: Any, upper: float) -> None:
        factor = 1e3 if self._is_strict and not self._is_linear(expression) else 1.0
        if isinstance(expression, self._scip.Expr):  # its constant would stay behind
            shift = expression[self._scip.scip.CONST]
            lower, expression, upper = lower - shift, expression - shift, upper - shift
        ends = _end(factor * lower), _end(factor * upper)
        if ends != (None, None):
            self.model.addCons(
                self._scip.ExprCons(expression if factor == 1 else factor * expression, *ends)
            )

    def _variable(self, column: int | None = None) -> Any:
        ends = (
            (-math.inf, math.inf) if column is None else (self._lower[column], self._upper[column])
        )
        return self.model.addVar(lb=_end(ends[0]), ub=_end(ends[1]))

    def _binaries(self, count: int) -> list[Any]:
        """Of which just one is on."""
        picks = [self.model.addVar(vtype="B") for _ in range(count - (count == 2))]
        if count == 2:
            return [picks[0], 1 - picks[0]]
        self._require(1, self._scip.quicksum(picks), 1)
        return picks

    def _require_if(self, switch: Any, excess: Any, most: float) -> None:
        """excess <= 0 where the switch is one. Elsewhere it is known to be at most `most`."""
        if most <= 0:
            return
        if most <= _SAFE_BIG_M and not self._is_strict:
            self._require(-math.inf, excess + max(most, 1e-3) * (switch - 1), 0)
            return
        binary = self.model.addVar(vtype="B")
        self._require(0, binary - switch, 0)
        if not self._is_linear(excess) or not excess.degree():
            self._require(-math.inf, excess - (above := self._variable()), 0)
            excess = above
        self.model.addConsIndicator(excess <= 0, binary)

    def _add_terms(self) -> None:
        program, terms, analysis = self._program, self._program.terms, analyse(self._program)
        matrix, first = program.sources.matrix, program.first_argument
        in_smooth = np.zeros(program.sources.count, dtype=bool)
        in_smooth[first : program.first_expression] = terms.is_smooth[terms.owner]
        elsewhere = np.bincount(matrix.indices, ~in_smooth[entry_rows(matrix)], program.cost.size)
        if program.hessian is not None:
            elsewhere[program.hessian.indices] += 1
        start, ways = (first + terms.start).tolist(), (analysis.increasing, analysis.decreasing)
        for term, kind in enumerate(terms.kind.tolist()):
            rows, column = range(start[term], start[term + 1]), program.n + term
            sides = bool(ways[0][term]), bool(ways[1][term])
            if kind == Kind.ABS:
                self._inside_smooth[column] = abs(
                    self._general(self._source(rows[0], self._inside_smooth))
                )
                value = self._largest(column, rows, *sides) if elsewhere[column] else None
            elif kind == Kind.MAX:
                value = self._largest(column, rows, *sides)
            elif kind == Kind.SELECT:
                value = self._selected(column, rows, float(terms.gap[term]), *sides)
            else:
                value = self._expression(kind, rows)
            if kind > Kind.SELECT or kind in (Kind.ABS, Kind.FACTOR):
                value = self._kept_short(column, rows, value)
            self._w.append(value)

    def _kept_short(self, column: int, rows: range, value: Any) -> Any:
        """An expression is written out again wherever it is used."""
        entries = self._entries[self._start[rows[0]] : self._start[rows[-1] + 1]]
        self._lengths[column] = 1 + sum(self._lengths[held] for held, _ in entries)
        if self._lengths[column] <= _LONGEST + len(entries):
            return value
        self._lengths[column], named = 1, self._variable(column)
        if column in self._inside_smooth:
            self._require(0, self._inside_smooth[column] - named, 0)
            self._inside_smooth[column] = named
            return value
        self._require(0, value - named, 0)
        return named

    def _general(self, expression: Any) -> Any:
        """PySCIPOpt multiplies a polynomial out, which costs time and digits."""
        return self._scip.scip.buildGenExprObj(expression)

    def _expression(self, kind: int, rows: range) -> Any:
        operator = OPERATORS[kind]
        if isinstance(operator, Smooth):
            arguments = [
                self._source(row, self._inside_smooth)
                if self._start[row] < self._start[row + 1]
                else self._constant[row]
                for row in rows
            ]
            return operator.written(
                [
                    a if isinstance(a, float | self._scip.Variable) else self._general(a)
                    for a in arguments
                ],
                self._scip,
            )
        parts = [self._source(row) for row in rows]
        if kind == Kind.FACTOR:
            return parts[0]
        height = 0.0
        if kind == Kind.CONE:
            parts, height = [*parts[:-2], (parts[-2] - parts[-1]) / 2], (parts[-2] + parts[-1]) / 2
        squares = sum(self._general(part) ** 2 for part in parts)
        return squares if kind == Kind.SQUARES else self._scip.sqrt(squares) - height

    def _largest(self, column: int, rows: range, epigraph: bool, hypograph: bool) -> Any:
        parts = [(self._source(row), self._least[row]) for row in rows]
        if len(parts) == 1:
            parts.append((-parts[0][0], -self._most[rows[0]]))
        top = self._variable(column)
        for part, _ in parts:
            self._require(-math.inf, part - top, 0 if epigraph or not hypograph else math.inf)
        for pick, (part, least) in zip(
            self._binaries(len(parts)) if hypograph else (), parts, strict=False
        ):
            self._require_if(pick, top - part, self._upper[column] - least)
        return top

    def _holds_only_binaries(self, row: int) -> bool:
        return all(
            self._is_binary[j] for j, _ in self._entries[self._start[row] : self._start[row + 1]]
        )

    def _selected(
        self, column: int, rows: range, gap: float, epigraph: bool, hypograph: bool
    ) -> Any:
        margin, *branches = rows
        g, gap = self._source(margin), gap / self._units.of_sources[margin]
        entries = self._entries[self._start[margin] : self._start[margin + 1]]
        if (
            self._holds_only_binaries(margin)
            and [a for _, a in entries] == [1]
            and self._constant[margin] == -1 == -gap
        ):
            picks = [g + 1, -g]
            if all(map(self._holds_only_binaries, branches)):  # SCIP has its own cuts for those
                return picks[0] * self._source(branches[0]) + picks[1] * self._source(branches[1])
        else:
            picks = self._binaries(2)
            self._require_if(picks[0], -g, -self._least[margin])
            self._require_if(picks[1], g + gap, self._most[margin] + gap)
        value = self._variable(column)
        for pick, row in zip(picks, branches, strict=True):
            branch = self._source(row)
            if epigraph:
                self._require_if(pick, branch - value, self._most[row] - self._lower[column])
            if hypograph:
                self._require_if(pick, value - branch, self._upper[column] - self._least[row])
        return value

    def _add_rows(self) -> None:
        rows, units = self._program.rows, self._units.of_sources[1 : self._program.first_argument]
        error = np.asarray(self._program.sources.error)[1 : self._program.first_argument]
        error = np.where(error > 1e-8 * units, error, 0.0)  # any less is within its tolerance
        ends = ((rows.lower - error) / units).tolist(), ((rows.upper + error) / units).tolist()
        for row, (lower, upper) in enumerate(zip(*ends, strict=True), 1):
            self._require(lower, self._source(row), upper)

    def _add_choices(self) -> None:
        choices, picks = self._program.choices, list[Any]()
        for count in np.diff(choices.disjunct_start).tolist():
            picks += self._binaries(count)
        listed: list[list[tuple[Any, float]]] = [[] for _ in choices.owner]
        for limit, disjunct, value in zip(
            choices.entry_limit, choices.entry_disjunct, choices.entry_value.tolist(), strict=True
        ):
            listed[limit].append((picks[disjunct], value))
        rows = (self._program.first_expression + choices.variable).tolist()
        for row, way, default, cases in zip(
            rows, choices.way.tolist(), choices.default.tolist(), listed, strict=True
        ):
            self._add_limit(
                row, way, [*cases, (1 - self._scip.quicksum(pick for pick, _ in cases), default)]
            )

    def _add_limit(self, row: int, way: float, cases: Sequence[tuple[Any, float]]) -> None:
        level, most = way * self._source(row), self._most[row] if way > 0 else -self._least[row]
        for switch, value in cases:
            if (value := value / float(self._units.of_sources[row])) == math.inf:
                continue
            if switch.degree():
                self._require_if(switch, level - value, most - value)
            else:
                self._require(-math.inf, level, value)

    def _add_objective(self) -> None:
        cost, hessian, units = self._source(0), self._program.hessian, self._units
        if hessian is not None:
            half = hessian.tocoo()
            at = [
                a + b * w if a else b * w
                for a, b, w in zip(
                    units.centre.tolist(), units.of_entries.tolist(), self._w, strict=True
                )
            ]
            entries = zip(
                half.row.tolist(),
                half.col.tolist(),
                (half.data / units.of_sources[0]).tolist(),
                strict=True,
            )
            for j in np.unique(half.row).tolist():
                if (
                    len(getattr(at[j], "terms", "ab")) > 1
                ):  # a factor keeps its digits as a variable
                    self._require(
                        0, at[j] * (1 / units.of_entries[j]) - (named := self._variable()), 0
                    )
                    at[j] = float(units.of_entries[j]) * named
            cost = cost + self._scip.quicksum(
                value / (1 + (j == k)) * at[j] * at[k] for j, k, value in entries if j <= k
            )
        if not self._is_linear(cost):
            self._require(-math.inf, cost - (above := self._variable()), 0)
            cost = above
        self.model.setObjective(cost)
