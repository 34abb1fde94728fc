"""The step in which an expression of integers moves: 0.4n − 0.6m moves in steps of 0.2."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

from ...core.tolerances import SAME_FRACTION
from ..builder.program_builder import ProgramBuilder
from ..graph.algebra import Sum
from ..graph.operator import Kind

# Steps in one coefficient, and numerator times denominator. Any double is near some fraction, and
# beyond this that says nothing of how it was typed. The caller then does without a grid.
MOST_STEPS = 2**40


@lru_cache(maxsize=4096)
def _fraction(number: float) -> Fraction | None:
    """The short decimal or the simple fraction that this positive number stands for."""
    if number % 1 == 0:
        return Fraction(int(number))
    exact, most = Fraction(number), min(int(math.sqrt(MOST_STEPS / number)) + 1, MOST_STEPS)
    found = Fraction(f"{number:.10g}"), exact.limit_denominator(most)
    close = [near for near in found if abs(float(near) - number) <= SAME_FRACTION * number]
    return min(close, key=lambda near: (float(near) != number, near.denominator), default=None)


def common_step(numbers: Iterable[float]) -> Fraction | None:
    """The largest of which all are integer multiples. It is zero if they all are."""
    sizes = {abs(number) for number in numbers if number}
    for unit in (1.0, min(sizes, default=1.0)):  # the second finds π in πn + 2πm
        step, most = Fraction(0), max(sizes, default=0.0) / unit
        for size in sizes if most < math.inf else ():
            if size / unit < 1 / MOST_STEPS or (part := _fraction(size / unit)) is None:
                break
            below = math.lcm(step.denominator, part.denominator)
            step = Fraction(math.gcd(int(step * below), int(part * below)), below)
            if most > MOST_STEPS * step:
                break
        else:
            return step * Fraction(unit) if most < math.inf else None
    return None


def on_grid(builder: ProgramBuilder, expression: Sum) -> tuple[Sum, Fraction] | None:
    """An integer W and a step, if the expression is W · step plus its constant. W starts with +."""
    slopes = dict(sorted(expression.linear.items()))
    if not slopes or not builder.is_integral(Sum(dict.fromkeys(slopes, 1.0))):
        return None
    if not (step := common_step(slopes.values())):
        return None
    step = step if next(iter(slopes.values())) > 0 else -step
    return Sum({key: float(round(slope / step)) for key, slope in slopes.items()}), step


def step_of(builder: ProgramBuilder, expression: Sum) -> Fraction | None:
    """Of the expression less its constant, through terms such as |n / 7 − 0.5|."""
    steps = builder.caches["steps"]

    def multiples(part: Sum) -> list[float] | None:
        if any(steps[key] is None for key in part.linear):
            return None
        return [slope * float(steps[key] or 0) for key, slope in part.linear.items()]

    for key in builder.inner_first(expression, steps):
        steps[key] = Fraction(1) if builder.is_integral(Sum({key: 1.0})) else None
        if (term := builder.terms.get(key)) and steps[key] is None and term.kind <= Kind.SELECT:
            values = term.arguments[term.kind == Kind.SELECT :]
            parts = [*map(multiples, values), [value.constant for value in values]]
            if None not in parts:
                steps[key] = common_step(number for part in parts for number in part or ())
    found = None if expression.products else multiples(expression)
    return None if found is None else common_step(found)
