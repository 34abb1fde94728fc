"""1 − b as a binary of its own. Multiplied out, 12.3 + M(1 − b) loses digits to a large M."""

from typing import TYPE_CHECKING

from ..algebra import Sum
from ..program_builder import Filler

if TYPE_CHECKING:
    from ..reader import Reader


def _is_binary(reader: "Reader", key: int) -> bool:
    """Whether it is always zero or one. A switch may select among any constants."""
    if not reader.is_switch(key):
        return False
    branches = reader.terms[key].arguments[1:] if key in reader.terms else ()
    for branch in branches:
        slopes = branch.linear.values()
        least = branch.constant + sum(min(slope, 0) for slope in slopes)
        most = branch.constant + sum(max(slope, 0) for slope in slopes)
        if branch.error or least < 0 or most > 1 or not reader.is_whole(branch):
            return False
    return all(_is_binary(reader, inner) for branch in branches for inner in branch.linear)


def _complement(reader: "Reader", key: int) -> int:
    complements = reader.notes["complements"]
    if key not in complements:
        complements[key] = other = reader.add_hidden(reader.origins[key], 0, 1, integer=True)
        reader.whole[other] = True
        reader.fillers.append(Filler([other], [Sum({key: -1.0}, 1.0)], list))
        with reader.within(None):
            reader.add_row(1, Sum({key: 1.0, other: 1.0}), 1)
    return int(complements[key])


def complemented(reader: "Reader", value: Sum) -> Sum:
    """A sum of binaries such as 2 − a − b + c, without its constant. Any other sum is unchanged."""
    against = [key for key, slope in value.linear.items() if slope * value.constant < 0]
    if (
        reader.symbolic
        or not reader.takes_helpers
        or value.products
        or value.error
        or sum(map(value.linear.__getitem__, against), value.constant)
        or not all(_is_binary(reader, key) for key in value.linear)
    ):
        return value
    result = Sum(dict(value.linear))
    for key in against:
        result.linear[_complement(reader, key)] = -result.linear.pop(key)
    return result
