"""The workers of each method. Of two that have an equal claim, the earlier goes first."""

from .bounds.cutting import Cutting
from .bounds.tightening import Tightening
from .bounds.variable_bounds import VariableBounds
from .milp.milp_worker import Milp
from .points.dive import Diving, FirstDive
from .points.jump import FeasibilityJump
from .points.polish import Polishing, Rounding
from .points.simulation import Simulation
from .points.sla_descent import FirstDescent, LocalRestarts, Restarts
from .points.start import LastPoint, UserStart
from .scip.scip_worker import Scip
from .search.main_search import MainSearch
from .search.scheduler import Scheduler
from .search.worker import Worker
from .subproblems.neighbourhoods import Neighbourhoods
from .subproblems.parts import Parts
from .tree.branch_and_bound import BranchAndBound
from .tree.relaxation import Relaxation
from .windows.forward import ForwardPass
from .windows.improvement import Improvement
from .windows.lagrangian import Lagrangian
from .windows.ordering import Ordering

GLOBAL = (
    Relaxation, UserStart, LastPoint, Ordering, Parts, Rounding, ForwardPass, Lagrangian,
    Improvement, BranchAndBound, Milp, VariableBounds, Diving, FeasibilityJump, Simulation,
    Neighbourhoods, Polishing, Tightening, Cutting, Restarts, Scip,
)  # fmt: skip
LOCAL = Relaxation, UserStart, LastPoint, Rounding, LocalRestarts, FeasibilityJump
# Under a node limit it is nodes that are dear, and not time. So these finish before the first one.
BEFORE_NODES = (
    Relaxation, UserStart, LastPoint, Rounding, FirstDescent, FirstDive, Tightening, Cutting,
)  # fmt: skip


def _workers(search: MainSearch, kinds: tuple[type[Worker], ...]) -> list[Worker]:
    is_repeat = search.head_start.x is not None
    return [kind(search) for kind in kinds if kind is not LastPoint or is_repeat]


def run_workers(search: MainSearch, *more: type[Worker]) -> None:
    if search.options.method == "local":
        Scheduler(search, _workers(search, LOCAL)).run()
    elif search.options.node_limit is None:
        Scheduler(search, _workers(search, GLOBAL + more)).run()
    else:
        for worker in _workers(search, BEFORE_NODES):
            worker.is_essential = True
            Scheduler(search, [worker]).run()
        rest = tuple(kind for kind in GLOBAL + more if kind not in BEFORE_NODES)
        Scheduler(search, _workers(search, rest)).run()
