"""Which engine gets an LP, and which are tried when it fails. Engines load on first use."""

from importlib import import_module

from ..core.clock import Clock
from ..core.linear import LinearProgram
from .base import Engine, Tolerances

_CLASSES = {
    "glpk": "GlpkEngine",
    "highs": "HighsEngine",
    "tableau": "TableauEngine",
    "active_set": "ActiveSetEngine",
    "interior": "InteriorEngine",
}

# Where the engines cross over, from `python -m benchmarks engines`.
_GLPK_ROWS = 300
_GLPK_ENTRIES = 60_000
_TABLEAU_CELLS = 600_000
_TABLEAU_DENSITY = 0.01
_TABLEAU_SMALL_CELLS = 100_000  # below this, density does not matter


def open_engine(name: str, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> Engine:
    module = import_module(f".{name}", __package__)
    return getattr(module, _CLASSES[name])(lp, clock, tolerances)


def engine_order(lp: LinearProgram, lp_solver: str, many_solves: bool) -> list[str]:
    """The engine for this LP, followed by its fallbacks."""
    if lp.hessian is not None:
        return ["active_set", "interior"]
    height, entries = lp.rows.count, lp.rows.matrix.nnz
    small = height <= _GLPK_ROWS and entries <= _GLPK_ENTRIES
    first_glpk = lp_solver == "glpk" or (lp_solver == "auto" and small)
    order = ["glpk", "highs"] if first_glpk else ["highs", "glpk"]
    cells = height * lp.width
    dense = cells <= _TABLEAU_SMALL_CELLS or entries >= _TABLEAU_DENSITY * cells
    if lp_solver == "auto" and many_solves and 0 < cells <= _TABLEAU_CELLS and dense:
        return ["tableau", *order]
    return order
