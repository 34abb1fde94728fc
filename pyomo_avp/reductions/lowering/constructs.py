"""The constructs that are lowered one by one."""

import numpy as np

from ...core.arrays import Indices, Vector, group_largest, members
from ...ir.graph.operator import Kind
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.implied_bounds import adopted
from .form_builder import FREE, NO_SOURCE, FormBuilder, Role


def _term_columns(builder: FormBuilder, terms: Indices) -> Indices:
    """A nonconvex term needs its range in the LP, as nothing else there may hold it."""
    entries, ranges = builder.program.n + terms, builder.analysis.ranges
    known = ranges.low[entries], ranges.high[entries]
    held = builder.analysis.nonconvex[terms] & builder.tight
    builder.has_duals &= not held.any()
    unbounded = np.full(terms.size, np.inf)
    lower, upper = (
        np.where(held, adopted(unbounded, end), np.inf) for end in (-known[0], known[1])
    )
    return builder.plain_columns(entries, (0.0 - lower, upper), known)


def _highest_other(owner: Indices, most: Vector, count: int) -> Vector:
    """For each item, the largest value among the other items of its group."""
    top = group_largest(owner, most, count)
    at_top = most == top[owner]
    second = group_largest(owner[~at_top], most[~at_top], count)
    return np.where(at_top & (np.bincount(owner, at_top)[owner] == 1), second[owner], top[owner])


def lower_maxima(builder: FormBuilder) -> None:
    """t >= aᵢ, unless the model is only decreasing in t. If it can be, disjunct i is t <= aᵢ."""
    analysis, all_terms = builder.analysis, builder.program.terms
    if not (terms := builder.take(all_terms.kind == Kind.MAX)).size:
        return
    arguments = members(all_terms.start, terms)
    arguments = arguments[analysis.live[arguments]]
    owner = np.searchsorted(terms, all_terms.owner[arguments])
    least, most = analysis.ranges.least[arguments], analysis.ranges.most[arguments]
    tops, decreasing, increasing = (
        _term_columns(builder, terms),
        analysis.decreasing[terms],
        analysis.increasing[terms],
    )
    rows = builder.add_rows(  # aᵢ − t
        builder.first_argument + arguments,
        (-np.inf, np.where((decreasing & ~increasing)[owner], np.inf, 0.0)),
        known=(np.fmin(least - _highest_other(owner, most, terms.size), 0), 0),
    )
    builder.put(rows, tops[owner], -1)
    counts, exact = np.bincount(owner), decreasing[owner]
    # The range of each argument is a bound too, which makes half of a long list worth taking.
    capped = (builder.tight & (counts > 2)[owner] & (most < np.inf))[exact]
    disjuncts = np.arange(capped.size)
    builder.disjunctions.append(
        Disjunctions.of_bounds(
            counts[decreasing],
            np.concatenate([disjuncts, disjuncts[capped]]),
            np.concatenate([~rows[exact], tops[owner[exact]][capped]]),
            np.repeat([-1, 1], [disjuncts.size, capped.sum()]),
            np.concatenate([np.zeros(disjuncts.size), most[exact][capped]]),
        )
    )


def lower_selects(builder: FormBuilder) -> None:
    """The disjuncts are g >= 0 with t = a, and g <= −gap with t = b. One side may be enough."""
    analysis, all_terms, ranges = builder.analysis, builder.program.terms, builder.analysis.ranges
    if not (terms := builder.take(all_terms.kind == Kind.SELECT)).size:
        return
    first, tops = all_terms.start[terms], _term_columns(builder, terms)
    conditions = builder.add_rows(builder.first_argument + first, FREE, role=Role.LIMIT)
    bounds = []
    for disjunct, way, level in ((0, -1, 0.0), (1, 1, -all_terms.gap[terms])):
        branch, other, disjuncts = (
            first + 1 + disjunct,
            first + 2 - disjunct,
            2 * np.arange(terms.size) + disjunct,
        )
        apart = ranges.least[branch] - ranges.most[other], ranges.most[branch] - ranges.least[other]
        known = np.minimum(apart[0], 0), np.maximum(apart[1], 0)
        rows = builder.add_rows(builder.first_argument + branch, FREE, known)  # a − t, or b − t
        builder.put(rows, tops, -1)
        bounds.append(np.broadcast_arrays(disjuncts, ~conditions, way, level))
        for side, needed in ((1, analysis.increasing[terms]), (-1, analysis.decreasing[terms])):
            bounds.append(np.broadcast_arrays(disjuncts[needed], ~rows[needed], side, 0.0))
    columns = map(np.concatenate, zip(*bounds, strict=True))
    builder.disjunctions.append(Disjunctions.of_bounds(np.full(terms.size, 2), *columns))


