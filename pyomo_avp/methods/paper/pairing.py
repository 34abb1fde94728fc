"""A form whose disjunctions are all splits, which is what the paper's standard form can say.

A disjunction whose disjuncts are single bounds gₖ <= 0 says min gₖ <= 0. The minimum m of two has
g₁ − m = e⁺ and g₂ − m = e⁻ for a split (e⁺, e⁻), and a longer one is a balanced tree of those.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Vector, widened
from ...core.errors import OptionError
from ...forms.form import Form
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import LinearProgram, Rows
from ...ir.programs.terms import Affine

Value = tuple[int, float, float]  # slope * v[variable] + constant; new columns come after v


def _joins(
    disjunctions: Disjunctions, first_column: int
) -> tuple[list[tuple[Value, Value]], list[int]]:
    """The two values of each minimum, whose columns are (m, e⁺, e⁻); and the last of each tree."""
    disjuncts = np.argsort(disjunctions.entry_disjunct)
    limits = disjunctions.entry_limit[disjuncts]
    parts = (
        disjunctions.variable[limits],
        disjunctions.way[limits],
        -disjunctions.entry_value[disjuncts],
    )
    values: list[Value] = list(zip(*(part.tolist() for part in parts), strict=True))
    joins: list[tuple[Value, Value]] = []
    tops = []
    for first, end in zip(
        disjunctions.disjunct_start, disjunctions.disjunct_start[1:], strict=False
    ):
        queue = values[first:end]
        for place in range(0, 2 * (end - first - 1), 2):
            queue.append((first_column + 3 * len(joins), 1.0, 0.0))
            joins.append((queue[place], queue[place + 1]))
        tops.append(len(joins) - 1)
    return joins, tops


def in_pairs(form: Form, method: str) -> Form:
    disjunctions, lp, size = form.disjunctions, form.lp, form.lp.all_lower.size
    single = np.bincount(disjunctions.entry_disjunct, minlength=disjunctions.disjunct_count) == 1
    if not single.all() or (disjunctions.default < np.inf).any():
        raise OptionError(
            f'method="{method}" cannot take conditions with jumps, SOS sets, piecewise functions '
            'or disjunctions. Use method="global", the default of avp_sla.'
        )
    on_split = (
        np.isin(disjunctions.variable, form.splits)
        & (disjunctions.tightest == 0)
        & (disjunctions.way > 0)
    )
    partner = np.full(size, -1)
    partner[form.splits] = form.splits[:, ::-1]
    is_split = np.diff(disjunctions.disjunct_start) == 2
    first = np.searchsorted(disjunctions.owner, np.flatnonzero(is_split))
    is_split[is_split] = (
        on_split[first]
        & on_split[first + 1]
        & (partner[disjunctions.variable[first]] == disjunctions.variable[first + 1])
    )
    if is_split.all():
        return form
    everything = np.ones(disjunctions.owner.size, dtype=bool)
    joins, tops = _joins(
        disjunctions.kept(~is_split[disjunctions.disjunct_owner], everything), size
    )
    count, width = len(joins), lp.width + 3 * len(joins)
    variable, slope, constant = np.array(joins).reshape(-1, 3).T
    # Over (v, new columns): each value, less its minimum and its side of the split, is zero.
    least = size + 3 * np.arange(count).repeat(2)
    entries = np.c_[slope, -np.ones((2 * count, 2))], np.c_[variable, least, least + [1, 2] * count]
    links = sp.csr_array(
        (entries[0].ravel(), entries[1].ravel().astype(np.intp), 3 * np.arange(2 * count + 1)),
        shape=(2 * count, size + 3 * count),
    ) @ sp.block_diag([lp.variables, sp.eye_array(3 * count)], format="csr")
    lower, upper = np.tile([-np.inf, 0, 0], count), np.full(3 * count, np.inf)
    upper[3 * np.array(tops)] = 0.0
    rows = replace(lp.rows, matrix=widened(lp.rows.matrix, width)).joined(
        Rows(links, -constant, -constant)
    )
    paired = LinearProgram(
        np.r_[lp.cost, np.zeros(3 * count)],
        rows,
        np.r_[lp.lower, lower],
        np.r_[lp.upper, upper],
        None,
        lp.offset,
    )

    def from_w(w: Vector) -> Vector:
        v = lp.extended(form.from_w(w)).tolist()
        for join in joins:
            first, second = (slope * v[variable] + constant for variable, slope, constant in join)
            v += [min(first, second), max(first - second, 0), max(second - first, 0)]
        return np.array(v[: lp.width] + v[size:])

    new = lp.width + 3 * np.arange(count)[:, None] + [1, 2]
    enforced: Indices = np.concatenate(
        [disjunctions.variable[is_split[disjunctions.owner]], new.ravel()]
    )
    disjuncts = np.arange(enforced.size)
    return replace(
        form,
        lp=paired,
        integer=np.zeros(width, dtype=bool),
        disjunctions=Disjunctions.of_bounds(
            np.full(disjuncts.size // 2, 2), disjuncts, enforced, 1, 0
        ),
        known_lower=paired.all_lower,
        known_upper=paired.all_upper,
        splits=np.concatenate([form.splits, new]),
        to_x=Affine(widened(form.to_x.matrix, width), form.to_x.constant),
        from_w=from_w,
        units=np.ones(paired.all_lower.size),
        error=np.zeros(paired.all_lower.size),
    )
