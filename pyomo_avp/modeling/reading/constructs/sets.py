"""Special ordered sets. At level k, only k neighbours in the order of weight may be nonzero."""

from itertools import pairwise
from typing import Any

from ..reader import Reader, number


def read_set(reader: Reader, sos: Any) -> None:
    items = sos.get_items() if hasattr(sos, "get_items") else sos.items()
    members = sorted(((number(weight), v) for v, weight in items), key=lambda member: member[0])
    level, count = int(sos.level), len(members)
    if level < 1:
        raise ValueError(f"its level is {level}. Use 1 or more")
    if len({id(variable) for _, variable in members}) < count:
        raise ValueError("it lists a variable twice. List each once")
    if 1 < level < count and any(a[0] == b[0] for a, b in pairwise(members)):
        raise ValueError("two members have one weight, so their order is open. Give each its own")
    values = [reader.read(variable) for _, variable in members]
    if count > level:
        arms = count - level + 1
        choice = reader.add_choice(arms)
        for place, value in enumerate(values):
            choice.require_unless(
                range(max(place - level + 1, 0), min(place + 1, arms)), 0, value, 0
            )
