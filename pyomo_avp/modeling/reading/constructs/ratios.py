"""Quotients with one denominator b, multiplied through by |b|. b = 0 is no solution.

Sums, multiples, `abs`, `maximum` and `minimum` all let a positive factor pass. So |a/b − 0.5| is
|a − 0.5b| over |b|, and a row or a condition that holds it is linear again.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import filterfalse
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.template_expr import GetItemExpression

from ....core.rounding import without_dust
from ..algebra import Sum
from ..helpers.definitions import Need
from ..polynomials import linear_part
from ..reader import Reader, Row
from ..walking import has_parts, is_number, is_settled, number
from .gaps import room_below_zero
from .products import flat, operand

_PASSING = (
    numeric.SumExpression, numeric.NegationExpression, numeric.AbsExpression,
    numeric.MaxExpression, numeric.MinExpression,
)  # fmt: skip
_KINKS = _PASSING[2:]
_ENDS = {numeric.LinearExpression, numeric.MonomialTermExpression}
_QUOTIENTS = {numeric.DivisionExpression, numeric.Expr_ifExpression}
_DEEPEST = 12


@dataclass(frozen=True)
class Cleared:
    """An expression as above / below."""

    above: Any
    below: Any  # positive, unless its sign was to be left open


def _passing(node: Any) -> Sequence[int]:
    """The places of the arguments through which a positive factor passes."""
    if not has_parts(node) or node.__class__ is numeric.LinearExpression:
        return []
    if isinstance(node, _PASSING) or node.is_named_expression_type():
        return range(node.nargs())
    if isinstance(node, numeric.DivisionExpression):
        return [0] if is_settled(node.args[1]) else []
    if node.__class__ is numeric.ProductExpression:
        fixed = [place for place in (1, 0) if is_settled(node.args[1 - place])]
        return (fixed or [place for place in (0, 1) if _is_quotient(node.args[place])])[:1]
    return []


def _leaves(node: Any, depth: int = 0) -> Iterator[tuple[Any, bool]]:
    """What such a factor would reach, other than constants; and whether through a kink."""
    places = _passing(node) if depth < _DEEPEST else []
    for place in places:
        for leaf, is_kinked in _leaves(node.args[place], depth + 1):
            yield leaf, is_kinked or isinstance(node, _KINKS)
    if not places and not is_settled(node):
        yield node, False


def _divides(node: Any) -> bool:
    return isinstance(node, numeric.DivisionExpression) and not is_settled(node.args[1])


def _is_quotient(node: Any) -> bool:
    is_if = isinstance(node, numeric.Expr_ifExpression)
    return any(map(_divides, node.args[1:])) if is_if else _divides(node)


def _parts(reader: Reader, node: Any) -> tuple[Any, Any]:
    """Above and below. A quotient in a branch has the denominator one in the other."""
    if _divides(node):
        return node.args[0], node.args[1]
    if id(node) not in (guarded := reader.notes["guarded ratios"]):
        condition, *branches = node.args
        pairs = (own.args if _divides(own) else (own, 1) for own in branches)
        guarded[id(node)] = (
            node,
            *(pyo.Expr_if(condition, *own) for own in zip(*pairs, strict=True)),
        )
    return guarded[id(node)][1:]


def starts_with_ratio(node: Any) -> bool:
    """Whether its first part that is no number leads to one. Every row is asked, so it is quick."""
    for _ in range(_DEEPEST):
        if node.__class__ in _ENDS or not has_parts(node) or isinstance(node, GetItemExpression):
            break
        if node.__class__ in _QUOTIENTS and _is_quotient(node):
            return True
        node = next(filterfalse(is_number, node.args), None)
    return False


def _multiple(reader: Reader, denominator: Any, first: Any) -> float | None:
    """m, if the denominator is m times the first."""
    own, other = reader.read(denominator), reader.read(first)
    if reader.is_parametric(denominator) or reader.is_parametric(first):
        return 1.0 if own == other and str(denominator) == str(first) else None
    if own == other or own.products or other.products or own.is_constant:
        return 1.0 if own == other else None
    (name, lead), (other_name, other_lead) = own.signature(), other.signature()
    return lead / other_lead if name == other_name else None


def least_size(reader: Reader, below: Sum) -> float:
    """How near to zero a denominator may come."""
    if below.products:
        return reader.strict_gap
    # On each side of zero: by its bounds, and by the room between its values.
    (least, most), errors, sizes = reader.spans(below), reader.spans.end_errors(below), []
    for way, near, error in ((-1, least, errors[0]), (1, -most, errors[1])):
        sizes.append(room_below_zero(reader, below.times(way)))
        if near > 100 * error and without_dust(near):
            return near - error if near < sizes[-1] else sizes[-1]
    return min(sizes)


def _rewritten(reader: Reader, node: Any, first: Any, side: Any, size: Any, depth: int = 0) -> Any:
    if _is_quotient(node):
        above, below = _parts(reader, node)
        if (multiple := _multiple(reader, below, first)) is not None:
            return side(above) / multiple
    if not (places := _passing(node) if depth < _DEEPEST else []) or is_settled(node):
        return node * size
    parts = [
        _rewritten(reader, part, first, side, size, depth + 1) if place in places else part
        for place, part in enumerate(node.args)
    ]
    return parts[0] if node.is_named_expression_type() else node.create_node_with_local_data(parts)


def cleared(
    reader: Reader, expression: Any, *, alone: bool = True, open_sign: bool = False
) -> Cleared | None:
    """None if it holds no quotient; or, if it must stand `alone`, anything else but constants.

    With `open_sign` the caller deals with the denominator's sign, and with its zero.
    """
    quotients, is_kinked = [], False
    for leaf, through_kink in _leaves(expression) if reader.takes_helpers else ():
        if _is_quotient(leaf):
            quotients.append(_parts(reader, leaf)[1])
            is_kinked |= through_kink
        elif alone:
            return None
    if not quotients or (below := linear_part(reader, reader.read(quotients[0]))).is_constant:
        return None
    first = quotients[0]
    if alone and any(_multiple(reader, own, first) is None for own in quotients[1:]):
        return None
    if open_sign and not is_kinked:
        return Cleared(_rewritten(reader, expression, first, lambda a: a, first), first)
    if (below := flat(reader, below)).products or not reader.is_exact(below):
        return None
    way, gap = reader.spans.side(below), least_size(reader, below)
    reader.spans.is_wanting |= not way
    size = first * way if way else abs(first)
    if not open_sign and max(reader.spans(below)[0], -reader.spans(below)[1]) < gap:
        reader.needs.append(Need(gap, operand(reader, size), math.inf))

    def side(a: Any) -> Any:
        # The jump lies where the denominator cannot be.
        return a * way if way else pyo.Expr_if(first >= 0, a, -a)

    return Cleared(_rewritten(reader, expression, first, side, size), size)


def multiplied_through(reader: Reader, row: Row, *, alone: bool) -> list[tuple[Row, Any]]:
    """For a row that holds a ratio: one for each side, and what that was multiplied by."""
    (lower, body, upper), found = row, []
    sides = [(upper, 0, 0)] if lower is upper else [(lower, 0, None), (upper, None, 0)]
    with reader.needs_apart() as needs:
        for end, least, most in sides:
            if end is not None and math.isfinite(number(end)):
                ratio = cleared(reader, body - end, alone=alone)
                if ratio is None or not reader.is_exact(reader.read(ratio.above)):
                    return []
                found.append(((least, ratio.above, most), ratio.below))
    reader.needs += needs
    return found
