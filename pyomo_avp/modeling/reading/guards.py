"""Which disjuncts a component stands in, and so under which indicators it must hold."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.gdp import Disjunct

from .algebra import Sum


@dataclass(eq=False)
class Guard:
    """A disjunct. Its rows hold where its indicator is one, and so are those of its parents."""

    indicator: Any
    parent: "Guard | None"
    rows: list[tuple[float, Sum, float]] = field(default_factory=list)

    @property
    def chain(self) -> list["Guard"]:
        return [self, *(self.parent.chain if self.parent else ())]

    @property
    def is_off(self) -> bool:
        return any(guard.indicator.fixed and not guard.indicator.value for guard in self.chain)


class Guards:
    def __init__(self, root: Any = None) -> None:
        self._root = root
        self._of_block: dict[int, Guard | None] = {}
        self.disjunctions: list[Any] = []
        self.listed_in: dict[int, list[Any]] = {}  # the disjunctions, by the id of a disjunct
        self.all: list[Guard] = []

    def list_disjunction(self, disjunction: Any) -> None:
        """Before anything is read: a disjunct's parent is where its disjunction stands."""
        for disjunct in disjunction.disjuncts:
            self.listed_in.setdefault(id(disjunct), []).append(disjunction)

    def around(self, component: Any) -> Guard | None:
        return self.of(component.parent_block()) if hasattr(component, "parent_block") else None

    def of(self, block: Any) -> Guard | None:
        if block is None or block is self._root:
            return None
        if id(block) not in self._of_block:
            owners = self.listed_in.get(id(block), ())
            guard = self.around(owners[0] if len(owners) == 1 else block)
            if block.ctype is Disjunct:
                self.all.append(guard := Guard(block.binary_indicator_var, guard))
            self._of_block[id(block)] = guard
        return self._of_block[id(block)]
