"""The one interface to Ipopt, with exact sparse derivatives and warm starts."""

import threading
from collections.abc import Callable
from typing import Any

from ...core.clock import Clock
from ...core.errors import MissingDependencyError
from ...core.isolation import call_within
from .nlp_protocol import Nlp, NlpPoint

Binding = Callable[[Nlp, NlpPoint, Clock, dict[str, Any]], NlpPoint]

_LONG_STEP = 100_000  # entries of the derivatives, from which one step can take a second
_GRACE = 0.5  # seconds that such a solve gets to hand in its last iterate

# Ipopt's linear solver keeps global state, so threads take turns.
_MUMPS = threading.Lock()


def nonlinear_binding() -> Binding:
    try:
        from .by_casadi import solve
    except ImportError as cause:
        raise MissingDependencyError(
            "A nonlinear model needs CasADi, which failed to import. Install it with "
            '`pip install casadi`, or as the extra: `pip install ".[nonlinear]"`.'
        ) from cause
    return solve


def linear_binding() -> Binding:
    try:
        from .by_cyipopt import solve
    except ImportError as cause:
        try:
            return nonlinear_binding()
        except MissingDependencyError:
            raise MissingDependencyError(
                'method="smooth" needs Ipopt, and neither casadi nor cyipopt could be imported. '
                "`pip install casadi` brings its own. `pip install cyipopt` uses one that is "
                "installed."
            ) from cause
    return solve


def solve_nlp(
    binding: Binding, nlp: Nlp, start: NlpPoint, clock: Clock, **options: Any
) -> NlpPoint:
    """Ipopt's last iterate, whether or not it converged. The caller judges the point."""
    settings: dict[str, Any] = {"print_level": 0, "sb": "yes", "option_file_name": ""}
    if start.multipliers is not None:
        settings |= {"warm_start_init_point": "yes", "mu_init": 1e-3}
    size = nlp.jacobianstructure()[0].size + nlp.hessianstructure()[0].size
    long = clock.limited and size > _LONG_STEP
    arguments = binding, nlp, start, Clock(clock.remaining) if long else clock, settings | options
    clock.check()
    return call_within(clock, _in_turn, *arguments, apart=long, grace=_GRACE)


def _in_turn(
    binding: Binding, nlp: Nlp, start: NlpPoint, clock: Clock, settings: dict[str, Any]
) -> NlpPoint:
    while not _MUMPS.acquire(timeout=0.05):
        clock.check()
    try:
        return binding(nlp, start, clock, settings)
    finally:
        _MUMPS.release()
