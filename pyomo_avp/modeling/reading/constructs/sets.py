"""Special ordered sets. At level k, only k neighbours in the order of weight may be nonzero."""

from itertools import pairwise
from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression

from ..reader import Reader
from ..refusals import require_room
from ..walking import number


def _outside_neighbours(variables: list[Any], level: int) -> Any:
    """The largest of the members that stand `level` or more places from a member as large."""
    pairs, before = [], None
    sizes = [AbsExpression((variable,)) for variable in variables]
    for earlier, later in zip(sizes, sizes[level:], strict=False):
        before = earlier if before is None else MaxExpression((before, earlier))
        pairs.append(MinExpression((before, later)))
    return MaxExpression(tuple(pairs))


def read_set(reader: Reader, sos: Any) -> None:
    items = sos.get_items() if hasattr(sos, "get_items") else sos.items()
    members = sorted(((number(weight), v) for v, weight in items), key=lambda member: member[0])
    level, count = int(sos.level), len(members)
    if len({id(variable) for _, variable in members}) < count:
        raise ValueError("it lists a variable twice. List each once")
    if 1 < level < count and any(a[0] == b[0] for a, b in pairwise(members)):
        raise ValueError("two members have one weight, so their order is open. Give each its own")
    values = [reader.read(variable) for _, variable in members]
    if count > level:
        arms = count - level + 1
        require_room(sos, "Lower its level", coefficients=arms * level)
        reader.expect(0, _outside_neighbours([variable for _, variable in members], level), 0)
        choice = reader.add_choice(arms)
        for place, value in enumerate(values):
            choice.require_unless(
                range(max(place - level + 1, 0), min(place + 1, arms)), 0, value, 0
            )
