"""GLPK's simplex method, in process.

GLPK aborts the process on a bad call, so nothing unvalidated reaches it. Its bindings hold the
interpreter lock for the whole of each call, which makes them safe across threads, and is why a
long solve runs in slices: the clock is read between them.
"""

import ctypes
from collections import deque
from collections.abc import Callable, Iterable
from itertools import repeat
from typing import Any

import numpy as np
import swiglpk as glpk

from ..core.arrays import Indices, Mask, Vector, entry_rows
from ..core.clock import Clock
from ..ir.programs.linear import LinearProgram
from .base import Claim, Engine, Outcome, Tolerances

# GLPK's own assertions can fail on numbers beyond these. A smaller entry is left out and a larger
# bound is dropped, which the checks on the answer catch if it matters. A larger entry is refused.
_SMALLEST_ENTRY, _LARGEST_ENTRY, _LARGEST_BOUND = 1e-13, 1e12, 1e18
_WORK_PER_SLICE = 30_000_000  # pivots times size: about a tenth of a second
_SLICE_MILLISECONDS = 1000  # ends a slice that fill-in has slowed
_BOUND_KINDS = np.array([glpk.GLP_FR, glpk.GLP_LO, glpk.GLP_UP, glpk.GLP_DB, glpk.GLP_FX])


def _one_based(values: Any, array_type: Any, dtype: Any) -> Any:
    source = np.ascontiguousarray(values, dtype=dtype)
    array = array_type(source.size + 1)
    ctypes.memmove(int(array.this) + source.itemsize, source.ctypes.data, source.nbytes)
    return array


def _in_range(lower: Vector, upper: Vector) -> bool:
    return bool((lower < _LARGEST_BOUND).all() and (upper > -_LARGEST_BOUND).all())


