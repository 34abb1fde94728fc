"""Hands the kernel to Numba. Nothing else imports it."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp
from numba.extending import overload, register_jitable

from ...core.rounding import IN_KERNEL
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import LinearProgram, Rows
from ..lp import loops, parking, proofs, simplex, tableau, vectors
from ..tree import branching, loop, nodes, penalties, propagation, stack
from ..tree.tree_state import new_search, rules_of
from .pointers import unpacker

# The kernel allocates nothing, so it needs no counting of references. There is no fast-math, which
# would change digits, but in the two sums whose order does not show.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_IN_ANY_ORDER = {loops.steepest: {"nnan", "nsz"}, loops.squared_length: {"reassoc", "nsz"}}
_MODULES = (
    loops,
    parking,
    tableau,
    simplex,
    proofs,
    propagation,
    stack,
    penalties,
    nodes,
    branching,
    loop,
)


@cache
def _register() -> None:
    for shared in IN_KERNEL:
        register_jitable(**_OPTIONS)(shared)
    for module in _MODULES:
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                options = _OPTIONS | {"fastmath": _IN_ANY_ORDER.get(function, False)}
                register_jitable(**options)(function)
                if module is loops and hasattr(vectors, name):
                    _stand_in(getattr(vectors, name), function, options)


def _stand_in(interpreted: Any, compiled: Any, options: dict[str, Any]) -> None:
    overload(interpreted, jit_options=options, strict=False)(
        wraps(compiled)(lambda *_types: compiled)
    )


def _examples() -> tuple[Any, Any, Any]:
    nothing, one = np.zeros(0), np.ones(1)
    program = LinearProgram(one, Rows(sp.csr_array((0, 1)), nothing, nothing), -one, one)
    rules = rules_of(program, Disjunctions.none(), one < 0)
    lp, tree = new_search(program, rules, (program.all_lower, program.all_upper), True)
    return lp, rules, tree


_EXAMPLES = _examples()
_CHECKSUMS = {type(example): example.addresses[-1] for example in _EXAMPLES}
_lp, _rules, _tree = map(unpacker, _EXAMPLES)


def _resolve(lp: Any, cutoff: float, work: int, afresh: bool) -> int:
    return simplex.resolve(_lp(lp), cutoff, work, afresh)


def _explore(lp: Any, rules: Any, tree: Any, until: int) -> int:
    return loop.explore(_lp(lp), _rules(rules), _tree(tree), until)


def _addresses(argument: Any) -> Any:
    if not isinstance(argument, tuple):
        return argument
    assert argument.addresses[-1] == _CHECKSUMS[type(argument)]  # type: ignore[attr-defined]
    return argument.addresses  # type: ignore[attr-defined]


def entry_points(folder: Path | None) -> dict[Any, Callable[..., int]]:
    """Each function that Python calls, compiled: from the folder, or else now and into it."""
    _register()

    def compiled(function: Any, signature: str) -> Callable[..., int]:
        jitted = numba.njit(signature, cache=folder is not None, nogil=True, **_OPTIONS)(function)
        return lambda *arguments: jitted(*map(_addresses, arguments))

    config = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return {
            simplex.resolve: compiled(_resolve, "i8(intp[::1], f8, i8, b1)"),
            loop.explore: compiled(_explore, "i8(intp[::1], intp[::1], intp[::1], i8)"),
        }
    finally:
        config.CACHE_DIR = usual
