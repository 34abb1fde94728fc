"""The domain of a function of an expression that rows limit, and that a switch holds at zero."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Indices, Sparse, Vector, entry_rows
from ...forms.piecewise.joint_graph import Graph, Use, graph_of
from ...forms.piecewise.pieces import Pieces, nearness
from ...ir.programs.program import Program
from .literals import NEVER
from .off_states import OffStates
from .row_limits import row_limits

_APART = 1e-6  # a smaller minimum load is left to its row


@dataclass(frozen=True)
class Switch:
    off: int  # the literal under which e is zero
    lower: float  # of e, where it is on
    upper: float
    links: list[int]  # the rows that a hull which is scaled by it implies

    @property
    def is_apart(self) -> bool:
        """Whether e is zero only where the switch is off."""
        return self.lower > _APART or self.upper < -_APART


def _zeroing_literals(expressions: Sparse, off: OffStates) -> Indices:
    """For each expression, the literal that holds all of its parts at zero, and is none of them."""
    literal, rows, columns = (
        off.literal_of(expressions),
        entry_rows(expressions),
        expressions.indices,
    )
    is_zero = (off.value == 0) & (off.error == 0)
    literal[rows[~is_zero[columns] | (columns == literal[rows] >> 1)]] = NEVER
    return literal


def narrow_by_rows(
    program: Program, names: Indices, off: OffStates | None, low: Vector, high: Vector
) -> dict[int, Switch]:
    """Narrows the range of these arguments' linear parts in place. Returns their switches."""
    expressions = program.terms.arguments.matrix[names]
    if off is None and (np.diff(expressions.indptr) == 1).all():  # implied bounds have done it all
        return {}
    literal = np.full(names.size, NEVER) if off is None else _zeroing_literals(expressions, off)
    limits = row_limits(program, expressions, literal)
    lower, upper = np.maximum(low[names], limits.lower), np.minimum(high[names], limits.upper)
    fits = lower <= upper  # or else an LP is to prove that there is no point
    low[names[fits]], high[names[fits]] = lower[fits], upper[fits]
    lower, upper = np.maximum(lower, limits.on_lower), np.minimum(upper, limits.on_upper)
    fits = (literal >= 0) & (lower <= upper)
    parts = zip(*(part[fits].tolist() for part in (names, literal, lower, upper)), strict=True)
    switches = {name: Switch(when, least, most, []) for name, when, least, most in parts}
    for row, name in zip(limits.links.tolist(), names[limits.linked].tolist(), strict=True):
        switch = switches.get(name)
        if switch and (switch.is_apart or switch.lower <= 0 <= switch.upper):
            switch.links.append(row)
    return switches


def switched_graph(
    uses: list[Use], domains: list[Pieces], switch: Switch | None
) -> tuple[Graph, Switch | None]:
    """Also returns the switch, if the graph has a point for off, and can be scaled by it."""
    if switch is None:
        return graph_of(uses, domains), None
    if switch.is_apart:
        on = (switch.lower, math.inf) if switch.lower > 0 else (-math.inf, switch.upper)
        domains = [*domains, sorted([(0.0, 0.0, 0.0, 0.0), (*on, 0.0, 0.0)])]
    graph = graph_of(uses, domains, with_zero=True)
    has_zero = min(map(abs, graph.points)) <= nearness(0.0)
    return graph, switch if has_zero and len(graph.points) > 1 and not any(graph.rays) else None
