"""Absolute value programming for Pyomo.

Importing the package registers its solvers and transformations. Every `pyomo` command imports it,
so SciPy and the engines load only when a name that needs them is first used. The names in
`__all__` are the public interface; submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import (
    AvpError,
    DatError,
    MissingDependencyError,
    ModelError,
    OptionError,
    ProblemError,
)
from .core.first_use import import_scipy as _import_scipy
from .core.status import Reason, Status
from .core.version import __version__
from .modeling.expressions import (
    count_nonzero,
    interp,
    kth_largest,
    maximum,
    minimum,
    sign,
    sum_largest,
)
from .modeling.plugin import registration as _registration  # noqa: F401
from .modeling.standard import standard_model

if TYPE_CHECKING:
    from .core.problem import Problem
    from .core.result import Result
    from .dat.reader import read_dat
    from .dat.writer import write_dat
    from .driver.services.equations import solve_ave, solve_lcp
    from .driver.services.many import solve_many
    from .driver.services.standard_form import solve
    from .methods.paper.conversions import ave_to_lcp, knapsack_to_lcp, lcp_to_ave
    from .methods.paper.dual import Dual, primal_dual_equation
    from .methods.paper.planted import zero_gap_problem
    from .modeling.questions.conflict import find_conflict
    from .modeling.questions.priorities import solve_in_order
    from .modeling.questions.repair import Repair, find_repair
    from .modeling.transform.linearize import linearization_report
    from .modeling.transform.record import map_back, undo
    from .modeling.transform.sla import update_sla

_LOADED_ON_USE = {
    "methods.paper.conversions": ("ave_to_lcp", "knapsack_to_lcp", "lcp_to_ave"),
    "methods.paper.dual": ("Dual", "primal_dual_equation"),
    "methods.paper.planted": ("zero_gap_problem",),
    "core.problem": ("Problem",),
    "core.result": ("Result",),
    "dat.reader": ("read_dat",),
    "dat.writer": ("write_dat",),
    "driver.services.standard_form": ("solve",),
    "driver.services.equations": ("solve_ave", "solve_lcp"),
    "driver.services.many": ("solve_many",),
    "modeling.questions.conflict": ("find_conflict",),
    "modeling.questions.priorities": ("solve_in_order",),
    "modeling.questions.repair": ("Repair", "find_repair"),
    "modeling.transform.linearize": ("linearization_report",),
    "modeling.transform.record": ("map_back", "undo"),
    "modeling.transform.sla": ("update_sla",),
}

__all__ = [
    "AvpError", "DatError", "Dual", "MissingDependencyError", "ModelError", "OptionError",
    "Problem", "ProblemError", "Reason", "Repair", "Result", "Status", "__version__", "ave_to_lcp",
    "count_nonzero", "find_conflict", "find_repair", "interp", "knapsack_to_lcp", "kth_largest",
    "lcp_to_ave", "linearization_report", "map_back", "maximum", "minimum", "primal_dual_equation",
    "read_dat", "sign", "solve", "solve_ave", "solve_in_order", "solve_lcp", "solve_many",
    "standard_model", "sum_largest", "undo", "update_sla", "write_dat", "zero_gap_problem",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _LOADED_ON_USE.items():
        if name in names:
            _import_scipy()
            globals()[name] = value = getattr(import_module(f".{module}", __name__), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
