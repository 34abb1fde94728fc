"""`avp.linearize`: an exact LP or MILP for any solver.

A convex term is a variable above each of its operands. A nonconvex one is t = a + s₁ = b + s₂ with
one of the slacks zero, which takes a binary and a derived bound on each slack, or an SOS1 set.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import AbsExpression

from ...core.errors import ModelError, OptionError
from ...driver.inspection import pair_limits
from ..reading.draft import Term
from ..reading.refusals import brief
from .record import attach, blocks_of, new_block, require_positive, split_targets
from .substitution import Substitution

# Solvers accept a binary that is off by 1e-5 (Gurobi, CPLEX) or less, so a side that should be
# zero can reach that share of its bound. At 1e4 this stays well under one unit.
DEFAULT_MAX_BOUND = 1e4


@dataclass(frozen=True)
class Rewrite:
    """What `avp.linearize` did with one term."""

    term: str
    component: str
    action: str  # convex, fixed_sign, binary, sos1, equality or left_alone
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


class _Linearizer:
    def __init__(self, substitution: Substitution, max_bound: float, sos1: bool) -> None:
        self._substitution, self._max_bound, self._sos1 = substitution, max_bound, sos1
        program = substitution.program
        needed = substitution.analysis.nonconvex.any() or program.sides.constant.size
        self._limits = pair_limits(program, max_bound) if needed else {}
        self.block = block = new_block("linearize")
        block.term = pyo.VarList()
        block.side = pyo.VarList(domain=pyo.NonNegativeReals)
        block.choice = pyo.VarList(domain=pyo.Binary)
        # Nodes and components, which are printed only if a report is asked for.
        self.report: list[tuple[Any, ...]] = []
        block._avp_record.state = self.report
        self._sets: list[list[Any]] = []
        self._used: list[float | None] = []  # the bound of each pair of the current term

    def define(self, term: Term, node: Any, operands: list[Any], owner: Any) -> Any:
        block, analysis = self.block, self._substitution.analysis
        label = node, owner
        if not analysis.pushed_up[term.index]:
            top = block.term.add()
            for operand in operands:
                block.definitions.add(top >= operand)
            self.report.append((*label, "convex"))
            return top
        if analysis.sign[term.index]:
            self.report.append((*label, "fixed_sign"))
            return operands[int(analysis.sign[term.index] < 0)]
        if isinstance(node, AbsExpression):
            plus, minus = self._pair(term.index, term.arguments, label)
            block.definitions.add(plus - minus == operands[0])
            stand_in = plus + minus
        else:
            stand_in = self._exact_maximum(term, operands, label)
        self._report_pairs(label)
        return stand_in

    def _exact_maximum(self, term: Term, operands: list[Any], label: tuple[Any, Any]) -> Any:
        halves = [
            self._exact_maximum(half, operands, label) if isinstance(half, Term) else operands[half]
            for half in term.halves or (0, -1)
        ]
        top = self.block.term.add()
        for half, slack in zip(halves, self._pair(term.index, term.arguments, label), strict=True):
            self.block.definitions.add(top - slack == half)
        return top

    def rewrite_conditions(self) -> None:
        substitution, block, number = self._substitution, self.block, 0
        for component, condition in substitution.conditions:
            label = "complementarity", component
            block._avp_record.replaced.append((component, None))
            if condition.zero is not None:
                block.rows.add((substitution.rewritten(condition.zero), 0))
                self.report.append((*label, "equality"))
                continue
            for pair in condition.pairs:
                origin = substitution.program.terms.count + number
                slacks = self._pair(origin, substitution.sides_of(number), label)
                for side, slack in zip(pair, slacks, strict=True):
                    block.definitions.add(slack == substitution.rewritten(side))
                number += 1
            self._report_pairs(label)

    def _pair(self, origin: int, source: list[Any], label: tuple[Any, Any]) -> tuple[Any, Any]:
        """Two nonnegative variables, of which at most one is positive."""
        block, limits = self.block, self._limits[origin].tolist()
        sides = block.side.add(), block.side.add()
        if max(limits) <= self._max_bound:
            choice = block.choice.add()
            block.definitions.add(sides[0] <= limits[0] * choice)
            block.definitions.add(sides[1] <= limits[1] * (1 - choice))
            self._used.append(max(limits))
        elif self._sos1:
            self._sets.append(list(sides))
            self._used.append(None)
        else:
            raise self._no_safe_bound(max(limits), source, label)
        return sides

    def add_sets(self) -> None:
        if self._sets:
            index = {
                number: [side.index() for side in pair] for number, pair in enumerate(self._sets, 1)
            }
            self.block.sos1 = pyo.SOSConstraint(
                list(index), var=self.block.side, index=index, sos=1
            )

    def _report_pairs(self, label: tuple[Any, Any]) -> None:
        bounds = [bound for bound in self._used if bound is not None]
        action = "binary" if len(bounds) == len(self._used) else "sos1"
        self.report.append((*label, action, len(bounds), max(bounds, default=None)))
        self._used = []

    def _no_safe_bound(self, limit: float, source: list[Any], label: tuple[Any, Any]) -> ModelError:
        def reach(variable: Any) -> float:
            return max(np.inf if end is None else abs(end) for end in variable.bounds)

        variables = self._substitution.variables_of(source)
        named = [variable for variable in variables if not variable.is_expression_type()]
        wide = [v for v in named if reach(v) > self._max_bound / len(variables)] or named
        names = ", ".join(v.name for v in wide[:10]) + (", ..." if len(wide) > 10 else "")
        cause = (
            "the model implies no bound on it"
            if limit == np.inf
            else f"its derived bound, {limit:g}, is above max_bound={self._max_bound:g}, where a "
            "solver's integrality tolerance can give a wrong answer"
        )
        remedy = (
            f"Give tighter bounds to {names}"
            if len(named) == len(variables)
            else "Bound its nonlinear part through a variable"
        )
        return ModelError(
            f"{brief(label[0])} in '{label[1].name}' is nonconvex and needs a binary, but {cause}. "
            f"{remedy}, pass sos1=True, or solve with avp_sla, which needs no bound."
        )


def apply(
    model: Any, targets: Any = None, max_bound: float = DEFAULT_MAX_BOUND, sos1: bool = False
) -> Any:
    require_positive("max_bound", max_bound)
    if not isinstance(sos1, bool):
        raise OptionError(f"Option sos1={sos1!r} must be True or False.")
    substitution = Substitution(*split_targets(model, targets))
    linearizer = _Linearizer(substitution, max_bound, sos1)
    substitution.define_terms(linearizer.define)
    substitution.replace_bodies(linearizer.block)
    linearizer.rewrite_conditions()
    linearizer.add_sets()
    for node, owner in substitution.left_alone:
        linearizer.report.append((node, owner, "left_alone"))
    return attach(model, linearizer.block)
