"""Which engine gets an LP, and which are tried when it fails. Engines load on first use."""

from collections.abc import Callable
from importlib import import_module

from ..core.clock import Clock
from ..ir.programs.linear import LinearProgram
from .base import Engine, Tolerances

_CLASSES = {
    "glpk": "GlpkEngine",
    "highs": "HighsEngine",
    "clarabel": "ClarabelEngine",
}

# Where the engines cross over, from `python -m benchmarks engines`.
_GLPK_ROWS, _GLPK_ENTRIES = 250, 30_000

EngineType = Callable[[LinearProgram, Clock, Tolerances], Engine]


def open_engine(
    name: str | EngineType, lp: LinearProgram, clock: Clock, tolerances: Tolerances
) -> Engine:
    if isinstance(name, str):
        return getattr(import_module(f".{name}", __package__), _CLASSES[name])(
            lp, clock, tolerances
        )
    return name(lp, clock, tolerances)


def is_small(lp: LinearProgram) -> bool:
    return lp.rows.count <= _GLPK_ROWS and lp.rows.matrix.nnz <= _GLPK_ENTRIES


def engine_order(lp: LinearProgram, lp_solver: str) -> list[str]:
    """The engine for this LP, followed by its fallbacks."""
    if lp.hessian is not None:
        return ["clarabel"]
    first_glpk = lp_solver == "glpk" or (lp_solver == "auto" and is_small(lp))
    return ["glpk", "highs"] if first_glpk else ["highs", "glpk"]


def work_of(lp: LinearProgram, pivots: float) -> float:
    """Roughly the nanoseconds of a checked solve."""
    size = lp.rows.matrix.nnz + lp.all_lower.size
    return 250_000 + 80 * size + pivots * (3000 + size / 2)
