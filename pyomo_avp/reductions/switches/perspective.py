"""Where off settles an expression, a switch times it is linear, and needs no big-M.

With e = e₀ wherever y = 0, the product y·e is e − e₀(1 − y). And e <= b wherever y = 1 is the row
e <= b·y + e₀(1 − y). That is the hull of the two states (Günlük and Linderoth, 2010).
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import (
    Indices,
    Mask,
    Vector,
    clean_product,
    entry_rows,
    identity,
    members,
    starts,
    with_entries,
)
from ...core.rounding import hidden_error
from ...forms import debug_solution
from ...ir.graph.operator import Kind
from ...ir.programs.convexity import ranges_of
from ...ir.programs.hidden_errors import hidden_errors
from ...ir.programs.linear import Rows
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine, Terms
from .implications import Implications, implications_of
from .literals import NEVER, binaries_of, lone_binaries, whether
from .off_states import OffStates, off_states


def with_plain_rows(program: Program, implied: Implications, off: OffStates) -> Program:
    """Each limit of a disjunct, that the other disjunct settles, as a row."""
    ranges = ranges_of(program.terms, program.lower, program.upper)
    most = Affine(implied.matrix, np.zeros(implied.side.size)).ranges(ranges.low, ranges.high)[1]
    fits = (off.literal_of(implied.matrix) == implied.literal ^ 1) & (implied.side < most)
    if not fits.any():
        return program
    matrix, on, limit = implied.matrix[fits], implied.side[fits], implied.limit[fits]
    (at_off, error), literal = off.values_of(matrix), implied.literal[fits]
    holds = whether(literal, matrix.shape[1])
    matrix = matrix - sp.diags_array(on - at_off) @ holds.matrix
    matrix.eliminate_zeros()
    upper = np.where(holds.constant > 0, on, at_off)
    error += implied.error[fits] + hidden_error(on, -at_off)
    # The two limits of an equation stand side by side.
    choices = program.choices
    is_twin = (np.diff(choices.variable[limit]) == 0) & (np.diff(literal) == 0)
    is_twin &= (on[:-1] == -on[1:]) & (np.diff(choices.way[limit]) > 0)
    lower = np.where(np.append(is_twin, False), upper, -np.inf)
    is_kept = ~np.append(False, is_twin)
    is_left = np.ones(choices.owner.size, dtype=bool)
    is_left[limit] = False
    return replace(
        program,
        rows=program.rows.joined(Rows(matrix, lower, upper).selected(is_kept)),
        row_error=np.append(np.zeros(program.rows.count) + program.row_error, error[is_kept]),
        choices=choices.kept(choices.every_disjunct, is_left),
    )


def selecting_literals(program: Program) -> Indices:
    """For each select by a binary, the literal under which it takes its first branch."""
    terms = program.terms
    first = terms.start[:-1]
    column, slope = (part[first] for part in lone_binaries(terms.arguments, binaries_of(program)))
    at_0, at_1 = terms.arguments.constant[first], terms.arguments.constant[first] + slope
    fits = (terms.kind == Kind.SELECT) & (column >= 0)
    fits &= (np.maximum(at_0, at_1) >= 0) & (np.minimum(at_0, at_1) <= -terms.gap)
    return np.where(fits, 2 * column + (at_1 >= 0), NEVER)


def _movable(program: Program, literal: Indices, off: OffStates) -> tuple[Mask, Indices]:
    """The entries that are settled where their branch is idle; and when each argument is idle."""
    terms, matrix = program.terms, program.terms.arguments.matrix
    place = np.arange(terms.arguments.count) - terms.start[terms.owner]
    is_branch = (literal[terms.owner] >= 0) & (place > 0)
    untaken = np.where(is_branch, literal[terms.owner] ^ (place == 1), NEVER)
    is_rewritten = np.append(np.zeros(program.n, dtype=bool), literal >= 0)
    rows = entry_rows(matrix)
    is_settled = is_branch[rows] & (off.literal[matrix.indices] == untaken[rows])
    return is_settled & ~is_rewritten[matrix.indices], untaken


def with_linear_products(program: Program, off: OffStates) -> Program:
    """Settled parts leave the branches of a select. One with only constants left goes too."""
    terms, n, width = program.terms, program.n, program.cost.size
    is_held = np.zeros(width, dtype=bool)
    is_held[program.pinned] = True
    if program.hessian is not None:
        is_held |= np.diff(program.hessian.indptr) > 0
    literal = np.where(is_held[n:], NEVER, selecting_literals(program))
    is_moved, untaken = _movable(program, literal, off)
    if not is_moved.any():
        return program
    arguments, is_branch = terms.arguments, untaken >= 0
    moved = with_entries(arguments.matrix, is_moved)
    rest = with_entries(arguments.matrix, ~is_moved)
    is_left = np.bincount(terms.owner, is_branch * np.diff(rest.indptr), terms.count) > 0
    is_kept = is_left | (literal < 0)

    # A branch adds its moved part, less that part's off value where the branch is not taken.
    branches = np.flatnonzero(is_branch)
    at_off, error = off.values_of(moved[branches])
    goes = ~is_kept[terms.owner[branches]]
    constant = arguments.constant[branches] * goes
    error += goes * (np.zeros(arguments.count) + arguments.error)[branches]
    idle, step = whether(untaken[branches], width), -at_off - constant
    error += hidden_error(at_off, constant)
    into = sp.csr_array(
        (np.ones(branches.size), (n + terms.owner[branches], np.arange(branches.size))),
        shape=(width, branches.size),
    )
    stays = np.append(np.ones(n, dtype=bool), is_kept)
    added = into @ (moved[branches] + sp.diags_array(step) @ idle.matrix)
    levels = np.where(idle.constant > 0, -at_off, constant)
    errors = into @ error + hidden_errors(Affine(into, np.zeros(width)), levels)
    meaning = Affine((identity(width) + added).tocsr()[:, stays], into @ levels, errors)
    return _substituted(
        replace(program, terms=replace(terms, arguments=replace(arguments, matrix=rest))),
        meaning,
        stays,
    )


def _substituted(program: Program, meaning: Affine, stays: Mask) -> Program:
    """With this expression for each entry of w, in the entries that stay."""
    sources, terms, is_kept = program.sources, program.terms, stays[program.n :]
    matrix, added = clean_product(sources.matrix, meaning.matrix), sources.matrix @ meaning.constant
    errors = sources.error + program.source_sizes @ meaning.error
    errors += hidden_errors(sources, meaning.constant) + hidden_error(sources.constant, added)
    constant = sources.constant + added

    def part(which: Indices | slice) -> Affine:
        return Affine(matrix[which], constant[which], errors[which])

    rows, kept = part(slice(1, program.first_argument)), np.flatnonzero(is_kept)
    sides: Vector = np.array([program.rows.lower, program.rows.upper])
    levels = np.unique(np.append(0, np.cumsum(is_kept))[terms.level_start])
    return replace(
        program,
        cost=matrix[[0]].toarray().ravel(),
        offset=float(constant[0]),
        offset_error=float(errors[0]),
        hessian=None if program.hessian is None else program.hessian[stays][:, stays],
        rows=Rows(rows.matrix, *(sides - rows.constant)),
        row_error=rows.error + hidden_error(sides, -rows.constant).max(axis=0),
        terms=Terms(
            terms.kind[kept],
            part(program.first_argument + members(terms.start, kept)),
            starts(np.diff(terms.start)[kept]),
            levels,
            terms.gap[kept],
        ),
        expressions=part(slice(program.first_expression, -1)),
        pinned=(np.cumsum(stays) - 1)[program.pinned],
    )


def strengthened(program: Program) -> tuple[Program, OffStates | None]:
    """The same x, points and values; and its off states, if a binary switches anything off."""
    if not (program.terms.count or program.choices.count) or not binaries_of(program).any():
        return program, None
    implied = implications_of(program)
    if (off := off_states(program, implied)) is None:
        return program, None
    rewritten = with_linear_products(with_plain_rows(program, implied, off), off)
    if rewritten is program:
        return program, off
    debug_solution.in_program("switches", rewritten)
    return rewritten, OffStates.of(rewritten, off.literal[: program.n])
