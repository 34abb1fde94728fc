"""The rows of `avp.linearize` for t = a where g >= 0, and t = b where g <= −gap."""

from typing import Any

from ...ir.builder.keys import Term
from ...ir.graph.algebra import Sum


def needed_maxima(term: Term) -> list[Sum]:
    """The expressions whose largest values the rows need."""
    g, a, b = term.arguments
    return [g, g.times(-1), a.minus(b), b.minus(a)]


def settled_branch(term: Term, most: list[float]) -> int | None:
    """The one operand that the bounds leave, if they do."""
    return 1 if most[1] < term.gap / 2 else 2 if most[0] < -term.gap / 2 else None


def conditional_rows(
    term: Term, top: Any, operands: list[Any], most: list[float]
) -> tuple[list[tuple[bool, Any, float]], ...]:
    """Of the condition, then of the value. In (case, e, M), e <= 0 in that case, else e <= M."""
    g, a, b = operands
    return [(True, -g, most[1]), (False, g + term.gap, most[0] + term.gap)], [
        (True, top - a, most[3]),
        (True, a - top, most[2]),
        (False, top - b, most[2]),
        (False, b - top, most[3]),
    ]
