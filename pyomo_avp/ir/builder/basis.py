"""Products of dependent factors, rewritten in independent ones.

2x² − (x − 1)² shows its convexity only when the two factors are related to each other. Multiplying
out would do that, but (t − T)(t − T − 4) would lose all its digits, and 1e7(x − y)² + 1e-4·xy its
small curvature. So the heaviest factors become the variables, by Gaussian elimination.
"""

from collections import defaultdict
from collections.abc import Iterable

from ...core.clock import checkpoint
from ...core.tolerances import CANCELLED, EPSILON, ROUNDING

ONE = -1  # the key of the constant
Combination = dict[int, float]  # by key
_LONGEST = 16  # entries of a variable's combination. Any more would fill the Hessian in.


def substituted(combination: Combination, meanings: dict[int, Combination]) -> Combination:
    result, sizes = defaultdict[int, float](float), defaultdict[int, float](float)
    for key, factor in combination.items():
        for inner, value in meanings.get(key, {key: 1.0}).items():
            result[inner] += factor * value
            sizes[inner] += abs(factor * value)
    # Each step of the elimination adds rounding. A constant keeps its last digits, as they count.
    least = {key: (CANCELLED if key == ONE else ROUNDING) * size for key, size in sizes.items()}
    return {key: value for key, value in result.items() if abs(value) > least[key]}


def in_common_basis(factors: Iterable[tuple[float, int, Combination]]) -> dict[int, Combination]:
    """Given each factor's weight, key and expression: what to put for each key that has to go.

    A plain variable may be a factor too, with itself as its expression.
    """
    meanings: dict[int, Combination] = {}
    users, basis, dependent = defaultdict[int, set[int]](set), {ONE}, {}
    for _, key, expression in sorted(factors, key=lambda factor: -factor[0]):
        checkpoint()
        if key in expression:
            basis.update({key} - meanings.keys())
            continue
        rest = substituted(expression, meanings) if len(expression) <= _LONGEST else {}
        free = [variable for variable in rest if variable not in basis]
        if not free or len(rest) > _LONGEST:
            dependent[key] = expression
            continue
        pivot = max(free, key=lambda variable: (abs(rest[variable]), -len(users[variable])))
        slope = rest.pop(pivot)
        meaning = {key: 1 / slope} | {other: -value / slope for other, value in rest.items()}
        changed = users.pop(pivot)
        for variable in changed:
            meanings[variable] = substituted(meanings[variable], {pivot: meaning})
        meanings[pivot] = meaning
        basis.add(key)
        for other in rest:
            users[other] |= {pivot, *changed}
    return meanings | {key: substituted(parts, meanings) for key, parts in dependent.items()}


def curvature_noise(size: int) -> float:
    """The eigenvalue that rounding alone can give a singular matrix with ones on its diagonal."""
    return 4 * EPSILON * (size + 2)
