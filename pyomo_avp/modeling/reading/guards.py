"""Which disjuncts a component stands in, and so under which indicators it must hold."""

from collections.abc import Iterable
from typing import Any

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.gdp import Disjunct

from ...ir.graph.statements import Guard


def _is_reached(component: Any, root: Any) -> bool:
    """Whether it is active in the root on its own account, and not through a `Reference`."""
    while component is not None and component is not root and component.active:
        component = component.parent_block()
    return component is root


def _is_reference(component: Any) -> bool:
    return component.is_reference() and isinstance(component, ActiveComponent) and component.active


def _referring_blocks(root: Any) -> dict[int, list[Any]]:
    """By the id of each component that a `Reference` brings in: the blocks that it holds in."""
    found: dict[int, list[Any]] = {}
    for block in root.block_data_objects(active=True, descend_into=(Block, Disjunct)):
        for reference in filter(_is_reference, block.component_map().values()):
            for target in reference.values():
                if target.active:
                    natural = [target.parent_block()] * _is_reached(target, root)
                    found.setdefault(id(target), natural).append(block)
    return found


class Guards:
    def __init__(self, root: Any, disjunctions: Iterable[Any] = ()) -> None:
        self._root = root
        self._of_block: dict[int, Guard | None] = {}
        self.listed_in: dict[int, list[Any]] = {}  # the disjunctions, by the id of a disjunct
        self.all: list[Guard] = []
        self.walked: set[int] = set()  # the ids of the components that are read
        is_block = isinstance(root, BlockData)
        self.has_disjuncts = is_block and any(
            True for _ in root.model().component_objects(Disjunct)
        )
        self._referring = _referring_blocks(root) if self.has_disjuncts else {}
        for disjunction in disjunctions:
            for disjunct in disjunction.disjuncts:
                self.listed_in.setdefault(id(disjunct), []).append(disjunction)

    @property
    def has_references(self) -> bool:
        return bool(self._referring)

    def places(self, component: Any) -> list[Guard | None]:
        """Where it holds. That is one place, unless a `Reference` in a disjunct adds others."""
        if not self.has_disjuncts:
            return [None]
        if not self._referring:
            return [self.of(component.parent_block())]
        blocks = self._referring.get(id(component)) or [component.parent_block()]
        places = [
            place
            for block in blocks
            for place in (
                [self.of(block)]
                if block is None or block is self._root or block.ctype is Disjunct
                else self.places(block)
            )
        ]
        return [None] if None in places else list(dict.fromkeys(places))

    def around(self, component: Any) -> Guard | None:
        if len(places := self.places(component)) > 1:
            raise ValueError(
                f"references put '{component.name}' into several disjuncts. Give each its own copy"
            )
        return places[0]

    def is_displaced(self, component: Any) -> bool:
        """Whether a `Reference` makes it hold elsewhere than where it stands."""
        parent = component.parent_block()
        while (
            self._referring
            and parent is not self._root
            and parent is not None
            and parent.ctype is not Disjunct
        ):
            parent = parent.parent_block()
        return bool(self._referring) and self.places(component) != [self.of(parent)]

    def of(self, block: Any) -> Guard | None:
        if block is None or block is self._root:
            return None
        if id(block) not in self._of_block:
            owners = self.listed_in.get(id(block), ())
            guard = self.around(owners[0] if len(owners) == 1 else block)
            if block.ctype is Disjunct:
                indicator = block.binary_indicator_var
                if indicator.fixed and indicator.value is None:
                    raise ValueError(
                        f"the indicator_var of '{block.name}' is fixed, but has no value. Fix it "
                        "to True or False, or unfix it"
                    )
                is_off = indicator.fixed and indicator.value < 0.5
                guard = Guard(block, guard, is_off or (guard is not None and guard.is_off))
                self.all.append(guard)
            self._of_block[id(block)] = guard
        return self._of_block[id(block)]
