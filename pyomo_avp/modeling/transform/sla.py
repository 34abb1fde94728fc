"""`avp.sla`: SLA's concave minimisation in its linearised form, as an LP for any solver.

A variable t stands for each |e|, with −t <= e <= t. In a nonconvex use, the cost gains
ρ(t − σe). A maximum has t above each operand, and the penalty ρ(t − Σ σᵢaᵢ), where σ picks one.
0 <= a ⊥ b >= 0 becomes its two rows, and is penalised as the maximum of −a and −b under t = 0.
A model with no objective gets (CMP): its rows with terms turn elastic, and ρ is ε.
"""

from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...core.errors import ModelError
from ...driver.services.inspection import relaxation_is_unbounded
from ...ir.builder.keys import Term
from ...ir.graph.expression_nodes import Node, Op
from ...reductions.formulation.formulate import add_statements, finish
from ..reading.components import of_types
from ..reading.refusals import brief, refusal
from ..reading.source import origin_of
from .record import (
    RELATIONS,
    as_body,
    attach,
    blocks_of,
    new_block,
    replace,
    replace_by_rows,
    require_positive,
    split_targets,
)
from .substitution import Substitution
from .symbolic import SymbolicBuilder, Targets

_FIRST_PENALTY, _LARGEST_PENALTY = 1e-3, 1e6  # as shares of the largest cost
_GROWTH = 4.0
_STALLS_BEFORE_FLIP, _MOST_FLIPS = 2, 5


@dataclass(frozen=True)
class SlaStep:
    """What `update_sla` found."""

    done: bool  # solving again would change nothing
    feasible: bool  # the current point satisfies the model as the user wrote it
    residual: float  # Σ (t − |e|), plus the slacks of elastic rows


@dataclass
class _Penalised:
    top: Any
    operands: list[Any]
    signs: list[Any]  # one parameter for abs, one for each operand of a maximum
    chosen: int = -1  # the operand that the signs pick

    def choose(self, chosen: int) -> None:
        self.chosen = chosen
        for number, sign in enumerate(self.signs):
            sign.value = 1 - 2 * chosen if len(self.signs) == 1 else int(number == chosen)


@dataclass
class _State:
    scale: float  # of the costs; zero without an objective, when the penalty stays at ε
    terms: list[_Penalised] = field(default_factory=list)
    seen: set[tuple[Any, ...]] = field(default_factory=set)
    residual: float = np.inf
    stalls: int = 0  # steps in a row that left the residual as it was
    flips: int = 0
    best: float = np.inf
    idle: int = 0  # feasible steps in a row that did not improve on the best


def apply(model: Any, targets: Any = None, epsilon: float = 1e-3) -> Any:
    require_positive("epsilon", epsilon)
    components, others = split_targets(model, targets)
    substitution = Substitution(Targets(model, components, others))
    objective = next((c for c in components + others if c.ctype is pyo.Objective), None)
    scale = (
        0.0 if objective is None else float(np.abs(substitution.program.cost).max(initial=0)) or 1.0
    )
    block, state, penalties = new_block("sla"), _State(scale), []
    block._avp_record.state = state
    block.term, block.slack = pyo.VarList(), pyo.VarList(domain=pyo.NonNegativeReals)
    block.sign = pyo.Param(pyo.PositiveIntegers, mutable=True, within=pyo.Reals)
    block.penalty = pyo.Param(initialize=epsilon if objective is None else 0.0, mutable=True)

    def new_sign(value: float) -> Any:
        number = len(block.sign) + 1
        block.sign[number] = value
        return block.sign[number]

    def penalise(top: Any, operands: list[Any], starts: list[float]) -> None:
        signs = [new_sign(start) for start in starts]
        penalties.append(top - sum(s * a for s, a in zip(signs, operands, strict=False)))
        state.terms.append(_Penalised(top, operands, signs))

    def define(term: Term, node: Node, operands: list[Any], _owner: Any) -> Any:
        top = block.term.add()
        for operand in operands:
            block.definitions.add(top >= operand)
        if substitution.analysis.decreasing[substitution.index(term)]:
            shares = [1 / len(operands)] * len(operands)
            penalise(top, operands, [0.0] if node.op == Op.ABS else shares)
        return top

    substitution.define_terms(define)
    for node, owner in substitution.left_alone:
        raise refusal(
            owner, f"the argument of {brief(origin_of(node))} is not linear. Use avp.smooth"
        )
    for condition, _ in substitution.conditions:
        rows = replace_by_rows(block, condition.origin)
        if condition.zero is not None:
            rows.add((as_body(substitution.rewritten(condition.zero)), 0))
        for pair in condition.pairs:
            sides = [as_body(substitution.rewritten(side)) for side in pair]
            for side in sides:
                rows.add((0, side, None))
            penalise(0.0, [-side for side in sides], [0.5, 0.5])
    cost = None if objective is None else objective.expr
    for component, body in substitution.changed_bodies():
        if component is objective:
            cost = body
        elif objective is None:
            ends = ((1, component.has_lb()), (-1, component.has_ub()))
            replace(block, component, body + sum(way * block.slack.add() for way, on in ends if on))
        else:
            replace(block, component, body)
    substitution.replace_restated(block)
    penalty = block.penalty * sum(penalties)
    if objective is None:
        block.objective = pyo.Objective(expr=penalty + sum(block.slack.values()))
    else:
        replace(block, objective, cost + int(objective.sense) * penalty)
    attach(model, block)
    while state.terms and scale and _is_unbounded(model) and _raise_penalty(block):
        pass
    return block


