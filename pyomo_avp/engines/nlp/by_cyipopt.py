"""Ipopt through cyipopt."""

from typing import Any

import cyipopt

from ...core.clock import Clock
from .nlp_protocol import Ending, Nlp, NlpPoint

_ENDINGS = {0: Ending.CONVERGED, 1: Ending.CONVERGED, 4: Ending.DIVERGED}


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


def solve(nlp: Nlp, start: NlpPoint, clock: Clock, settings: dict[str, Any]) -> NlpPoint:
    watched = _Watched(nlp, clock)
    problem = cyipopt.Problem(
        start.x.size, nlp.row_lower.size, watched,
        nlp.lower, nlp.upper, nlp.row_lower, nlp.row_upper,
    )  # fmt: skip
    try:
        for name, value in settings.items():
            problem.add_option(name, value)
        warm = [part.tolist() for part in start.multipliers or ()]  # cyipopt 1.5 needs lists
        x, info = problem.solve(start.x, *warm)
    finally:
        problem.close()
    multipliers = info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    return NlpPoint(x, multipliers, watched.iterations, _ENDINGS.get(info["status"], Ending.FAILED))
