"""1 − b as a binary of its own. Multiplied out, 12.3 + M(1 − b) loses digits to a large M."""

from ..graph.algebra import Sum
from .program_builder import Filler, ProgramBuilder


def _is_binary(builder: ProgramBuilder, key: int) -> bool:
    """Whether it is always zero or one. A switch may select among any constants."""
    if not builder.is_switch(key):
        return False
    branches = builder.terms[key].arguments[1:] if key in builder.terms else ()
    for branch in branches:
        slopes = branch.linear.values()
        least = branch.constant + sum(min(slope, 0) for slope in slopes)
        most = branch.constant + sum(max(slope, 0) for slope in slopes)
        if branch.error or least < 0 or most > 1 or not builder.is_integral(branch):
            return False
    return all(_is_binary(builder, inner) for branch in branches for inner in branch.linear)


def _complement(builder: ProgramBuilder, key: int) -> int:
    complements = builder.caches["complements"]
    if key not in complements:
        complements[key] = other = builder.add_auxiliary(builder.origins[key], 0, 1, integer=True)
        builder.integral[other] = True
        builder.fillers.append(Filler([other], [Sum({key: -1.0}, 1.0)], list))
        with builder.within(None):
            builder.add_row(1, Sum({key: 1.0, other: 1.0}), 1)
    return int(complements[key])


def complemented(builder: ProgramBuilder, value: Sum) -> Sum:
    """A sum of binaries such as 2 − a − b + c, without its constant. Any other sum is unchanged."""
    against = [key for key, slope in value.linear.items() if slope * value.constant < 0]
    if (
        builder.symbolic
        or not builder.takes_auxiliaries
        or value.products
        or value.error
        or sum(map(value.linear.__getitem__, against), value.constant)
        or not all(_is_binary(builder, key) for key in value.linear)
    ):
        return value
    result = Sum(dict(value.linear))
    for key in against:
        result.linear[_complement(builder, key)] = -result.linear.pop(key)
    return result
