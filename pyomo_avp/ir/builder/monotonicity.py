"""The model's monotonicity in each key, by signs alone, while rows are still being added.

`programs/convexity.py` applies the same rules of the operators to arrays, and with bounds.
"""

import math
from collections.abc import Iterable

import numpy as np

from ...core.clock import checkpoint
from ..graph.algebra import Sum
from ..graph.operator import BOTH, DECREASING, INCREASING, passed_on
from .keys import Term
from .program_builder import ProgramBuilder

SEEN = 4  # it stands in the program, even if nothing gains from it
INSIDE = 8  # a term or a choice, whose range it gives


class Monotonicity:
    def __init__(self, builder: ProgramBuilder) -> None:
        self._builder, self._rows, self._limits = builder, 0, 0
        self.of: dict[int, int] = {}  # by key
        self._rules: dict[tuple[int, int], list[int]] = {}  # by kind and number of arguments

    def _of_arguments(self, term: Term) -> list[int]:
        if (name := (term.kind, len(term.arguments))) not in self._rules:
            free = np.full(name[1], np.inf)
            self._rules[name] = self._builder.operators[name[0]].monotonicity(-free, free).tolist()
        return self._rules[name]

    def spread(self, expression: Sum, ways: int) -> None:
        of, terms, pending = self.of, self._builder.terms, [(expression, ways)]
        while pending:
            expression, ways = pending.pop()
            pending += [
                (Sum(dict.fromkeys(keys, 1.0)), BOTH | INSIDE) for keys in expression.products or ()
            ]
            turned = ways & ~BOTH | passed_on(ways, DECREASING)
            for key, slope in expression.linear.items():
                if new := (ways if slope > 0 else turned) & ~of.get(key, 0):
                    of[key] = of.get(key, 0) | new
                    if (term := terms.get(key)) is not None:
                        rules = zip(term.arguments, self._of_arguments(term), strict=True)
                        pending += [(part, INSIDE | passed_on(new, rule)) for part, rule in rules]

    def of_rows(self, rows: Iterable[tuple[float, Sum, float]], where: int = SEEN) -> None:
        for lower, body, upper in rows:
            checkpoint()
            ways = INCREASING * (upper < math.inf) | DECREASING * (lower > -math.inf)
            self.spread(body, where | ways)

    def catch_up(self) -> None:
        """With the rows and the choices that have been added since the last call."""
        builder, new = self._builder, slice(self._rows, None)
        self.of_rows(
            zip(builder.row_lower[new], builder.rows[new], builder.row_upper[new], strict=True)
        )
        for _, expression, way, _ in builder.limits[self._limits :]:
            ways = INCREASING if way > 0 else DECREASING
            self.spread(builder.expressions[expression], INSIDE | ways)
        self._rows, self._limits = len(builder.rows), len(builder.limits)
