"""The steps from a graph to a program."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.clock import checkpoint
from ...core.errors import ModelError
from ...core.garbage import paused_collector
from ...ir.builder.expansion import Builder
from ...ir.builder.keys import Interval
from ...ir.builder.settings import Settings
from ...ir.graph.algebra import FORMULATION_ERRORS
from ...ir.graph.expression_nodes import if_else
from ...ir.graph.statements import (
    Alternatives,
    Complementary,
    Cost,
    Defined,
    Proposition,
    Row,
    Sos,
    Statement,
)
from ...ir.graph.term_graph import TermGraph
from ...ir.linearization.domains import close_domains
from ...ir.linearization.products import operand
from ...ir.operators.table import OPERATORS
from ...ir.programs.implied_bounds import with_implied_bounds
from .alternatives import add_alternatives, close_disjunctions
from .conditions import add_complementary, add_proposition, add_sos
from .cost import add_cost, add_defined
from .defining_rows import defining_rows
from .formulated import Formulation
from .rows import add_constraint

_ROOM = 1e-4
STATEMENTS: dict[type, Callable[[Any, Any], None]] = {
    Cost: add_cost,
    Defined: add_defined,
    Row: add_constraint,
    Proposition: add_proposition,
    Complementary: add_complementary,
    Sos: add_sos,
    Alternatives: add_alternatives,
}


@contextmanager
def naming_the_component(builder: Builder) -> Iterator[None]:
    try:
        with paused_collector, np.errstate(all="ignore"):
            yield
    except ModelError:
        raise
    except FORMULATION_ERRORS as cause:
        raise builder.source.refusal(builder.component, cause) from None


def meet_needs(builder: Builder) -> None:
    """Those of the statement that has just been added, in its disjunct and in their branches."""
    auxiliaries = builder.auxiliaries
    needs, auxiliaries.needs = dict.fromkeys(auxiliaries.needs), []
    guards = builder.guard.chain if builder.guard else []
    for need in needs:
        if not (need.branches or builder.symbolic):
            builder.add_row(need.lower, need.value.sum, need.upper)
            continue
        with auxiliaries.needs_apart():  # those of a condition are among the ones above
            taken = [if_else(condition, 1 * on, 1 - on) for condition, on in need.branches]
            switches = [operand(builder, s) for s in (*taken, *map(builder.indicator, guards))]
        auxiliaries.meet(need, switches, builder.component)


def add_statements(
    builder: Builder, statements: Iterable[Statement], table: Mapping[type, Any] = STATEMENTS
) -> None:
    with naming_the_component(builder):
        for statement in statements:
            checkpoint()
            builder.component, builder.guard = statement.origin, statement.guard
            table[statement.__class__](builder, statement)
            if builder.auxiliaries.needs:
                meet_needs(builder)


def add_booleans(builder: Builder) -> None:
    """One that is fixed decides its binary, even where its value is not needed."""
    for node in builder.graph.booleans:
        with suppress(ValueError):  # it has no value, which is an error only where that is needed
            builder.formulated(node)


def close_auxiliaries(builder: Builder) -> None:
    """For what must wait until all the statements that it may serve are there."""
    with naming_the_component(builder):
        close_domains(builder)
        builder.auxiliaries.close()


def finish(builder: Builder) -> Formulation:
    with naming_the_component(builder):
        add_booleans(builder)
        close_disjunctions(builder)
        return Formulation.of(builder)


def implied_bounds(formulation: Formulation) -> dict[int, Interval]:
    """By the key of each variable whose bounds the rows tighten.

    Those of a continuous one have some room, so that they never take a row's multiplier.
    """
    stated, implied = formulation.program, with_implied_bounds(formulation.program)
    closer = np.flatnonzero((implied.lower > stated.lower) | (implied.upper < stated.upper))
    lower, upper = (
        np.where(stated.integer, end, end + way * _ROOM * (1 + np.abs(end)))
        for way, end in ((-1, implied.lower), (1, implied.upper))
    )
    ends = np.array([np.fmax(lower, stated.lower), np.fmin(upper, stated.upper)]).T.tolist()
    keys = formulation.keys.tolist()
    return {keys[j]: tuple(ends[j]) for j in closer.tolist() if j < len(keys)}


def _formulated(graph: TermGraph, settings: Settings) -> tuple[Formulation, bool]:
    builder = Builder(graph, OPERATORS, settings)
    add_statements(builder, graph.statements)
    close_auxiliaries(builder)
    return finish(builder), builder.intervals.wants_bounds


def relaxed_formulation(graph: TermGraph, settings: Settings) -> Formulation:
    """A node that lacks bounds is left free. What the first program shows may give a better one."""
    with paused_collector, np.errstate(all="ignore"):
        found, wants_bounds = _formulated(graph, settings)
        if wants_bounds and (implied := implied_bounds(found)):
            found = _formulated(graph, settings := replace(settings, implied=implied))[0]
        if found.smooth and not found.lacking and (defining := defining_rows(found)):
            found = _formulated(graph, settings := replace(settings, defining=defining))[0]
        if found.divisor is None and (nonconvex := found.nonconvex_norms()):
            as_tables = frozenset(node for _, node in nonconvex)  # their arguments may be integers
            with suppress(ModelError):
                found = _formulated(graph, replace(settings, as_tables=as_tables))[0]
            found.refuse_nonconvex_norms()
        return found


def formulate(graph: TermGraph, settings: Settings) -> Formulation:
    """The graph as a program, or an error that names what cannot be part of one."""
    found = relaxed_formulation(graph, settings)
    for component, cause in found.lacking:
        raise graph.source.refusal(component, cause)
    return found
