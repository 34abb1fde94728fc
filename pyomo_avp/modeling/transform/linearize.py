"""`avp.linearize`: an exact LP or MILP for any solver.

A convex term is a variable above each of its operands. A nonconvex one is t = aᵢ + sᵢ for each
operand, with one of the slacks zero, which takes binaries and a derived bound on each slack, or
SOS1 sets. A function of one expression gets the convex hull of its graph instead.
"""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.logical_expr import AllDifferentExpression
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.gdp import Disjunction

from ...core.errors import ModelError, OptionError
from ...core.options import Options
from ...ir.builder.keys import Term
from ...ir.builder.settings import Settings
from ...ir.graph.algebra import Sum
from ...ir.graph.expression_nodes import Node, Op
from ...ir.graph.operator import Kind
from ...reductions.formulation.formulate import implied_bounds
from ..function_nodes import FunctionNode
from ..reading.components import of_types
from ..reading.inspecting import expressions_of, inner_first, variables_in
from ..reading.refusals import brief
from ..reading.source import origin_of
from . import selects
from .incremental import Hull, Hulls, secant
from .limits import Limits, no_safe_bound
from .record import (
    RELATIONS,
    add_rows,
    as_body,
    attach,
    blocks_of,
    new_block,
    replace_by_rows,
    require_positive,
    split_targets,
)
from .substitution import Substitution
from .switched import Switched
from .symbolic import Targets

# Solvers accept a binary that is off by 1e-5 (Gurobi, CPLEX) or less, so a side that should be
# zero can reach that share of its bound. At 1e4 this stays well under one unit.
DEFAULT_MAX_BOUND = 1e4


@dataclass(frozen=True)
class Rewrite:
    """What `avp.linearize` did with one term."""

    term: str
    component: str
    action: str  # convex, fixed_sign, binary, sos1, integer, equality or left_alone
    binaries: int = 0
    bound: float | None = None  # the largest derived bound that was used

    def __str__(self) -> str:
        detail = "" if self.bound is None else f" ({self.binaries}, bound {self.bound:g})"
        return f"{self.term} in {self.component}: {self.action}{detail}"


def linearization_report(model: Any) -> list[Rewrite]:
    """One entry for each distinct term and complementarity that `avp.linearize` met."""
    return [
        Rewrite(brief(node), owner.name, *outcome)
        for block in blocks_of(model, "linearize")
        for node, owner, *outcome in block._avp_record.state
    ]


def _free_variables(components: Iterable[Any]) -> dict[int, Any]:
    parts = (part for component in components for part in expressions_of(component))
    found = (variable for part in parts for variable in variables_in(part))
    return {id(variable): variable for variable in found if variable.is_numeric_type()}


