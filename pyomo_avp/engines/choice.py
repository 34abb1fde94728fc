"""Which engine gets an LP, and which are tried when it fails. Engines load on first use."""

from importlib import import_module

from ..core.clock import Clock
from ..core.linear import LinearProgram
from .base import Engine, Tolerances

_CLASSES = {
    "glpk": "GlpkEngine",
    "highs": "HighsEngine",
    "tableau": "TableauEngine",
    "clarabel": "ClarabelEngine",
}

# Where the engines cross over, from `python -m benchmarks engines`.
_GLPK_ROWS, _GLPK_ENTRIES = 250, 30_000
_TABLEAU_CELLS = 2_000_000
_DENSE = 0.2  # a dense LP beyond GLPK's size is quicker in the tableau from the first solve
_RESOLVED_CELLS, _RESOLVED_DENSITY = 100_000, 0.01  # re-solves need only be this small, or dense


def open_engine(name: str, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> Engine:
    module = import_module(f".{name}", __package__)
    return getattr(module, _CLASSES[name])(lp, clock, tolerances)


def engine_order(lp: LinearProgram, lp_solver: str, many_solves: bool) -> list[str]:
    """The engine for this LP, followed by its fallbacks."""
    if lp.hessian is not None:
        return ["clarabel"]
    height, entries = lp.rows.count, lp.rows.matrix.nnz
    small = height <= _GLPK_ROWS and entries <= _GLPK_ENTRIES
    first_glpk = lp_solver == "glpk" or (lp_solver == "auto" and small)
    order = ["glpk", "highs"] if first_glpk else ["highs", "glpk"]
    cells = height * lp.width
    if many_solves:
        suits = cells <= _RESOLVED_CELLS or entries >= _RESOLVED_DENSITY * cells
    else:
        suits = not small and entries >= _DENSE * cells
    if lp_solver == "auto" and suits and 0 < cells <= _TABLEAU_CELLS:
        return ["tableau", *order]
    return order