class GlpkEngine(Engine):
    _handle: Any = None

    def __init__(self, lp: LinearProgram, clock: Clock, tolerances: Tolerances) -> None:
        super().__init__(lp, clock, tolerances)
        rows, sizes = lp.rows, np.abs(lp.rows.matrix.data)
        self._usable = (sizes <= _LARGEST_ENTRY).all()
        self._handle = glpk.glp_create_prob()
        if self._height:
            glpk.glp_add_rows(self._handle, self._height)
        if self._width:
            glpk.glp_add_cols(self._handle, self._width)
        self._bounds_changed(np.arange(self._width + self._height))
        self._cost_changed(np.flatnonzero(lp.cost))
        kept = sizes >= _SMALLEST_ENTRY
        if self._usable and kept.any():
            glpk.glp_load_matrix(
                self._handle,
                int(kept.sum()),
                _one_based(entry_rows(rows.matrix)[kept] + 1, glpk.intArray, np.intc),
                _one_based(rows.matrix.indices[kept] + 1, glpk.intArray, np.intc),
                _one_based(rows.matrix.data[kept], glpk.doubleArray, np.double),
            )
            self._make_free_columns_basic(lp)
        self._slice = max(50, _WORK_PER_SLICE // (sizes.size + 10 * self._height + self._width + 1))
        self._small_and_dense = self._height <= 100 and 2 * sizes.size > self._height * lp.width
        self._settings = settings = glpk.glp_smcp()
        glpk.glp_init_smcp(settings)
        settings.msg_lev = glpk.GLP_MSG_OFF
        settings.tol_bnd, settings.tol_dj = tolerances.primal, tolerances.dual
        # From a cold start the primal method is quicker on a wide LP, unless the dual one can
        # skip its first phase.
        self._use_primal = lp.width >= 2 * self._height and bool((lp.cost < 0).any())

    def _make_free_columns_basic(self, lp: LinearProgram) -> None:
        """GLPK leaves a free column at zero if nothing moves it, and that is no vertex.

        A row with just one free column can hand it its place in the basis, which stays triangular.
        """
        matrix, free = lp.rows.matrix, (lp.lower == -np.inf) & (lp.upper == np.inf)
        if not free.any():
            return
        rows, is_free = entry_rows(matrix), free[matrix.indices]
        alone = is_free & (np.bincount(rows, is_free)[rows] == 1) & (np.abs(matrix.data) > 1e-2)
        columns, first = np.unique(matrix.indices[alone], return_index=True)
        for call, indices, status in (
            (glpk.glp_set_col_stat, columns, glpk.GLP_BS),
            (glpk.glp_set_row_stat, rows[alone][first], glpk.GLP_NL),
        ):
            deque(self._each(call, indices, np.full(indices.size, status)), maxlen=0)

    def _each(self, call: Callable[..., Any], indices: Indices, *values: Any) -> Iterable[Any]:
        lists = (array.tolist() for array in (indices + 1, *values))
        return map(call, repeat(self._handle), *lists)

    def _bounds_changed(self, variables: Indices) -> None:
        lower, upper, width = self._lower[variables], self._upper[variables], self._width
        below, above = np.abs(lower) < _LARGEST_BOUND, np.abs(upper) < _LARGEST_BOUND
        kinds = _BOUND_KINDS[below + 2 * above + (below & (lower == upper))]
        data, rows = (
            (kinds, np.where(below, lower, 0.0), np.where(above, upper, 0.0)),
            variables >= width,
        )
        for call, which, first in (
            (glpk.glp_set_col_bnds, ~rows, 0),
            (glpk.glp_set_row_bnds, rows, width),
        ):
            deque(
                self._each(call, variables[which] - first, *(part[which] for part in data)),
                maxlen=0,
            )
        self._use_primal = False

    def _cost_changed(self, columns: Indices) -> None:
        deque(self._each(glpk.glp_set_obj_coef, columns, self._cost[columns]), maxlen=0)
        self._use_primal = True

    def solve(self, cutoff: float = np.inf) -> Claim:
        costs_fit = (np.abs(self._cost) <= _LARGEST_BOUND).all()
        if not (self._usable and costs_fit and _in_range(self._lower, self._upper)):
            return Claim(Outcome.FAILED)
        handle, settings = self._handle, self._settings
        settings.meth = glpk.GLP_PRIMAL if self._use_primal else glpk.GLP_DUALP
        # Steepest edge saves few primal pivots on a small dense LP, and doubles their cost.
        textbook = self._use_primal and self._small_and_dense
        settings.pricing = glpk.GLP_PT_STD if textbook else glpk.GLP_PT_PSE
        settings.obj_ul = min(cutoff, np.finfo(float).max)
        left = self._pivot_cap
        code = glpk.GLP_EITLIM
        while code in (glpk.GLP_EITLIM, glpk.GLP_ETMLIM) and left > 0:
            self._clock.check()
            settings.it_lim = min(left, self._slice)
            settings.tm_lim = 1 + int(min(_SLICE_MILLISECONDS, 1000 * self._clock.remaining))
            glpk.glp_set_it_cnt(handle, 0)
            code = glpk.glp_simplex(handle, settings)
            made = glpk.glp_get_it_cnt(handle)
            self.pivots += made
            left -= max(1, made)
        return self._claim(code)

    def _claim(self, code: int) -> Claim:
        handle = self._handle
        if code == 0 and glpk.glp_get_prim_stat(handle) == glpk.GLP_NOFEAS:
            return Claim(Outcome.INFEASIBLE, y=self._farkas_ray())
        if code == 0 and glpk.glp_get_dual_stat(handle) == glpk.GLP_NOFEAS:
            return Claim(Outcome.UNBOUNDED)
        value = glpk.glp_get_obj_val(handle)
        solved = code == 0 and glpk.glp_get_status(handle) == glpk.GLP_OPT
        if not solved and code != glpk.GLP_EOBJUL:
            return Claim(Outcome.FAILED)
        z = np.array(glpk.get_col_primals(handle), dtype=float)
        y = np.array(glpk.get_row_duals(handle), dtype=float)
        return Claim(Outcome.OPTIMAL if solved else Outcome.CUTOFF, value, z, y)

    def _farkas_ray(self) -> Vector | None:
        """The row of the inverse basis on which the dual simplex method got stuck."""
        handle, height = self._handle, self._height
        stuck = glpk.glp_get_unbnd_ray(handle)
        if not (stuck and height):
            return None
        if not glpk.glp_bf_exists(handle) and glpk.glp_factorize(handle):
            return None
        if stuck <= height:
            position = glpk.glp_get_row_bind(handle, stuck)
        else:
            position = glpk.glp_get_col_bind(handle, stuck - height)
        if not position:
            return None
        ray = np.zeros(height)
        ray[position - 1] = 1.0
        array = _one_based(ray, glpk.doubleArray, np.double)
        glpk.glp_btran(handle, array)
        ctypes.memmove(ray.ctypes.data, int(array.this) + ray.itemsize, ray.nbytes)
        return ray

    def save(self) -> Any:
        return tuple(
            np.fromiter(self._each(call, np.arange(count)), np.int8, count)
            for call, count in (
                (glpk.glp_get_row_stat, self._height),
                (glpk.glp_get_col_stat, self._width),
            )
        )

    def restore(self, basis: Any) -> None:
        calls = glpk.glp_set_row_stat, glpk.glp_set_col_stat
        for call, wanted, current in zip(calls, basis, self.save(), strict=True):
            changed = np.flatnonzero(wanted != current)
            deque(self._each(call, changed, wanted[changed]), maxlen=0)
        self._use_primal = False

    def basic_variables(self) -> Mask | None:
        return np.concatenate(self.save()[::-1]) == glpk.GLP_BS

    def reset(self) -> None:
        glpk.glp_std_basis(self._handle)
        self._use_primal = False

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None and glpk is not None:  # the module may be gone at exit
            glpk.glp_delete_prob(handle)

    __del__ = close
