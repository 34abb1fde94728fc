"""Starting points: within the bounds, and where every function is defined."""

import numpy as np

from ...core.arrays import Vector
from ...ir.programs.nonlinear import NonlinearProgram

_PUSH = 1e-2  # as in Ipopt
_HALVINGS = 30
_WIDEST_BOX = 1e4  # in sizes of a value. Bounds further apart say nothing of where to look.


class UndefinedAtStart(Exception):
    def __init__(self, node: int) -> None:
        super().__init__(node)
        self.node = node


def _is_defined(program: NonlinearProgram, x: Vector) -> bool:
    return bool(np.isfinite(program.extend(x)).all())


def _inside(program: NonlinearProgram, x: Vector) -> Vector:
    lower, upper = program.lower, program.upper
    x = x.clip(lower, upper)
    push = _PUSH * np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    return x + push * (x == lower) - push * (x == upper)


def first_start(program: NonlinearProgram, values: Vector) -> Vector:
    """The values. If a function is undefined on a bound, as log(x) is on x >= 0, just inside."""
    for x in (values.clip(program.lower, program.upper), _inside(program, values)):
        if _is_defined(program, x):
            return x
    raise UndefinedAtStart(int(np.isfinite(program.extend(x)).argmin()) - program.n)


def defined_towards(program: NonlinearProgram, origin: Vector, target: Vector) -> Vector:
    """The target, or the first point that is defined on halving the way from the origin."""
    x = _inside(program, target)
    for _ in range(_HALVINGS):
        if _is_defined(program, x):
            return x
        x = (x + origin) / 2
    return origin


def random_point(
    lower: Vector, upper: Vector, origin: Vector, random: np.random.Generator
) -> Vector:
    """Uniform between a variable's bounds. Without those, normal around its value."""
    size = np.maximum(1.0, np.abs(origin))
    near = origin + 3 * size * random.normal(size=origin.size)
    near = np.where(near < lower, 2 * lower - near, np.where(near > upper, 2 * upper - near, near))
    boxed = lower + (upper - lower) * random.random(origin.size)
    return np.where(upper - lower <= _WIDEST_BOX * size, boxed, near)


def random_start(program: NonlinearProgram, origin: Vector, random: np.random.Generator) -> Vector:
    return defined_towards(
        program, origin, random_point(program.lower, program.upper, origin, random)
    )
