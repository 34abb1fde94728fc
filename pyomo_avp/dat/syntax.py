"""The statements of a `.dat` file, as arrays of entries. Tokens convert a whole run at a time."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Indices, Vector
from ..core.errors import suggestion
from ..core.problem import AXES
from .numbers import NUMBER, finite_numbers
from .text import MARKS, Statement

DIMENSIONS = {"n": 0, "m": 0, "k": 0} | {name: len(axes) for name, axes in AXES.items()}
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Entries:
    """Values of one parameter. Positions are token numbers in the statement; NaN stands for `.`."""

    statement: Statement
    indices: list[Vector]  # one array for each axis
    index_positions: list[Indices]
    values: Vector
    value_positions: Indices


@dataclass
class Parameter:
    entries: list[Entries] = field(default_factory=list)
    default: Entries | None = None


def _number(statement: Statement, position: int) -> float:
    token = statement.tokens[position]
    if token == ".":
        return np.nan
    if _INFINITY.fullmatch(token) or (NUMBER.fullmatch(token) and np.isfinite(float(token))):
        return float(token)
    if NUMBER.fullmatch(token):
        cause = "this number is too large for a float"
    elif token.lower().lstrip("+-") == "nan":
        cause = "NaN is not allowed. Write a number, or '.' for the default"
    elif token.lower() in ("param", "end"):
        cause = "a new statement starts here, so the one before it lacks its ';'"
    else:
        cause = "expected a number"
    raise statement.error(position, cause)


def _numbers(statement: Statement, start: int, stop: int) -> Vector:
    if (values := finite_numbers(statement.tokens[start:stop])) is not None:
        return values
    return np.array([_number(statement, position) for position in range(start, stop)])


class StatementParser:
    """Adds what one `param` statement says to the parameters."""

    def __init__(self, statement: Statement, parameters: dict[str, Parameter]) -> None:
        self._statement, self._tokens, self._parameters = statement, statement.tokens, parameters
        self._at = 1
        self._marks = iter(statement.marks)
        self._next_mark = -1
        self._line_ends = np.array(statement.line_ends)

    def _peek(self) -> str:
        return self._tokens[self._at] if self._at < len(self._tokens) else ";"

    def _accept(self, token: str) -> bool:
        found = self._peek() == token
        self._at += found
        return found

    def _expect(self, token: str) -> None:
        if not self._accept(token):
            raise self._statement.error(self._at, f"expected {token!r}")

    def _run(self) -> tuple[int, int]:
        """Take the tokens up to the next mark."""
        while self._next_mark < self._at:
            self._next_mark = next(self._marks, len(self._tokens))
        start, self._at = self._at, self._next_mark
        return start, self._at

    def _name(self) -> str:
        name = self._peek()
        if name not in DIMENSIONS:
            other = [known for known in DIMENSIONS if known.lower() == name.lower()]
            if other:
                hint = f"Names are case-sensitive: write {other[0]!r}"
            else:
                hint = suggestion(name, DIMENSIONS).rstrip(".")
            raise self._statement.error(self._at, f"unknown parameter name. {hint}")
        self._at += 1
        return name

    def _default(self) -> Entries | None:
        if self._peek().lower() == "default" != self._peek():
            raise self._statement.error(self._at, "keywords are case-sensitive: write 'default'")
        if not self._accept("default"):
            return None
        if self._peek() in (";", "."):
            raise self._statement.error(self._at, "expected a number after 'default'")
        self._at += 1
        value = np.array([_number(self._statement, self._at - 1)])
        return Entries(self._statement, [], [], value, np.array([self._at - 1]))

    def parse(self) -> None:
        default = self._default()
        if self._accept(":"):
            names = [self._name()]
            while self._peek() not in (":=", ";"):
                names.append(self._name())
                if DIMENSIONS[names[-1]] != DIMENSIONS[names[0]] or not DIMENSIONS[names[0]]:
                    cause = "parameters in one table must be all vectors or all matrices"
                    raise self._statement.error(self._at - 1, cause)
            self._expect(":=")
        else:
            names = [self._name()]
            default = default or self._default()
        for name in names if default else ():
            if self._parameters[name].default is not None:
                raise self._statement.error(1, f"the default of {name} is repeated")
            self._parameters[name].default = default
        self._body(names)

    def _body(self, names: list[str]) -> None:
        template: list[int | None] = [None] * DIMENSIONS[names[0]]  # token of each fixed index
        transposed = False
        while self._at < len(self._tokens):
            token = self._peek()
            if self._tokens[self._at : self._at + 3] == ["(", "tr", ")"]:
                self._at, transposed = self._at + 3, True
                if self._peek() != ":=":
                    self._accept(":")
                    self._table(names, template, transposed)
            elif token in ("[", "("):
                template, transposed = self._slice(len(template)), False
                if None not in template and self._peek() in (";", "[", "("):
                    raise self._statement.error(self._at - 1, "this index has no value")
            elif self._accept(":"):
                self._table(names, template, transposed)
            elif token in MARKS:
                self._expect(":=")
            elif transposed:
                raise self._statement.error(self._at, "(tr) must be followed by a table")
            else:
                self._list(names, template)

    def _slice(self, dimension: int) -> list[int | None]:
        opening, closing = self._at, "]" if self._peek() == "[" else ")"
        self._at += 1
        template: list[int | None] = []
        while self._peek() == "*" or self._peek() not in (*MARKS, ";"):
            template.append(None if self._peek() == "*" else self._at)
            self._at += 1
        self._expect(closing)
        if len(template) != dimension or not dimension:
            cause = f"this slice has {len(template)} indices, but the parameter has {dimension}"
            raise self._statement.error(opening, cause)
        return template

    def _records(self, width: int, labels: int) -> tuple[Vector, Indices]:
        """A run of numbers as rows of `width`, and the position of each row."""
        start, stop = self._run()
        numbers = _numbers(self._statement, start, stop)
        if labels and stop > start:
            self._refuse_ragged_rows(numbers, start, stop, width)
        if numbers.size % width:
            have = numbers.size % width
            cause = f"this row is short: it has {have} of the {width} entries that each row needs"
            raise self._statement.error(stop - have, cause)
        return numbers.reshape(-1, width), np.arange(start, stop, width)

    def _refuse_ragged_rows(self, numbers: Vector, start: int, stop: int, width: int) -> None:
        """Find the line with an entry too few or too many, which would shift all that follows.

        Rows may wrap freely, so the layout counts only when the total is wrong, or when each line
        clearly is one row: it starts with a new index and has about the right length.
        """
        first, last = np.searchsorted(self._line_ends, [start + 1, stop])
        starts = np.concatenate([[start], self._line_ends[first:last]])
        counts = np.diff(starts, append=stop)
        ragged = np.flatnonzero(counts % width)
        if starts.size < 2 or not ragged.size:
            return
        leading = numbers[starts - start]
        indexed = (leading >= 1).all() and (leading % 1 == 0).all()
        in_order = (np.diff(leading) == 1).all() and counts.min() > 1
        mostly_integer = 2 * ragged.size <= starts.size and numbers.size % width
        if indexed and (mostly_integer or (in_order and counts.max() < 2 * width)):
            count = counts[ragged[0]]
            raise self._statement.error(
                starts[ragged[0]],
                f"this row is {'short' if count < width else 'long'}: it has {count} entries, and "
                f"each row needs {width}, with its index. Write '.' for a default entry",
            )

    def _list(self, names: list[str], template: list[int | None]) -> None:
        free = template.count(None)
        rows, positions = self._records(free + len(names), free)
        indices, index_positions, column = [], [], 0
        for fixed in template:
            if fixed is None:
                indices.append(rows[:, column])
                index_positions.append(positions + column)
                column += 1
            else:
                indices.append(np.full(positions.size, _number(self._statement, fixed)))
                index_positions.append(np.full(positions.size, fixed))
        for column, name in enumerate(names, free):
            self._parameters[name].entries.append(
                Entries(
                    self._statement, indices, index_positions, rows[:, column], positions + column
                )
            )

    def _table(self, names: list[str], template: list[int | None], transposed: bool) -> None:
        if len(names) > 1 or template != [None, None]:
            cause = "a table is for one whole matrix. Write a vector as index and value pairs"
            raise self._statement.error(self._at - 1, cause)
        start, stop = self._run()
        header, width = _numbers(self._statement, start, stop), stop - start
        self._expect(":=")
        if not width:
            raise self._statement.error(start, "the table has no column indices")
        rows, positions = self._records(width + 1, 1)
        indices = [np.repeat(rows[:, 0], width), np.tile(header, positions.size)]
        index_positions = [positions.repeat(width), np.tile(np.arange(start, stop), positions.size)]
        step = -1 if transposed else 1
        self._parameters[names[0]].entries.append(
            Entries(
                self._statement,
                indices[::step],
                index_positions[::step],
                rows[:, 1:].ravel(),
                (positions[:, None] + np.arange(1, width + 1)).ravel(),
            )
        )
