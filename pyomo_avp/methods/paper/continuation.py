"""The paper's continuation: Ipopt solves a smoothed problem, and ν shrinks tenfold each round."""

from enum import Enum
from typing import Any, Protocol

from ...core.clock import Clock
from ...core.options import Options
from ...core.status import Reason, Stopped
from ...engines.nlp.ipopt import Binding, solve_nlp
from ...engines.nlp.nlp_protocol import Nlp, NlpPoint

_ROUNDS = 20


class Next(Enum):
    STOP = "stop"
    SHRINK = "shrink"
    RESTART = "restart"  # from the first ν


class Path(Protocol):
    """A family of smoothed problems, and the judge of the points that they give."""

    binding: Binding
    start: NlpPoint  # of the next solve

    def smoothed(self, nu: float) -> tuple[Nlp, dict[str, Any]]:
        """The problem at this ν, and Ipopt's options for it."""

    def arrive(self, point: NlpPoint) -> Next:
        """Take in Ipopt's point, and set `start`."""


def follow(path: Path, options: Options, clock: Clock) -> None:
    nu = options.nu
    for _ in range(_ROUNDS if options.max_iterations is None else options.max_iterations):
        nlp, settings = path.smoothed(nu)
        step = path.arrive(solve_nlp(path.binding, nlp, path.start, clock, **settings))
        if step is Next.STOP:
            return
        nu = options.nu if step is Next.RESTART else nu / 10
    raise Stopped(Reason.ITERATION_LIMIT)
