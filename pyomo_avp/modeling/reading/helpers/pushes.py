"""Which way the model pushes each key, by signs alone, while it is still being read.

`forms/convexity.py` does this more finely, once the program stands.
"""

import math
from collections.abc import Iterable

from ....core.clock import checkpoint
from ....ir.programs.program import Kind
from ..algebra import Sum
from ..program_builder import ProgramBuilder

DOWN, UP, BOTH = 1, 2, 3  # something gains when it is lower, higher, or either
SEEN = 4  # it stands in the program, even if nothing pushes it
INSIDE = 8  # a term or a choice, whose range it gives
_TURNED = [ways & ~BOTH | DOWN * bool(ways & UP) | UP * bool(ways & DOWN) for ways in range(16)]


class Pushes:
    def __init__(self, builder: ProgramBuilder) -> None:
        self._builder, self._rows, self._limits = builder, 0, 0
        self.of: dict[int, int] = {}  # by key

    def push(self, expression: Sum, ways: int) -> None:
        of, terms, pending = self.of, self._builder.terms, [(expression, ways)]
        while pending:
            expression, ways = pending.pop()
            pending += [
                (Sum(dict.fromkeys(keys, 1.0)), BOTH | INSIDE) for keys in expression.products or ()
            ]
            turned = _TURNED[ways]
            for key, slope in expression.linear.items():
                if new := (ways if slope > 0 else turned) & ~of.get(key, 0):
                    of[key] = of.get(key, 0) | new
                    if (term := terms.get(key)) is not None:
                        rises = term.kind in (Kind.MAX, Kind.SELECT)
                        pending += [
                            (part, INSIDE | (new if rises else BOTH)) for part in term.arguments
                        ]
                        pending += [(term.arguments[0], BOTH | INSIDE)] * (term.kind is Kind.SELECT)

    def of_rows(self, rows: Iterable[tuple[float, Sum, float]], where: int = SEEN) -> None:
        for lower, body, upper in rows:
            checkpoint()
            self.push(body, where | DOWN * (upper < math.inf) | UP * (lower > -math.inf))

    def catch_up(self) -> None:
        """With the rows and the choices that have been added since the last call."""
        builder, new = self._builder, slice(self._rows, None)
        self.of_rows(
            zip(builder.row_lower[new], builder.rows[new], builder.row_upper[new], strict=True)
        )
        for _, expression, way, _ in builder.limits[self._limits :]:
            self.push(builder.expressions[expression], INSIDE | (DOWN if way > 0 else UP))
        self._rows, self._limits = len(builder.rows), len(builder.limits)