def lower_factors(builder: FormBuilder) -> None:
    """A factor of the objective is a column, so that its square is taken of a small number."""
    program, ranges = builder.program, builder.analysis.ranges
    terms = builder.take(program.terms.kind == Kind.FACTOR)
    curved = 0 if program.hessian is None else np.diff(program.hessian.indptr)
    if not (terms := terms[((program.cost != 0) | (curved > 0))[program.n + terms]]).size:
        return
    entries, sources = program.n + terms, builder.first_argument + program.terms.start[terms]
    levels, known = (
        -builder.sources.constant[sources],
        np.array([ranges.low[entries], ranges.high[entries]]),
    )
    claimed = builder.claim(sources, levels)
    columns = builder.plain_columns(entries, np.where(claimed, known, [[-np.inf], [np.inf]]), known)
    builder.equate(sources, claimed, levels, np.arange(terms.size), columns, np.ones(terms.size))


def lower_squares(builder: FormBuilder) -> None:
    """Each argument u has u² <= s·t. A sum of squares is Σ s, with t = 1. A norm is t >= Σ s."""
    all_terms, n = builder.program.terms, builder.program.n
    if not (terms := builder.take(np.isin(all_terms.kind, (Kind.SQUARES, Kind.NORM)))).size:
        return
    arguments, is_norm = members(all_terms.start, terms), all_terms.kind[terms] == Kind.NORM
    owner, sources = (
        np.searchsorted(terms, all_terms.owner[arguments]),
        builder.first_argument + arguments,
    )

    def heights(w: Vector, _: Vector) -> Vector:
        return np.where(is_norm, w[n + terms], 1.0)

    t = builder.add_columns(terms.size, heights, (1.0 * ~is_norm, np.where(is_norm, np.inf, 1.0)))
    u = builder.add_columns(owner.size, lambda _, at: at[sources], FREE)
    s = builder.add_columns(
        owner.size, lambda w, at: at[sources] ** 2 / heights(w, at).clip(1e-300)[owner], (0, np.inf)
    )
    builder.put(builder.add_rows(sources, (0, 0)), u, -1)
    builder.define(n + terms[is_norm], t[is_norm], 1)
    builder.define(n + terms[owner][~is_norm[owner]], s[~is_norm[owner]], 1)
    rows = builder.add_rows(np.full(is_norm.sum(), NO_SOURCE), (0, np.inf))
    builder.put(rows, t[is_norm], 1)
    builder.put(rows[(np.cumsum(is_norm) - 1)[owner[is_norm[owner]]]], s[is_norm[owner]], -1)
    builder.add_cones(u, s, t[owner])


def lower_cones(builder: FormBuilder) -> None:
    """The term is a τ with Σ p² <= (s + τ)(t + τ): each p² <= σ·(t + τ), and Σ σ <= s + τ."""
    all_terms, n = builder.program.terms, builder.program.n
    if not (terms := builder.take(all_terms.kind == Kind.CONE)).size:
        return
    arguments, last = members(all_terms.start, terms), all_terms.start[terms + 1] - 1
    legs = np.setdiff1d(arguments, [last - 1, last])
    owner = np.searchsorted(terms, all_terms.owner[legs])
    of_p, of_s, of_t = (builder.first_argument + part for part in (legs, last - 1, last))

    def heights(_: Vector, at: Vector) -> Vector:
        """t + τ, in a way that does not cancel."""
        squares, half = np.bincount(owner, at[of_p] ** 2), (at[of_s] - at[of_t]) / 2
        larger = np.sqrt(squares + half**2) + np.abs(half)
        return np.where(half > 0, squares / larger.clip(1e-300), larger)

    tau = builder.plain_columns(n + terms, FREE)
    height = builder.add_columns(terms.size, heights, (0, np.inf))
    u = builder.add_columns(owner.size, lambda _, at: at[of_p], FREE)
    shares = builder.add_columns(
        owner.size, lambda w, at: at[of_p] ** 2 / heights(w, at).clip(1e-300)[owner], (0, np.inf)
    )
    builder.put(builder.add_rows(of_p, (0, 0)), u, -1)
    for_t, for_s = builder.add_rows(of_t, (0, 0)), builder.add_rows(of_s, (0, np.inf))
    builder.put(np.append(for_t, for_s), np.tile(tau, 2), 1)
    builder.put(np.append(for_t, for_s[owner]), np.append(height, shares), -1)
    builder.add_cones(u, shares, height[owner])


def lower_choices(builder: FormBuilder) -> None:
    """Each expression that a disjunct bounds is a row with no bounds of its own."""
    program, ranges = builder.program, builder.analysis.ranges
    if program.choices.count:
        sources = builder.first_expression + np.arange(program.expressions.count)
        known = program.expressions.ranges(ranges.low, ranges.high)
        rows = builder.add_rows(sources, FREE, known, Role.LIMIT)
        builder.disjunctions.append(program.choices.on(~rows))