class _Linearizer:
    def __init__(
        self, model: Any, substitution: Substitution, max_bound: float, sos1: bool
    ) -> None:
        self._substitution, self._max_bound, self._sos1 = substitution, max_bound, sos1
        self._limits = limits = Limits(substitution, max_bound)
        self._switched = switched = Switched(substitution)
        for term in substitution.target_terms():
            is_nonconvex = substitution.analysis.nonconvex[substitution.index(term)]
            if is_nonconvex and not switched.is_linear(term):
                limits.ask_term(term)
            if term.key in substitution.guarded:
                limits.ask(("range", term), [Sum({term.key: -1.0}), Sum({term.key: 1.0})])
        for _, pairs in substitution.conditions:
            for pair in pairs:
                limits.ask(id(pair), pair, complementary=True)
        for conditional in substitution.builder.auxiliaries.conditionals:
            limits.ask(conditional, [conditional.excess.sum])
        hulls = Hulls(substitution, limits, switched)
        limits.find()
        self._hulls = hulls.found(max_bound)
        self.block = block = new_block("linearize", model)
        block.term, block.fill = pyo.VarList(), pyo.VarList(bounds=(0, 1))
        block.side = pyo.VarList(domain=pyo.NonNegativeReals)
        block.choice = pyo.VarList(domain=pyo.Binary)
        # Nodes and components, which are printed only if a report is asked for.
        self.report: list[tuple[Any, ...]] = []
        block._avp_record.state = self.report
        self._sets: list[list[Any]] = []
        self._used: list[float | None] = []  # the bounds that the current term has needed
        self._reported = 0  # binaries

    def define(self, term: Term, node: Node, operands: list[Any], owner: Any) -> Any:
        """Inside a disjunct, it is a variable with bounds: `gdp.bigm` and `gdp.hull` need those."""
        stand_in = self._stand_in(term, node, operands, (node, owner))
        if term.key not in self._substitution.guarded:
            return stand_in
        depth, height = self._limits.most(("range", term))
        bounded = self.block.term.add()
        if -depth <= height:
            bounded.bounds = 0.0 - depth, height
        self.block.definitions.add(bounded == stand_in)
        return bounded

    def _stand_in(self, term: Term, node: Node, operands: list[Any], label: tuple[Any, Any]) -> Any:
        block, analysis = self.block, self._substitution.analysis
        index = self._substitution.index(term)
        if self._switched.is_linear(term):
            self.report.append((*label, "convex"))
            return self._switched.linear(term, *operands[1:])
        if term in self._hulls:
            stand_in = self._on_hull(term, self._hulls[term], analysis.nonconvex[index])
        elif term.kind == Kind.SELECT:
            return self._select(term, operands, label)
        elif not analysis.decreasing[index]:
            stand_in = block.term.add()
            for operand in operands:
                block.definitions.add(stand_in >= operand)
        elif not analysis.nonconvex[index]:
            stand_in = operands[self._substitution.settled_operand(term)]
        elif node.op == Op.ABS:
            plus, minus = self._slacks(term, term.arguments, label)
            block.definitions.add(plus - minus == operands[0])
            stand_in = plus + minus
        else:
            stand_in = block.term.add()
            for operand, slack in zip(
                operands, self._slacks(term, term.arguments, label), strict=True
            ):
                block.definitions.add(stand_in - slack == operand)
            if len(operands) > 2 and (row := secant(stand_in, operands)) is not None:
                block.definitions.add(row)
        if analysis.nonconvex[index]:
            self._report_binaries(label)
        else:
            self.report.append((*label, "fixed_sign" if analysis.decreasing[index] else "convex"))
        return stand_in

    def _select(self, term: Term, operands: list[Any], label: tuple[Any, Any]) -> Any:
        block, most, builder = self.block, self._limits.most(term), self._substitution.builder
        if (branch := selects.settled_branch(term, most)) is not None:
            self.report.append((*label, "fixed_sign"))
            return operands[branch]
        # A margin that is −1 or 0 needs no binary of its conditional.
        is_binary = builder.is_integral(term.arguments[0]) and most[0] < 1 and most[1] < 2
        widest = max(map(abs, most))
        if widest > self._max_bound and not self._sos1:
            if label[0] not in builder.from_products:
                raise self._no_safe_bound(widest, term.arguments, label)
            self.report.append((*label, "left_alone"))
            return (operands[0] + 1) * operands[1]
        if builder.is_parametric(label[0]):  # a bound below zero would not outlast any change
            most = [max(limit, 0.0) for limit in most]
        top, holds = block.term.add(), operands[0] + 1 if is_binary else block.choice.add()
        of_condition, of_value = selects.conditional_rows(term, top, operands, most)
        for case, excess, limit in of_value if is_binary else of_condition + of_value:
            on = holds if case else 1 - holds
            self._require_if(on, excess, limit if widest <= self._max_bound else None)
        self._used.append(widest if widest <= self._max_bound else None)
        self._report_binaries(label)
        return top

    def _on_hull(self, term: Term, hull: Hull, nonconvex: bool) -> Any:
        if not hull.values:
            hull.write(self.block, self._substitution.written(hull.expression))
        self._used += [hull.bound] * int(nonconvex)
        return hull.values[term]

    def write_auxiliaries(self) -> None:
        """Their rows; and one entry in the report for each node that has auxiliaries."""
        block, substitution = self.block, self._substitution
        builder, auxiliaries, bounds = (
            substitution.builder,
            substitution.builder.auxiliaries,
            dict[int, float](),
        )
        if auxiliaries.count:
            block.helper = auxiliaries.variables
        add_rows(block.definitions, auxiliaries.rows, substitution.rewritten)
        for conditional in auxiliaries.conditionals:
            excess, (limit,) = (
                as_body(substitution.rewritten(conditional.excess.node)),
                self._limits.most(conditional),
            )
            switch = substitution.rewritten(conditional.switch)
            if limit > self._max_bound and not self._sos1:
                raise self._no_safe_bound(limit, [conditional.excess.sum], conditional.label)
            self._require_if(switch, excess, max(limit, 0.0) if limit <= self._max_bound else None)
            if limit <= self._max_bound:
                bounds[id(conditional.label[0])] = max(
                    bounds.get(id(conditional.label[0]), 0.0), limit
                )
        integers = Counter(
            id(node) for key, (node, _) in auxiliaries.labels.items() if builder.auxiliary[key][2]
        )
        self.report[:] = [
            entry
            for entry in self.report
            if not (isinstance(entry[0], Node) and entry[0] in auxiliaries.made_for)
        ]
        for name, label in {id(label[0]): label for label in auxiliaries.labels.values()}.items():
            is_condition = isinstance(label[0], Node) and label[0].op in (Op.IF, *Op.RELATIONS)
            action = ("binary" if is_condition else "integer") if integers[name] else "convex"
            self.report.append((*label, action, integers[name], bounds.get(name)))
        block._avp_record.domains = tuple(
            (builder.origins[k], builder.origins[k].domain) for k in builder.listed_keys
        )

    def _require_if(self, on: Any, excess: Any, limit: float | None) -> None:
        """excess <= 0 where `on` is one. Without a limit on it, by an SOS1 set."""
        block = self.block
        if limit is not None:
            block.definitions.add(as_body(excess) <= limit * (1 - on))
            return
        self._sets.append([block.side.add(), block.side.add()])
        block.definitions.add(excess <= self._sets[-1][0])
        block.definitions.add(on == self._sets[-1][1])

    def rewrite_conditions(self) -> None:
        substitution, block = self._substitution, self.block
        for condition, pairs in substitution.conditions:
            component = condition.origin
            label, rows = ("complementarity", component), replace_by_rows(block, component)
            if condition.zero is not None:
                rows.add((as_body(substitution.rewritten(condition.zero)), 0))
                self.report.append((*label, "equality"))
                continue
            for sides, pair in zip(condition.pairs, pairs, strict=True):
                slacks, limits = self._slacks(id(pair), pair, label), self._limits.slacks(id(pair))
                for side, slack, limit in zip(sides, slacks, limits, strict=True):
                    if rows is not block.rows:
                        slack.setub(limit)
                    links = block.definitions if rows is block.rows else rows
                    links.add(slack == substitution.rewritten(side))
            self._report_binaries(label)

    def _slacks(self, name: Any, source: list[Any], label: tuple[Any, Any]) -> list[Any]:
        """Nonnegative variables, of which at least one is zero."""
        block, limits = self.block, self._limits.slacks(name)
        slacks = [block.side.add() for _ in limits]
        if max(limits) <= self._max_bound:
            picks = [block.choice.add() for _ in limits[1:]]
            if len(picks) > 1:
                block.definitions.add(sum(picks) <= 1)
            for slack, limit, loose in zip(
                slacks, limits, [sum(picks), *(1 - pick for pick in picks)], strict=True
            ):
                block.definitions.add(slack <= limit * loose)
            self._used.append(max(limits))
        elif self._sos1:
            self._add_sets(slacks)
            self._used.append(None)
        else:
            raise self._no_safe_bound(max(limits), source, label)
        return slacks

    def _add_sets(self, slacks: list[Any]) -> None:
        """Two slacks are their minimum plus an SOS1 pair. The last minimum is zero."""
        block, queue = self.block, list(slacks)
        for place in range(0, 2 * len(slacks) - 4, 2):
            queue.append(block.side.add())
            self._sets.append([block.side.add(), block.side.add()])
            for slack, rest in zip(queue[place : place + 2], self._sets[-1], strict=True):
                block.definitions.add(slack == queue[-1] + rest)
        self._sets.append(queue[-2:])

    def add_sets(self) -> None:
        if self._sets:
            index = {
                number: [side.index() for side in pair] for number, pair in enumerate(self._sets, 1)
            }
            self.block.sos1 = pyo.SOSConstraint(
                list(index), var=self.block.side, index=index, sos=1
            )

    def keep_variables(self, components: list[Any]) -> None:
        """A row for each variable that would drop out, and for the binary of a fixed Boolean."""
        block, record = self.block, self.block._avp_record
        for node in self._substitution.builder.graph.booleans:
            boolean, binary = node.origin, node.args[0].origin
            if boolean.fixed and boolean.value is not None and not binary.fixed:
                block.definitions.add(binary == int(boolean.value))
        replaced = {id(original): original for original, _ in record.replaced}
        blocks = block, *(inner for _, inner in block._avp_pending[1].values())
        missing = _free_variables(replaced.values())
        for kept in (*(of_types(b, RELATIONS) for b in blocks), components):
            for key in _free_variables(c for c in kept if missing and id(c) not in replaced):
                missing.pop(key, None)
        for variable in missing.values():
            block.definitions.add(block.term.add() == variable)

    def _report_binaries(self, label: tuple[Any, Any]) -> None:
        bounds, count = [bound for bound in self._used if bound is not None], len(self.block.choice)
        action = "binary" if len(bounds) == len(self._used) else "sos1"
        self.report.append((*label, action, count - self._reported, max(bounds, default=None)))
        self._used, self._reported = [], count

    def _no_safe_bound(self, limit: float, source: list[Any], label: tuple[Any, Any]) -> ModelError:
        return no_safe_bound(self._substitution, self._max_bound, limit, source, label)


