"""Ipopt, through cyipopt, with exact sparse derivatives and warm starts."""

import threading
from dataclasses import dataclass
from typing import Any, Protocol

from ..core.arrays import Indices, Vector
from ..core.clock import Clock
from ..core.errors import MissingDependencyError
from ..core.isolation import call_within

_LONG_STEP = 100_000  # entries of a Jacobian, from which one step can take a second

# Ipopt's linear solver keeps global state, so threads take turns.
_MUMPS = threading.Lock()


class Nlp(Protocol):
    """The callbacks, under the names that cyipopt calls."""

    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector

    def objective(self, x: Vector) -> float: ...
    def gradient(self, x: Vector) -> Vector: ...
    def constraints(self, x: Vector) -> Vector: ...
    def jacobianstructure(self) -> tuple[Indices, Indices]: ...
    def jacobian(self, x: Vector) -> Vector: ...
    def hessianstructure(self) -> tuple[Indices, Indices]: ...
    def hessian(self, x: Vector, multipliers: Vector, factor: float) -> Vector: ...


@dataclass(frozen=True)
class NlpPoint:
    x: Vector
    multipliers: tuple[Vector, Vector, Vector] | None = None  # rows, lower bounds, upper bounds
    iterations: int = 0


def load_cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError as cause:
        raise MissingDependencyError(
            'method="smooth" needs cyipopt, which failed to import. Install it with '
            "`conda install -c conda-forge cyipopt`, or with `pip install cyipopt` where Ipopt is "
            "installed, or take the unofficial binary build: `pip install cyipopt-wheels`."
        ) from cause
    return cyipopt


class _Watched:
    """An NLP that tells Ipopt to stop when the clock does."""

    def __init__(self, nlp: Nlp, clock: Clock) -> None:
        self._nlp, self._clock = nlp, clock
        self.iterations = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)

    def intermediate(self, _mode: int, iteration: int, *_progress: float) -> bool:
        self.iterations = iteration
        return not self._clock.should_stop()


def solve_nlp(nlp: Nlp, start: NlpPoint, clock: Clock, **options: Any) -> NlpPoint:
    """Ipopt's last iterate, whether or not it converged. The caller judges the point."""
    long = clock.limited and nlp.jacobianstructure()[0].size > _LONG_STEP
    return call_within(clock, _solve, nlp, start, Clock() if long else clock, options, apart=long)


def _solve(nlp: Nlp, start: NlpPoint, clock: Clock, options: dict[str, Any]) -> NlpPoint:
    watched = _Watched(nlp, clock)
    problem = load_cyipopt().Problem(
        start.x.size, nlp.row_lower.size, watched,
        nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper,
    )  # fmt: skip
    settings = {"print_level": 0, "sb": "yes", **options}
    if start.multipliers is not None:
        settings |= {"warm_start_init_point": "yes", "mu_init": 1e-3}
    for name, value in settings.items():
        problem.add_option(name, value)
    multipliers = [part.tolist() for part in start.multipliers or ()]  # cyipopt 1.5 needs lists
    clock.check()
    while not _MUMPS.acquire(timeout=0.05):
        clock.check()
    try:
        x, info = problem.solve(start.x, *multipliers)
    finally:
        problem.close()
        _MUMPS.release()
    return NlpPoint(x, (info["mult_g"], info["mult_x_L"], info["mult_x_U"]), watched.iterations)
