"""A known feasible point, followed through a solve. The first step that loses it fails by name.

It needs no oracle, so it works at any size. The idea is that of HiGHS's `HighsDebugSol`. Without a
debug solution, which is whenever no test has set one, each function here returns at once.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..core.arrays import Vector
from ..core.tolerances import ROUNDING
from ..ir.programs.program import Program
from .form import Form, Region

_MISS = 1e-9  # in scaled units. An engine would notice more.
_FIXED_SHARE = 1e-4
_GAIN = 1e-6  # relative to one plus the objective. A proof may keep so much of its rounding.


class DebugSolutionLost(AssertionError):
    def __init__(self, step: str, how: str) -> None:
        super().__init__(f"The step '{step}' lost the debug solution: {how}.")
        self.step = step


@dataclass
class DebugSolution:
    value_of: Callable[[Any], float] | None = None  # of each variable of a model
    x: Vector | None = None  # of the program; reading a model sets it
    value: float | None = None  # its objective, as a minimisation
    outer: "DebugSolution | None" = None  # that this one was mapped from
    steps: Counter[str] = field(default_factory=Counter)  # how often it has passed each


_current: ContextVar[DebugSolution | None] = ContextVar("debug_solution", default=None)
current = _current.get


@contextmanager
def following(known: DebugSolution) -> Iterator[DebugSolution]:
    token = _current.set(known)
    try:
        yield known
    finally:
        _current.reset(token)


@dataclass(frozen=True)
class _Seen:
    """The debug solution in one form."""

    form: Form
    v: Vector
    room: Vector
    highest: float  # its objective, and what rounding may add to that

    def is_within(self, lower: Vector, upper: Vector) -> Any:
        return (lower - self.room <= self.v) & (self.v <= upper + self.room)

    def is_in(self, region: Region) -> bool:
        disjunctions = self.form.disjunctions
        holds = (
            disjunctions.violations(
                disjunctions.levels(self.v) - self.room[disjunctions.variable], most=1.0
            )
            <= 0
        )
        on_disjuncts = disjunctions.alive_counts(holds & region.alive).all()
        return bool(on_disjuncts and self.is_within(region.lower, region.upper).all())


def _roughness(program: Program, x: Vector) -> float:
    """Of far numbers. It shows in what is computed from them, such as a function's weights."""
    return float(ROUNDING / 10 * np.abs(x).max(initial=0.0) + 10 * np.max(program.sources.error))


def _seen(step: str, form: Form) -> _Seen | None:
    if (known := current()) is None or known.x is None:
        return None
    known.steps[step] += 1
    lp = form.lp
    z = form.from_w(form.program.extend(known.x)[0]) / form.units[: lp.width]
    # How far each column moves when x does by its rounding.
    random, noise = np.random.default_rng(0), ROUNDING * np.abs(z)
    for _ in range(3):
        moved = known.x * (1 + ROUNDING * random.choice([-1, 1], known.x.size))
        other = form.from_w(form.program.extend(moved)[0]) / form.units[: lp.width]
        noise = np.maximum(noise, np.abs(other - z))
    far = _roughness(form.program, form.to_x.constant) / form.units
    noise = (noise + far[: lp.width]) * ~form.integer
    room = abs(lp.variables) @ (noise + _MISS * ~form.integer) + 2 * form.error
    room[lp.width :] += _MISS + far[lp.width :] + ROUNDING * (abs(lp.rows.matrix) @ np.abs(z))
    value = lp.value(z)
    slack = np.abs(lp.gradient(z)) @ noise + _GAIN * (1 + abs(value)) + form.objective_error
    return _Seen(form, lp.extended(z), room, float(value + slack))