def _needs_rewriting(proposition: Any) -> bool:
    """Whether it holds what Pyomo's conditional transformations of logic do not know."""
    unknown = AllDifferentExpression, GetItemExpression, FunctionNode
    nodes = inner_first(proposition.expr, {})
    return any(
        isinstance(node, unknown)
        or (isinstance(node, UnaryFunctionExpression) and node.getname() in ("floor", "ceil"))
        for node in nodes
    )


def apply(
    model: Any,
    targets: Any = None,
    max_bound: float = DEFAULT_MAX_BOUND,
    sos1: bool = False,
    strict_gap: float = Options.strict_gap,
) -> Any:
    require_positive("strict_gap", strict_gap)
    require_positive("max_bound", max_bound)
    if not isinstance(sos1, bool):
        raise OptionError(f"Option sos1={sos1!r} must be True or False.")
    components, others = split_targets(
        model, targets, in_disjuncts=True, kinds=(*RELATIONS, pyo.LogicalConstraint)
    )
    components = [
        c for c in components if c.ctype is not pyo.LogicalConstraint or _needs_rewriting(c)
    ]
    others = [c for c in others if c.ctype is not pyo.LogicalConstraint]

    read = Targets(model, components, others, of_types(model, (Disjunction,)))
    widest_sign = np.inf if sos1 else max_bound / 100
    substitution = Substitution(read, Settings(strict_gap), widest_sign)
    if substitution.builder.intervals.wants_bounds and (
        implied := implied_bounds(substitution.formulation)
    ):
        substitution = Substitution(read, Settings(strict_gap, implied=implied), widest_sign)
    linearizer = _Linearizer(model, substitution, max_bound, sos1)
    substitution.define_terms(linearizer.define)
    substitution.replace_bodies(linearizer.block)
    linearizer.rewrite_conditions()
    linearizer.write_auxiliaries()
    linearizer.add_sets()
    linearizer.keep_variables(components + others)
    builder = substitution.builder
    declined = [
        (node, owner) for node, owner in builder.declined if id(owner) not in builder.restated
    ]
    for node, owner in declined[:1]:
        logging.getLogger("pyomo.avp").warning(
            "avp.linearize cannot express %s in '%s', and leaves it as it is. No MILP solver will "
            "take that model.",
            brief(origin_of(node)),
            owner.name,
        )
    for node, owner in substitution.left_alone + declined:
        linearizer.report.append((node, owner, "left_alone"))
    linearizer.report[:] = [(origin_of(node), *rest) for node, *rest in linearizer.report]
    return attach(model, linearizer.block)
