"""More points for the pool of an easy model, whose search meets hardly any.

Each short search is kept from the integers of the best points so far, by Σ |n − n*| >= 1.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import SumExpression

from ...core.arrays import Vector
from ...core.errors import ModelError
from ...core.options import Options
from ...core.status import Status, Stopped
from ...driver.incumbents import Incumbents
from ...driver.request import Request
from ...forms import debug_solution
from ...ir.graph.statements import Row
from ...ir.graph.term_graph import TermGraph
from ..reading.model_reader import Reader
from .answer import Answer

_MOST_SEARCHES, _MOST_NODES, _MOST_NONZEROS = 20, 500, 50_000


def _distance(variable: Any, value: int) -> Any:
    if variable.is_logical_type():
        return pyo.Expr_if(variable, 1 - value, value)
    if value in variable.bounds:
        return variable - value if value == variable.lb else value - variable
    return abs(variable - value)


def _away_from(reader: Reader, graph: TermGraph, values: Vector) -> Row | None:
    variables = zip(graph.variables.origins, graph.variables.integer, values.tolist(), strict=True)
    parts = [_distance(v, round(at)) for v, is_integer, at in variables if is_integer and at == at]
    if not parts:
        return None
    origin = pyo.Constraint(name="next_best")  # on no model
    return Row(origin, None, 1.0, reader.walk.node(SumExpression(parts)), math.inf)


def add_next_best(
    answer: Answer,
    reader: Reader,
    graph: TermGraph,
    request: Request,
    solve: Callable[[TermGraph, Request], Answer],
) -> None:
    """The callback sees none of them, and the answer's own point and bound stay."""
    result, options = answer.result, request.options
    is_easy = result.nodes <= _MOST_NODES and answer.model.program.rows.matrix.nnz <= _MOST_NONZEROS
    if result.status is not Status.OPTIMAL or not is_easy or request.incumbents is None:
        return
    assert result.x is not None and result.objective is not None
    pool, best = request.incumbents.pool, answer.model.carried_back(result.x)
    quiet = Incumbents(Options(), request.clock, pool)
    request = replace(request, options=replace(options, node_limit=_MOST_NODES), incumbents=quiet)
    graph, values = replace(graph, indicators=set()), best
    with suppress(Stopped, ModelError), debug_solution.left_out():
        for _ in range(min(options.solutions - 1, _MOST_SEARCHES)):
            request.clock.check()
            if (row := _away_from(reader, graph, values)) is None:
                break
            graph = replace(graph, statements=[*graph.statements, row])
            if (x := (found := solve(graph, request)).result.x) is None:
                break
            values = found.model.carried_back(x)
    answer.others = pool.after(result.objective, best)
