"""The workers of each method. Of two that have an equal claim, the earlier goes first."""

from ..bounds.cutting import Cutting
from ..bounds.relaxation import Relaxation, solve_convex
from ..bounds.tightening import Tightening
from ..points.dive import Diving, FirstDive
from ..points.jump import FeasibilityJump
from ..points.neighbourhoods import Neighbourhoods
from ..points.polish import Polishing, Rounding
from ..points.sla import FirstDescent, LocalRestarts, Restarts
from ..points.start import LastPoint, UserStart
from ..tree.milp import Milp
from ..tree.parts import Parts
from ..tree.whole import BranchAndBound
from ..windows.forward import ForwardPass
from ..windows.improvement import Improvement
from ..windows.lagrangian import Lagrangian
from ..windows.ordering import Ordering
from .scheduler import Scheduler
from .search import Search
from .worker import Worker

GLOBAL = (
    Relaxation, UserStart, LastPoint, Ordering, Parts, Rounding, ForwardPass, Lagrangian,
    Improvement, BranchAndBound, Milp, Diving, FeasibilityJump, Neighbourhoods,
    Polishing, Tightening, Cutting, Restarts,
)  # fmt: skip
LOCAL = Relaxation, UserStart, LastPoint, Rounding, LocalRestarts, FeasibilityJump
# Under a node limit it is nodes that are dear, and not time. So these finish before the first one.
BEFORE_NODES = (
    Relaxation, UserStart, LastPoint, Rounding, FirstDescent, FirstDive, Tightening, Cutting,
)  # fmt: skip


def _workers(search: Search, kinds: tuple[type[Worker], ...]) -> list[Worker]:
    is_repeat = search.head_start.x is not None
    return [kind(search) for kind in kinds if kind is not LastPoint or is_repeat]


def run_workers(search: Search) -> None:
    if search.form.is_convex:
        with search.at_work(Relaxation.name):
            solve_convex(search)
    elif search.options.method == "local":
        Scheduler(search, _workers(search, LOCAL)).run()
    elif search.options.node_limit is None:
        Scheduler(search, _workers(search, GLOBAL)).run()
    else:
        for worker in _workers(search, BEFORE_NODES):
            worker.is_essential = True
            Scheduler(search, [worker]).run()
        rest = tuple(kind for kind in GLOBAL if kind not in BEFORE_NODES)
        Scheduler(search, _workers(search, rest)).run()
