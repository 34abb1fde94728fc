"""From a program with terms to an LP with pairs.

    |e|               e = e⁺ − e⁻ and |e| = e⁺ + e⁻, with the pair (e⁺, e⁻)
    |a x + b|         the same, but e⁺ and e⁻ replace the column of x, which saves a row
    max(a, b)         a column t = a + s₁, with s₁ − s₂ = b − a and the pair (s₁, s₂)
    convex maximum    a column t >= each argument
    a ⊥ b             a = s₁ and b = s₂, with the pair (s₁, s₂); a plain variable is its own s

A convex abs keeps its two columns and drops the pair. A nonconvex maximum must have two arguments:
the model reader turns a longer one into a balanced tree.
"""

import numpy as np
import scipy.sparse as sp

from .arrays import Indices, Sparse, Vector, clean_product, stack_rows
from .convexity import analyse
from .linear import LinearProgram, Rows
from .paired import PairedProgram
from .program import Affine, Kind, Program

# x = shift + e⁺ − e⁻ loses the digits that the shift takes, so a larger shift gets a row instead.
_LARGEST_SHIFT = 1e4


class _Entries:
    """Coordinates of a sparse matrix, collected a block at a time."""

    def __init__(self) -> None:
        self._rows: list[Indices] = []
        self._columns: list[Indices] = []
        self._values: list[Vector] = []

    def add(self, rows: Indices, columns: Indices, values: Vector | float) -> None:
        self._rows.append(rows)
        self._columns.append(columns)
        self._values.append(np.ones(rows.size) * values)

    def times(self, vector: Vector, height: int) -> Vector:
        products = np.concatenate(self._values) * vector[np.concatenate(self._columns)]
        return np.bincount(np.concatenate(self._rows), products, height)

    def matrix(self, height: int, width: int) -> Sparse:
        if not any(rows.size for rows in self._rows):
            return sp.csr_array((height, width))
        positions = np.concatenate(self._rows), np.concatenate(self._columns)
        return sp.csr_array((np.concatenate(self._values), positions), shape=(height, width))


def _first_of_each(keys: Indices) -> Indices:
    return np.sort(np.unique(keys, return_index=True)[1])


def _single_entries(source: Affine, rows: Indices) -> tuple[Indices, Indices, Vector]:
    """Of these rows, those with one entry: their position in `rows`, the column and the value."""
    starts = source.matrix.indptr
    position = np.flatnonzero(starts[rows + 1] - starts[rows] == 1)
    entry = starts[rows[position]]
    return position, source.matrix.indices[entry].astype(np.intp), source.matrix.data[entry]


