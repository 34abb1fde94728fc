"""What every transformation shares: its targets, its block, and the way back.

A transformation builds a block off the model, and attaches it only when all has gone well. The
user's components are deactivated, never edited, but for a domain that no MILP solver takes. The
record lives on the block, so it survives `clone` and `create_using`.
"""

import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.numeric_expr import SumExpression
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity

from ...core.errors import ModelError, OptionError, suggestion
from ..reading.components import of_types, require_concrete
from ..reading.inspecting import is_integer_domain

RELATIONS = pyo.Objective, pyo.Constraint, Complementarity
_BLOCKS = pyo.Block, Disjunct


@dataclass
class Record:
    kind: str
    replaced: list[tuple[Any, Any]] = field(default_factory=list)  # original, and its copy if any
    state: Any = None
    inner: tuple[Any, ...] = ()  # the blocks that hold the copies of rows inside disjuncts
    domains: tuple[tuple[Any, Any], ...] = ()  # variables whose listed domain became rows, with it


def apply_checked(module: Any, model: Any, options: dict[str, Any]) -> Any:
    require_concrete(model)
    known = list(inspect.signature(module.apply).parameters)[1:]
    for name in options:
        if name not in known:
            raise OptionError(f"Unknown option {name!r}. {suggestion(name, known)}")
    return module.apply(model, **options)


def require_positive(name: str, value: Any) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise OptionError(f"Option {name}={value!r} must be a finite number above zero.")


def split_targets(
    model: Any, targets: Any, *, in_disjuncts: bool = False, kinds: tuple[type, ...] = RELATIONS
) -> tuple[list[Any], list[Any]]:
    """The model's active components: those within the targets, and the others."""
    everything = of_types(model, kinds, in_disjuncts=in_disjuncts)
    if targets is None:
        return everything, []
    chosen = ComponentSet()
    for target in [targets] if isinstance(targets, ComponentBase | str) else targets:
        if not isinstance(target, ComponentBase) or target.ctype not in (*kinds, *_BLOCKS):
            raise ModelError(
                f"Target {target} must be a block, a Constraint, an Objective or a Complementarity."
            )
        owner = target
        while owner is not None and owner is not model:
            owner = owner.parent_block()
        if owner is None:
            raise ModelError(f"Target '{target.name}' is not part of the model being transformed.")
        for data in target.values() if target.is_indexed() else [target]:
            chosen.update(of_types(data, kinds) if data.ctype in _BLOCKS else [data])
    return [c for c in everything if c in chosen], [c for c in everything if c not in chosen]


def new_block(kind: str, model: Any = None) -> Any:
    """Given the model, the copy of a row inside one of its disjuncts goes into that disjunct."""
    block = pyo.Block(concrete=True)
    block.rows = pyo.ConstraintList()  # the rewritten constraints
    block.definitions = pyo.ConstraintList()  # what ties the new variables to the user's
    block._avp_record = Record(kind)
    block.__dict__["_avp_pending"] = model, {}  # a disjunct and its new block, by the disjunct's id
    return block


def rows_beside(block: Any, component: Any) -> Any:
    """Where the rows go that stand in for this component."""
    (model, pending), parent = block._avp_pending, component.parent_block()
    while model is not None and parent is not model:
        if parent.ctype is Disjunct:
            if id(parent) not in pending:
                pending[id(parent)] = parent, pyo.Block(concrete=True)
                pending[id(parent)][1].rows = pyo.ConstraintList()
            return pending[id(parent)][1].rows
        parent = parent.parent_block()
    return block.rows


def body_of(component: Any) -> Any:
    return component.expr if component.ctype is pyo.Objective else component.body


def as_body(expression: Any) -> Any:
    """A row whose terms have all become numbers must still be a row, and not a truth value."""
    return expression if is_potentially_variable(expression) else SumExpression([expression])


def replace(block: Any, component: Any, body: Any, *, as_sign: bool = False) -> None:
    """Add a copy of an objective or a constraint, with another body; `as_sign`, as body >= 0."""
    if component.ctype is pyo.Objective:
        copy = pyo.Objective(expr=body, sense=component.sense)
        block.add_component(unique_component_name(block, "objective"), copy)
    else:
        lower, _, upper = component.to_bounded_expression()
        body = as_body(body)
        row = (body, upper) if component.equality else (lower, body, upper)
        copy = rows_beside(block, component).add((0, body, None) if as_sign else row)
    block._avp_record.replaced.append((component, copy))


def replace_by_rows(block: Any, component: Any) -> Any:
    """For a component with no single copy. Returns where its rows go."""
    block._avp_record.replaced.append((component, None))
    return rows_beside(block, component)


def add_rows(
    rows: Any, given: Iterable[tuple[Any, Any, Any]], rewritten: Callable[[Any], Any]
) -> None:
    """Their sides are numbers, or None."""
    for lower, body, upper in given:
        lower, upper = (None if end is None or math.isinf(end) else end for end in (lower, upper))
        body = as_body(rewritten(body))
        rows.add((body, upper) if lower == upper else (lower, body, upper))


def _hull_of(variable: Any) -> Any:
    """The interval or the run of integers that holds its domain."""
    lower, upper = variable.domain.bounds()
    step = int(is_integer_domain(variable))
    first, last = (upper, None) if lower is None and step else (lower, upper)
    hull = (
        pyo.Integers
        if step and first is None
        else pyo.RangeSet(first, last, -step if lower is None else step)
    )
    hull.construct()
    return hull


def attach(model: Any, block: Any) -> Any:
    record, inner = block._avp_record, list(block.__dict__.pop("_avp_pending")[1].values())
    for parent, added in [(model, block), *inner]:
        parent.add_component(unique_component_name(parent, f"avp_{record.kind}"), added)
    record.inner = tuple(added for _, added in inner)
    for original, _ in record.replaced:
        original.deactivate()
    for variable, _ in record.domains:
        variable.domain = _hull_of(variable)
    return block


def blocks_of(model: Any, kind: str | None = None) -> list[Any]:
    """The blocks that transformations have added, oldest first."""
    require_concrete(model)
    blocks = [
        block
        for block in model.block_data_objects()
        if hasattr(block, "_avp_record") and kind in (None, block._avp_record.kind)
    ]
    if not blocks:
        name = "an avp transformation" if kind is None else f"avp.{kind}"
        raise ModelError(f"Model '{model.name}' has not been through {name}. Apply it first.")
    return blocks


def map_back(model: Any) -> None:
    """Copy imported suffixes, such as `dual`, from rewritten components to the user's.

    Values need no mapping: a transformed model keeps the user's variables.
    """
    for block in reversed(blocks_of(model)):
        for _, suffix in active_import_suffix_generator(model):
            for original, copy in block._avp_record.replaced:
                if copy is not None and copy in suffix:
                    suffix[original] = suffix[copy]


def undo(model: Any, block: Any = None) -> None:
    """Undo the latest avp transformation, keeping the values and duals of the last solve."""
    latest = blocks_of(model)[-1]
    if block is not None and block is not latest:
        raise ModelError("Only this model's latest transformation can be undone. Undo in reverse.")
    map_back(model)
    for _, suffix in active_import_suffix_generator(model):
        for component in latest.component_data_objects(descend_into=True):
            suffix.pop(component, None)
    for original, _ in latest._avp_record.replaced:
        original.activate()
    for variable, domain in latest._avp_record.domains:
        variable.domain = domain
    for added in (latest, *latest._avp_record.inner):
        added.parent_block().del_component(added)
