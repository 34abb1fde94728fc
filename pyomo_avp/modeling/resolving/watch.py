"""What has changed in a model since it was last looked at.

Pyomo's expressions never change. So all that can is which components are active, which expressions
they and the named expressions hold, and the state of the leaves. The rest is `is_blind`.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter, is_
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.core.base.global_set import GlobalSetBase
from pyomo.core.expr.numeric_expr import ExternalFunctionExpression, MonomialTermExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.template_expr import GetItemExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from ...core.clock import checkpoint
from ..reading.complementarity import is_marked
from ..reading.guards import Guards
from ..reading.inspecting import binary_of, expressions_of

# These read data that their arguments do not show.
_WITH_HIDDEN_DATA = ExternalFunctionExpression, GetItemExpression, PiecewiseLinearExpression
# A variable's slots, which are far quicker to read than its properties.
_SLOTS = attrgetter("_fixed", "_domain", "_lb", "_ub")


@dataclass
class Changes:
    added: list[Any] = field(default_factory=list)  # components, and so are the next two
    removed: list[Any] = field(default_factory=list)
    changed: list[Any] = field(default_factory=list)
    nodes: set[int] = field(default_factory=set)  # the ids of all that holds something changed
    bounded: list[Any] = field(default_factory=list)  # the free variables with other bounds
    has_other_expressions: bool = False  # and not just other numbers in them
    has_other_variables: bool = False  # fixed, freed, or of another domain


def _ancestors(component: Any) -> Iterable[Any]:
    while (component := component.parent_block()) is not None:
        yield component


def _parts(component: Any, kind: type) -> tuple[Any, ...]:
    """All that it says: expressions, and whatever else is told apart by identity or is a number."""
    if kind is pyo.Objective:
        return component.expr, int(component.sense)
    if kind is Disjunction:
        pairs = ((d.active, d.indicator_var) for d in component.disjuncts)
        return component.xor, *(part for pair in pairs for part in pair)
    if kind is Disjunct:
        return (component.indicator_var,)
    if kind is pyo.SOSConstraint:
        return component.level, *(part for item in component.get_items() for part in item)
    return tuple(expressions_of(component)) if kind is Complementarity else (component.expr,)


def _are_same(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool:
    return len(first) == len(second) and all(
        a is b or (a.__class__ in native_types and a.__class__ is b.__class__ and a == b)
        for a, b in zip(first, second, strict=True)
    )


def _state(variable: Any) -> tuple[Any, ...]:
    """What makes it the variable that it is, then its bounds, then its value if that counts."""
    fixed = variable.fixed
    return (fixed, id(variable.domain)), variable.bounds, variable.value if fixed else None


def _follows_others(variable: Any) -> bool:
    """Whether its state can change while its slots do not."""
    fixed, domain, *ends = _SLOTS(variable)
    plain = isinstance(domain, GlobalSetBase) and all(end.__class__ in native_types for end in ends)
    return fixed or not plain


def _are_identical(first: list[Any], second: list[Any]) -> bool:
    return len(first) == len(second) and all(map(is_, first, second))


def _truth(boolean: Any) -> tuple[Any, ...]:
    return boolean.fixed, boolean.value if boolean.fixed else None, id(binary_of(boolean))


class Watch:
    def __init__(self, model: Any, components: list[Any]) -> None:
        self._model, self.is_blind = model, False
        self._nodes: dict[int, Any] = {}  # all that has an id here, so that no other gets it
        self._holders = defaultdict[int, list[int]](list)  # of each node: nodes and components
        self._said: dict[int, tuple[Any, type, tuple[Any, ...]]] = {}  # components, with parts
        self._named: list[tuple[Any, Any]] = []  # each with what it held
        self._numbers: list[Any] = []  # parameters and the like
        self._values: list[Any] = []
        self._variables: list[Any] = []
        self._states: list[tuple[Any, ...]] = []
        self._slots: list[Any] = []
        self._followers: list[int] = []  # the places of those that follow others
        self._booleans: list[tuple[Any, tuple[Any, ...]]] = []
        self._places = self._places_of(components)
        for component in components:
            self._note(component)
        self._components = components

    @property
    def size(self) -> int:
        return len(self._nodes)

    def _places_of(self, components: list[Any]) -> list[Any]:
        """The blocks around each, where a disjunct could be among them."""
        if not any(component.ctype in (Disjunct, Disjunction) for component in components):
            return []
        self.is_blind |= Guards(self._model).has_references
        return [block for component in components for block in (None, *_ancestors(component))]

    def _note(self, component: Any) -> None:
        checkpoint()
        parts = _parts(component, kind := component.ctype)
        self._said[id(component)], self._nodes[id(component)] = (component, kind, parts), component
        self.is_blind |= is_marked(component)
        self._walk(id(component), parts)

    def _walk(self, top: int, parts: Iterable[Any]) -> None:
        nodes, holders, pending = self._nodes, self._holders, [(top, parts)]
        while pending:
            holder, parts = pending.pop()
            for part in parts:
                if part.__class__ is MonomialTermExpression:
                    factor, part = part.args
                    if factor.__class__ not in native_types:
                        pending.append((holder, (factor,)))
                elif part.__class__ in native_types:
                    continue
                holders[key := id(part)].append(holder)
                if key not in nodes:
                    nodes[key] = part
                    pending.append((key, self._within(part)))

    def _within(self, node: Any) -> Iterable[Any]:
        """Its arguments. Takes note of a node that can change."""
        is_known = node.__class__.__module__.startswith(("pyomo.", "pyomo_avp."))
        if isinstance(node, _WITH_HIDDEN_DATA) or not is_known:
            self.is_blind = True
        elif node.is_named_expression_type():
            self._named.append((node, node.expr))
            return (node.expr,)
        elif node.is_expression_type():
            return node.args
        elif not node.is_variable_type():
            self._numbers.append(node)
            self._values.append(node(exception=False))
        elif node.is_logical_type():
            self._booleans.append((node, _truth(node)))
            return (binary_of(node),)
        else:
            self._variables.append(node)
            self._states.append(_state(node))
            self._note_domain(node)
        return ()

    def _note_domain(self, variable: Any) -> None:
        domain = self._nodes[id(variable.domain)] = variable.domain
        self.is_blind |= not (isinstance(domain, GlobalSetBase) or domain.ctype is pyo.RangeSet)

    def _compare_components(self, components: list[Any], changes: Changes) -> None:
        if not (is_same := _are_identical(components, self._components)):
            now = set(map(id, components))
            changes.removed = [
                self._said.pop(id(before))[0]
                for before in self._components
                if id(before) not in now
            ]
            self._components = components
        places = [] if is_same and not self._places else self._places_of(components)
        if not _are_identical(places, self._places):
            self._places, changes.has_other_variables = places, True
        for component in components:
            _, kind, parts = self._said.get(id(component), (None, None, ()))
            if kind is pyo.Constraint and component.expr is parts[0]:
                continue
            if kind is None:
                changes.added.append(component)
            elif _are_same(_parts(component, kind), parts):
                continue
            else:
                changes.nodes.add(id(component))
            self._note(component)
        for place, (node, held) in enumerate(self._named):
            if node.expr is not held:
                self._named[place] = node, node.expr
                changes.nodes.add(id(node))
                self._walk(id(node), (node.expr,))
        changes.has_other_expressions = bool(changes.nodes or changes.added or changes.removed)

    def _variables_to_compare(self) -> Iterable[int]:
        slots = list(chain.from_iterable(map(_SLOTS, self._variables)))
        if _are_identical(slots, self._slots):
            return self._followers
        self._slots = slots
        self._followers = [
            k for k, variable in enumerate(self._variables) if _follows_others(variable)
        ]
        return range(len(self._variables))

    def _compare_leaves(self, changes: Changes) -> None:
        values = [leaf(exception=False) for leaf in self._numbers]
        pairs = zip(self._numbers, values, self._values, strict=True)
        changes.nodes.update(id(leaf) for leaf, value, before in pairs if value != before)
        self._values = values
        for place in self._variables_to_compare():
            variable, before = self._variables[place], self._states[place]
            if (state := _state(variable)) == before:
                continue
            self._states[place] = state
            self._note_domain(variable)
            changes.has_other_variables |= state[0] != before[0]
            if not variable.fixed:
                changes.bounded.append(variable)
            elif state[2] != before[2]:
                changes.nodes.add(id(variable))
        for place, (boolean, before) in enumerate(self._booleans):
            if _truth(boolean) != before:
                self._booleans[place] = boolean, _truth(boolean)
                changes.has_other_variables = True
                self._walk(id(boolean), (binary_of(boolean),))

    def changes(self, components: list[Any]) -> Changes:
        """Since the last call. `components` are the active ones."""
        changes = Changes()
        self._compare_components(components, changes)
        self._compare_leaves(changes)
        pending = list(changes.nodes)
        while pending:
            new = set(self._holders.get(pending.pop(), ())) - changes.nodes
            changes.nodes |= new
            pending += new
        added = set(map(id, changes.added))
        if changes.nodes:
            changes.changed = [
                component
                for component in components
                if id(component) in changes.nodes and id(component) not in added
            ]
        return changes