class _Lowering:
    """Builds w = S z + shift, and the rows that define the new columns."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.analysis = analyse(program)
        self.terms, self.n = program.terms, program.n
        self.w_size = self.n + self.terms.count
        arguments = self.terms.arguments
        # Whatever a row or a column is defined by: w itself, the arguments, the sides.
        steps = np.arange(self.w_size + 1)
        identity = sp.csr_array((np.ones(self.w_size), steps[:-1], steps), (self.w_size,) * 2)
        self.sources = Affine(
            stack_rows([identity, arguments.matrix, program.sides.matrix]),
            np.concatenate([np.zeros(self.w_size), arguments.constant, program.sides.constant]),
        )
        self.first_argument = self.w_size + self.terms.start[:-1]
        self.first_side = self.w_size + arguments.constant.size
        self.substitution, self.shift = _Entries(), np.zeros(self.w_size)
        self.own_column = np.full(self.w_size, -1)  # where an entry of w is one column as it is
        self.lower, self.upper, self.width = np.zeros(0), np.zeros(0), 0
        self.column_meaning = _Entries()  # each column as a combination of sources
        self.row_sources = _Entries()  # each new row as a combination of sources, and of columns
        self.row_columns = _Entries()
        self.slack_allowed: list[Indices] = [np.zeros(0, dtype=np.intp)]
        self.height = 0
        self.splits: list[Indices] = [np.zeros((0, 3), dtype=np.intp)]  # e⁺, e⁻, origin

    def add_columns(
        self, meaning: Indices, sign: float, lower: Vector | float, upper: Vector | float
    ) -> Indices:
        columns = np.arange(self.width, self.width + meaning.size)
        self.width += meaning.size
        self.lower = np.concatenate([self.lower, np.full(meaning.size, lower)])
        self.upper = np.concatenate([self.upper, np.full(meaning.size, upper)])
        self.column_meaning.add(columns, meaning, sign)
        return columns

    def add_rows(self, sources: Indices, *parts: tuple[Indices, float]) -> Indices:
        """The rows `source + Σ coefficient * column = 0`."""
        rows = np.arange(self.height, self.height + sources.size)
        self.height += sources.size
        self.row_sources.add(rows, sources, 1)
        for columns, coefficient in parts:
            self.row_columns.add(rows, columns, coefficient)
        return rows

    def keep(self, entries: Indices, lower: Vector | float, upper: Vector | float) -> Indices:
        self.own_column[entries] = columns = self.add_columns(entries, 1, lower, upper)
        self.substitution.add(entries, columns, 1)
        return columns

    def split(self, terms: Indices, least: Vector, most: Vector) -> tuple[Indices, Indices]:
        """Columns e⁺ and e⁻ for abs terms whose arguments lie in [least, most]."""
        sources = self.first_argument[terms]
        plus = self.add_columns(sources, 1, least.clip(0), most.clip(0))
        minus = self.add_columns(sources, -1, (-most).clip(0), (-least).clip(0))
        self.substitution.add(self.n + terms, plus, 1)
        self.substitution.add(self.n + terms, minus, 1)
        self.splits.append(np.column_stack([plus, minus, terms]))
        return plus, minus

    def lower_variables(self) -> Indices:
        """Give x its columns. Returns the abs terms that are still without any."""
        program, terms = self.program, np.flatnonzero(self.terms.is_abs)
        position, variable, slope = _single_entries(self.sources, self.first_argument[terms])
        constant = self.sources.constant[self.first_argument[terms[position]]]
        shift = -constant / slope
        fits = (variable < self.n) & (np.abs(shift) <= _LARGEST_SHIFT)
        fits[fits] = ~program.integer[variable[fits]]
        order = np.flatnonzero(fits)
        order = order[np.argsort(shift[order] != 0, kind="stable")]  # |x| itself comes first
        chosen = order[_first_of_each(variable[order])]
        position, variable, slope = position[chosen], variable[chosen], slope[chosen]

        ends = slope * program.lower[variable], slope * program.upper[variable]
        least, most = np.where(slope > 0, ends, ends[::-1]) + constant[chosen]
        plus, minus = self.split(terms[position], least, most)
        self.substitution.add(variable, plus, 1 / slope)
        self.substitution.add(variable, minus, -1 / slope)
        self.shift[variable] = shift[chosen]

        whole = np.delete(np.arange(self.n), variable)
        lower, upper, integer = program.lower[whole], program.upper[whole], program.integer[whole]
        # A bound such as 0.3 / 0.1 means the whole number next to it.
        lower = np.where(integer, np.ceil(lower - 1e-9), lower)
        upper = np.where(integer, np.floor(upper + 1e-9), upper)
        self.keep(whole, lower, upper)
        return np.delete(terms, position)

    def lower_absolute_values(self, terms: Indices) -> None:
        sign = self.analysis.sign[terms]
        for settled in (1, -1):
            if (sign == settled).any():
                linear = terms[sign == settled]
                columns = self.keep(self.n + linear, -np.inf, np.inf)
                self.add_rows(self.first_argument[linear], (columns, -settled))
        terms = terms[sign == 0]
        plus, minus = self.split(terms, np.full(terms.size, -np.inf), np.full(terms.size, np.inf))
        self.add_rows(self.first_argument[terms], (plus, -1), (minus, 1))

    def lower_maxima(self, terms: Indices) -> None:
        # An exact maximum gets its interval, widened so that it never holds a multiplier.
        pushed_up = self.analysis.pushed_up[terms]
        low, high = self.analysis.low[terms], self.analysis.high[terms]
        self.keep(
            self.n + terms,
            np.where(pushed_up & np.isfinite(low), low - 1e-4 * (1 + np.abs(low)), -np.inf),
            np.where(pushed_up & np.isfinite(high), high + 1e-4 * (1 + np.abs(high)), np.inf),
        )
        owner = np.repeat(np.arange(self.terms.count), np.diff(self.terms.start))
        convex = np.flatnonzero(
            (self.terms.kind[owner] == Kind.MAX) & ~self.analysis.pushed_up[owner]
        )
        sources, tops = self.w_size + convex, self.own_column[self.n + owner[convex]]
        number = np.diff(self.sources.matrix.indptr)[sources] == 0
        np.maximum.at(self.lower, tops[number], self.sources.constant[sources[number]])
        self.slack_allowed.append(self.add_rows(sources[~number], (tops[~number], -1)))

        exact = terms[pushed_up]
        assert (np.diff(self.terms.start)[exact] == 2).all()
        first, second = self.first_argument[exact], self.first_argument[exact] + 1
        slacks = [self.add_columns(sources, -1, 0, np.inf) for sources in (first, second)]
        for slack in slacks:
            self.column_meaning.add(slack, self.n + exact, 1)
        self.add_rows(first, (self.own_column[self.n + exact], -1), (slacks[0], 1))
        self.row_sources.add(self.add_rows(first, (slacks[0], 1), (slacks[1], -1)), second, -1)
        self.splits.append(np.column_stack([*slacks, exact]))

    def lower_factors(self, terms: Indices) -> None:
        columns = self.keep(self.n + terms, -np.inf, np.inf)
        self.add_rows(self.first_argument[terms], (columns, -1))

    def lower_complementarities(self) -> None:
        sides = self.first_side + np.arange(self.program.sides.constant.size)
        position, entry, slope = _single_entries(self.sources, sides)
        column = self.own_column[entry]
        fits = (slope > 0) & (self.sources.constant[sides[position]] == 0) & (column >= 0)
        fits[fits] = self.lower[column[fits]] <= 0
        position, column = position[fits], column[fits]
        chosen = _first_of_each(column)
        columns = np.full(sides.size, -1)
        columns[position[chosen]] = column[chosen]
        self.lower[column[chosen]] = 0
        rest = columns < 0
        columns[rest] = self.add_columns(sides[rest], 1, 0, np.inf)
        self.add_rows(sides[rest], (columns[rest], -1))
        origin = self.terms.count + np.arange(sides.size // 2)
        self.splits.append(np.column_stack([columns.reshape(-1, 2), origin]))

    def linear_program(self, substitution: Sparse) -> LinearProgram:
        program, shift = self.program, self.shift
        moved = program.matrix @ shift
        rows = Rows(
            clean_product(program.matrix, substitution),
            program.row_lower - moved,
            program.row_upper - moved,
        )
        if self.height:
            picked = self.row_sources.matrix(self.height, self.sources.constant.size)
            sources = clean_product(picked, self.sources.matrix)
            upper = -(picked @ self.sources.constant) - sources @ shift
            lower = upper.copy()
            lower[np.concatenate(self.slack_allowed)] = -np.inf
            matrix = clean_product(sources, substitution) + self.row_columns.matrix(
                self.height, self.width
            )
            rows = rows.joined(Rows(matrix, lower, upper))
        gradient, offset, hessian = program.cost, program.offset + program.cost @ shift, None
        if program.hessian is not None:
            curved = program.hessian @ shift
            gradient, offset = gradient + curved, offset + shift @ curved / 2
            hessian = (substitution.T @ program.hessian @ substitution).tocsr()
        return LinearProgram(
            clean_product(gradient, substitution),
            rows,
            self.lower,
            self.upper,
            hessian,
            float(offset),
        )

    def build(self) -> PairedProgram:
        program = self.program
        if (remaining := self.lower_variables()).size:
            self.lower_absolute_values(remaining)
        if (maxima := np.flatnonzero(self.terms.kind == Kind.MAX)).size:
            self.lower_maxima(maxima)
        if program.hessian is not None:
            squared = np.diff(program.hessian.indptr)[self.n :] > 0
            self.lower_factors(np.flatnonzero(squared & (self.terms.kind == Kind.FACTOR)))
        if program.sides.constant.size:
            self.lower_complementarities()
        substitution = self.substitution.matrix(self.w_size, self.width)
        meaning, sources, width = self.column_meaning, self.sources, self.width
        splits = np.concatenate(self.splits)
        splits = splits[np.argsort(splits[:, 2])]
        conditions = np.ones(program.sides.constant.size // 2, dtype=bool)
        pairs = splits[np.concatenate([self.analysis.nonconvex, conditions])[splits[:, 2]]]
        integer = np.zeros(self.width, dtype=bool)
        integer[self.own_column[: self.n][program.integer]] = True
        lp = self.linear_program(substitution)
        return PairedProgram(
            lp=lp,
            integer=integer,
            splits=splits[:, :2],
            pairs=pairs[:, :2],
            pair_origin=pairs[:, 2],
            program=program,
            to_x=Affine(substitution[: self.n], self.shift[: self.n]),
            from_w=lambda w: meaning.times(sources.matrix @ w + sources.constant, width),
            row_scale=np.ones(lp.rows.count),
            column_scale=np.ones(self.width),
        )


@np.errstate(all="ignore")
def lower(program: Program) -> PairedProgram:
    return _Lowering(program).build()