def in_program(step: str, program: Program) -> None:
    if (known := current()) is None or known.x is None:
        return
    known.steps[step] += 1
    x, check = known.x, program.check(known.x)
    miss = _MISS + _roughness(program, x)
    room = miss * ~program.integer
    if (outside := np.flatnonzero((x + room < program.lower) | (x - room > program.upper))).size:
        raise DebugSolutionLost(step, f"variable {outside[0]} is outside its bounds")
    continuous = np.append(~program.integer, np.ones(program.terms.count))
    slopes = program.source_sizes[1:] @ continuous  # a row passes the roughness on, in its units
    if not check.passes(miss * slopes.max(initial=1.0)):
        raise DebugSolutionLost(step, f"it misses the program by {check.violation:g}")
    w, sizes = program.extend(x)
    slopes = program.cost if program.hessian is None else program.cost + program.hessian @ w
    slack = _GAIN * (1 + abs(check.objective)) + np.abs(slopes) @ (ROUNDING * sizes + miss)
    if known.value is not None and abs(check.objective - known.value) > slack:
        raise DebugSolutionLost(step, f"its objective is {check.objective}, and not {known.value}")


def in_form(step: str, form: Form, *, whole: bool = True) -> Form:
    """Returns the form. Unless it is the `whole` problem, its objective is its own."""
    if (seen := _seen(step, form)) is None:
        return form
    for name, ends in (
        ("bounds", (form.lp.all_lower, form.lp.all_upper)),
        ("known bounds", (form.known_lower, form.known_upper)),
    ):
        if (outside := np.flatnonzero(~seen.is_within(*ends))).size:
            i = outside[0]
            where = f"{seen.v[i]!r} is not in [{ends[0][i]!r}, {ends[1][i]!r}]"
            raise DebugSolutionLost(step, f"variable {i} is outside its {name}, as {where}")
    if not seen.is_in(form.root):
        raise DebugSolutionLost(step, "it is on none of a disjunction's disjuncts")
    known, value = current(), form.lp.value(seen.v[: form.lp.width])
    assert known is not None and known.x is not None
    stated = form.program.check(known.x).objective
    if whole and value - stated > seen.highest - value:
        raise DebugSolutionLost(step, f"its objective has risen from {stated} to {value}")
    return form


def above_bound(step: str, form: Form, bound: float) -> None:
    if (seen := _seen(step, form)) is not None and bound > seen.highest:
        raise DebugSolutionLost(step, f"the bound {bound} is above its value {seen.highest}")


def in_node(step: str, form: Form, bound: float, region: Region) -> None:
    if (seen := _seen(step, form)) is not None and bound > seen.highest and seen.is_in(region):
        raise DebugSolutionLost(
            step, f"its node has the bound {bound}, above its value {seen.highest}"
        )


def in_tree(step: str, form: Form, closed: float, nodes: Iterable[tuple[float, Region]]) -> None:
    """It must be in an open node whose bound is valid for it, unless the cutoff has closed it."""
    if (seen := _seen(step, form)) is None or closed <= seen.highest:
        return
    if not any(bound <= seen.highest and seen.is_in(region) for bound, region in nodes):
        raise DebugSolutionLost(step, "it is in no open node, and better than all that were closed")


@contextmanager
def only_within(form: Form, region: Callable[[], Region]) -> Iterator[None]:
    """For the search of a region, which has to keep the debug solution only if it holds it."""
    if (seen := _seen("neighbourhood", form)) is not None:
        # A fixed column leaves the search, and its room goes with it. So it must match closely.
        seen = replace(seen, room=seen.room * _FIXED_SHARE)
    token = _current.set(current() if seen is not None and seen.is_in(region()) else None)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def mapped(to_other: Callable[[Vector], Vector], *, keeps_value: bool = True) -> Iterator[None]:
    """For steps on another program, whose x this gives. A relaxation does not keep its value."""
    if (known := current()) is not None and known.x is not None:
        value = known.value if keeps_value else None
        known = replace(known, x=to_other(known.x), value=value, outer=known)
    token = _current.set(known)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def of_whole() -> Iterator[None]:
    """Within a search of a relaxation, for a step on the program itself."""
    token = _current.set((known := current()) and (known.outer or known))
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def left_out() -> Iterator[None]:
    """For a search whose bounds nobody uses."""
    token = _current.set(None)
    try:
        yield
    finally:
        _current.reset(token)
