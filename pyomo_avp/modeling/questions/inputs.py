"""The arguments that the questions share."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.kernel.block import IBlock

from ...core.errors import ModelError
from ...core.options import Options, overridden, parse_options
from ..reading.components import require_concrete
from ..solvers.legacy_solver import named_options


def options_of(keywords: dict[str, Any]) -> Options:
    """As keywords, or in a dictionary, as `solve` takes them."""
    inner: dict[str, Any] = {}
    for name in ("options", "solver_options"):
        inner |= named_options(keywords.pop(name, None))
    return parse_options(overridden(inner, keywords))


def members_of(given: Any, argument: str) -> list[Any]:
    """One item or several, with each indexed component opened."""

    def opened(item: Any) -> Iterable[Any]:
        if isinstance(item, IndexedComponent):
            return item.values()
        if isinstance(item, str | NumericValue | BlockData | IBlock) or not isinstance(
            item, Iterable
        ):
            return [item]
        inner = item.values() if isinstance(item, Mapping) else item
        return [member for part in inner for member in opened(part)]

    if not (members := list(opened(given))):
        raise ModelError(f"{argument} is empty. Pass at least one.")
    return members


def blocks_around(component: Any) -> Iterable[Any]:
    """Of `pyomo.kernel` too."""
    while component is not None:
        yield component
        component = (
            component.parent_block() if hasattr(component, "parent_block") else component.parent
        )


def require_part_of(model: Any, component: Any) -> None:
    if not isinstance(model, IBlock):
        require_concrete(model)
    if not any(around is model for around in blocks_around(component)):
        raise ModelError(f"'{component.name}' is not part of '{model.name}'. Pass one of its own.")
