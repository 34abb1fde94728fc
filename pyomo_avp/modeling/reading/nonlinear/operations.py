"""Each nonlinear expression as nodes: an operation, on arguments that are sums of earlier ones."""

from typing import Any

from pyomo.core.expr import numeric_expr as numeric

from ....ir.programs.nonlinear import ABS, FUNCTIONS, HINGE, MAX, POWER, PRODUCT, QUOTIENT
from ... import function_nodes as nodes
from ..algebra import Sum
from ..constructs.interpolation import read_interp
from ..constructs.signs import read_sign
from ..reader import NodeReader, reciprocal
from ..walking import number
from .branches import read_if
from .rankings import read_ranking
from .reader import NonlinearReader


def _absolute(reader: NonlinearReader, inner: Sum, node: Any) -> Sum:
    if inner.is_constant:
        return Sum(constant=abs(inner.constant))
    way = 1.0 if inner.linear[min(inner.linear)] > 0 else -1.0  # so that |−e| is |e|
    return reader.apply(ABS, node, inner.times(way))


def _read_absolute(reader: NonlinearReader, node: Any) -> Sum:
    return _absolute(reader, reader.read(node.args[0]), node)


def _read_extremum(reader: NonlinearReader, node: Any) -> Sum:
    """A balanced tree of pairs. With a number c it is c + max(· − c, 0), and so never below c."""
    way = 1.0 if isinstance(node, numeric.MaxExpression) else -1.0
    arguments = [reader.read(argument).times(way) for argument in node.args]
    floor = max((a.constant for a in arguments if a.is_constant), default=None)
    level = [argument for argument in arguments if not argument.is_constant]
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [reader.apply(MAX, node, *pair) for pair in pairs] + level[len(level) // 2 * 2 :]
    if floor is not None:
        level = [(reader.apply(HINGE, node, level[0].plus(-floor)) if level else Sum()).plus(floor)]
    return level[0].times(way)


def _read_product(reader: NonlinearReader, node: Any) -> Sum:
    a, b = map(reader.read, node.args)
    if a.is_constant or b.is_constant:
        return b.times(a.constant) if a.is_constant else a.times(b.constant)
    return reader.apply(PRODUCT, node, a, b)


def _read_quotient(reader: NonlinearReader, node: Any) -> Sum:
    above, below = map(reader.read, node.args)
    if below.is_constant:
        return above.times(reciprocal(below.constant, node))
    return reader.apply(QUOTIENT, node, above, below)


def _root_of_square(reader: NonlinearReader, argument: Any, node: Any) -> Sum | None:
    """√(e²) is |e|."""
    is_power = isinstance(argument, numeric.PowExpression)
    if is_power and reader.read(argument.args[1]) == Sum(constant=2.0):
        return _absolute(reader, reader.read(argument.args[0]), node)
    return None


def _read_power(reader: NonlinearReader, node: Any) -> Sum:
    base, exponent = node.args[0], reader.read(node.args[1])
    power = exponent.constant if exponent.is_constant else None
    if power == 0.5 and (absolute := _root_of_square(reader, base, node)) is not None:
        return absolute
    if power is not None and power % 2 == 0 and isinstance(base, numeric.AbsExpression):
        base = base.args[0]  # an even power has no kink
    inner = reader.read(base)
    if power is not None and (inner.is_constant or power == 0):
        return Sum(constant=number(inner.constant**power))
    return inner if power == 1 else reader.apply(POWER, node, inner, exponent)


def _read_function(reader: NonlinearReader, node: Any) -> Sum:
    name, argument = node.getname(), node.args[0]
    if name == "sqrt" and (absolute := _root_of_square(reader, argument, node)) is not None:
        return absolute
    if (inner := reader.read(argument)).is_constant:
        return Sum(constant=number(node.create_node_with_local_data((inner.constant,))))
    return reader.apply(name, node, inner) if name in FUNCTIONS else reader.nonlinear(node)


NODES: dict[type, NodeReader] = {
    numeric.AbsExpression: _read_absolute,
    numeric.MaxExpression: _read_extremum,
    numeric.MinExpression: _read_extremum,
    numeric.ProductExpression: _read_product,
    numeric.DivisionExpression: _read_quotient,
    numeric.PowExpression: _read_power,
    numeric.UnaryFunctionExpression: _read_function,
    numeric.Expr_ifExpression: read_if,
    nodes.SignExpression: read_sign,
    nodes.InterpExpression: read_interp,
    nodes.RankExpression: read_ranking,
}