def _is_unbounded(model: Any) -> bool:
    builder = SymbolicBuilder(Targets(model, [], of_types(model, RELATIONS, in_disjuncts=False)))
    add_statements(builder, builder.graph.statements)
    return not builder.opaque and relaxation_is_unbounded(finish(builder).program)


def _raise_penalty(block: Any) -> bool:
    """Returns False when the penalty can grow no more."""
    state = block._avp_record.state
    if block.penalty.value >= _LARGEST_PENALTY * state.scale:
        return False
    block.penalty.value = max(_GROWTH * block.penalty.value, _FIRST_PENALTY * state.scale)
    state.seen.clear()
    return True


def update_sla(model: Any, *, unbounded: bool = False, tolerance: float = 1e-6) -> SlaStep:
    """Set the signs and the penalty of `avp.sla` from the current point, and say when to stop.

    Call it after each solve. If the LP was unbounded, pass `unbounded=True` to raise the penalty.
    """
    steps = [
        SlaStep(not _raise_penalty(block), False, np.inf)
        if unbounded
        else _update(block, tolerance)
        for block in blocks_of(model, "sla")
    ]
    return SlaStep(
        all(step.done for step in steps),
        all(step.feasible for step in steps),
        sum(step.residual for step in steps),
    )


def _update(block: Any, tolerance: float) -> SlaStep:
    state = block._avp_record.state
    parts = chain(block.term.values(), *(term.operands for term in state.terms))
    if any(pyo.value(part, exception=False) is None for part in parts):
        raise ModelError("update_sla found no current point. Solve the transformed model first.")
    values = [np.array([pyo.value(a) for a in term.operands]) for term in state.terms]
    gaps = [pyo.value(t.top) - value.max() for t, value in zip(state.terms, values, strict=True)]
    slacks = [slack.value for slack in block.slack.values()]
    residual = float(np.clip([*gaps, *slacks], 0, None).sum())
    feasible = bool(residual <= tolerance)
    if feasible and not (
        state.scale and block.penalty.value
    ):  # a solution, or the LP's own optimum
        return SlaStep(True, True, residual)

    if feasible:
        cost = int(block.objective.sense) * pyo.value(block.objective)
        state.idle = state.idle + 1 if cost > state.best - tolerance else 0
        state.best = min(state.best, cost)
    stalled = not feasible and residual > 0.9 * state.residual
    state.stalls = state.stalls + 1 if stalled else 0
    state.residual = np.inf if feasible else residual
    pressed = not state.scale or block.penalty.value > state.scale
    stuck = pressed and state.stalls >= _STALLS_BEFORE_FLIP
    if stuck:
        state.stalls, state.flips = 0, state.flips + 1
        state.seen.clear()
    for term, value, gap in zip(state.terms, values, gaps, strict=True):
        # At a kink σ = 0 would hold the point there, so the tied operands take turns.
        tied = np.flatnonzero(value >= value.max() - 1e-9)
        later = tied[tied > term.chosen]
        chosen = int((later if later.size else tied)[0])
        if stuck and gap > tolerance:  # no penalty closes this term, so try another operand
            chosen = (chosen + 1 + state.flips % (value.size - 1)) % value.size
        term.choose(chosen)
    pattern = tuple(term.chosen for term in state.terms)
    repeated = pattern in state.seen
    state.seen.add(pattern)
    if feasible:
        return SlaStep(repeated or state.idle >= 2, True, residual)
    if not state.scale:
        return SlaStep(state.flips > _MOST_FLIPS, False, residual)
    raised = not (stalled or repeated or not block.penalty.value) or _raise_penalty(block)
    return SlaStep(not raised, False, residual)
