"""An expression: an operator on other expressions, down to linear ones.

Nodes are shared and never change. A formulation may derive new ones, with Python's operators and
the functions here.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

from .algebra import Sum

# What a node holds, as bits.
FREE = 1  # a variable that is not fixed
VARIABLE = 2  # any variable
PARAMETRIC = 4  # a number that the user may change: a mutable parameter, or a fixed variable


class Op:
    """The operators that the rest of the code names. Any other has only its own file."""

    LINEAR = "linear"  # a leaf. Its data is a `Sum` of variables.
    SUM = "sum"  # its data is a weight for each argument, or None for ones
    PRODUCT, QUOTIENT, POWER = "product", "quotient", "power"
    ABS, MAX, MIN, IF = "abs", "max", "min", "if"
    NAMED = "named"  # its argument, which is expanded once however often it is used
    INVALID = "invalid"  # its data is the error, which is raised only if its value is needed
    FUNCTION = "function"  # of one argument, and known only by its values
    LOOKUP, PIECEWISE, COUNT = "lookup", "piecewise", "count"
    EXTERNAL, UNKNOWN = "external", "unknown"
    # Conditions. `LESS` has two or three arguments, and its data says which comparisons are strict.
    LESS, EQUAL, NOT_EQUAL, ALL_DIFFERENT = RELATIONS = "<=", "==", "!=", "all_different"
    AT_LEAST, AT_MOST, EXACTLY = COUNTS = "at_least", "at_most", "exactly"
    NOT, AND, OR, IMPLIES, XOR, IFF = CONNECTIVES = "not", "and", "or", "implies", "xor", "iff"
    BOOLEAN = "boolean"  # a Boolean variable. Its argument is the binary that stands for it.
    BOOLEAN_LOOKUP, UNKNOWN_CONDITION = "boolean_lookup", "unknown_condition"
    CONDITIONS = frozenset(
        (*RELATIONS, *COUNTS, *CONNECTIVES, BOOLEAN, BOOLEAN_LOOKUP, UNKNOWN_CONDITION)
    )


class Node:
    """`origin` is the user's expression. Only the graph's `Source` looks into it."""

    __slots__ = "args", "data", "holds", "op", "origin"

    def __init__(
        self, op: str, args: Sequence["Node"], data: Any, holds: int, origin: Any = None
    ) -> None:
        self.op = op
        self.args = args
        self.data = data
        self.holds = holds
        self.origin = origin

    @property
    def is_constant(self) -> bool:
        return not self.holds & FREE

    @property
    def is_number(self) -> bool:
        return not self.holds & VARIABLE

    @property
    def identity(self) -> int:
        """The same for all the leaves that are one variable, or one expression of the user's."""
        return id(self if self.origin is None else self.origin)

    @property
    def key(self) -> int | None:
        """Of the variable, if the node is nothing else."""
        if self.op != Op.LINEAR or self.holds & PARAMETRIC or self.data.constant:
            return None
        linear: dict[int, float] = self.data.linear
        return next(iter(linear)) if [*linear.values()] == [1] else None

    def __add__(self, other: "Operand") -> "Node":
        return apply(Op.SUM, self, other)

    def __radd__(self, other: float) -> "Node":
        return apply(Op.SUM, other, self)

    def __sub__(self, other: "Operand") -> "Node":
        return weighted([self, other], [1.0, -1.0])

    def __rsub__(self, other: float) -> "Node":
        return weighted([other, self], [1.0, -1.0])

    def __neg__(self) -> "Node":
        return weighted([self], [-1.0])

    def __mul__(self, other: "Operand") -> "Node":
        if isinstance(other, Node):
            return apply(Op.PRODUCT, self, other)
        return weighted([self], [float(other)])

    def __rmul__(self, other: float) -> "Node":
        return self * other

    def __truediv__(self, other: "Operand") -> "Node":
        return apply(Op.QUOTIENT, self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return apply(Op.QUOTIENT, other, self)

    def __abs__(self) -> "Node":
        return apply(Op.ABS, self)


Operand = Node | float


def as_node(operand: Operand) -> Node:
    if isinstance(operand, Node):
        return operand
    return Node(Op.LINEAR, (), Sum({}, float(operand)), 0, operand)


def variable_node(key: int, origin: Any) -> Node:
    return Node(Op.LINEAR, (), Sum({key: 1.0}), FREE | VARIABLE, origin)


def apply(op: str, *operands: Operand, data: Any = None) -> Node:
    args, holds = [*map(as_node, operands)], 0
    for argument in args:
        holds |= argument.holds
    return Node(op, args, data, holds)


def weighted(operands: Iterable[Operand], weights: Sequence[float]) -> Node:
    return apply(Op.SUM, *operands, data=weights)


def extremum(op: str, operands: Iterable[Operand]) -> Node:
    args = [*operands]
    return as_node(args[0]) if len(args) == 1 else apply(op, *args)


def if_else(condition: Node, then: Operand, otherwise: Operand) -> Node:
    return apply(Op.IF, condition, then, otherwise)


def less(low: Operand, high: Operand, *, strict: bool = False) -> Node:
    return apply(Op.LESS, low, high, data=(strict,))


def bottom_up(top: Node, known: Container[Node] = ()) -> Iterator[Node]:
    """Each node that has arguments and is not known, after all that it holds."""
    pending, seen = [(top, False)], set[Node]()
    while pending:
        node, opened = pending.pop()
        if opened:
            yield node
        elif node.args and node not in seen and node not in known:
            seen.add(node)
            pending.append((node, True))
            pending.extend((argument, False) for argument in reversed(node.args))
