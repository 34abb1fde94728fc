"""Every tolerance that says when two numbers count as equal, with its meaning and its reason.

The user's are options: `feasibility_tol`, `strict_gap`, `rel_gap` and `abs_gap`. A constant
that only chooses between two valid routes, such as a size from which a table has no binaries,
stays beside that choice.
"""

# Rounding in the data. Each is a share of the numbers involved, so units do not matter.

EPSILON = 2.0**-52  # the distance from one to the next double
# What a few operations leave of a zero, as in 0.1 + 0.2 − 0.3. It is also all that a row is
# forgiven for a constant, or for an integer's term, as no engine has computed those.
CANCELLED = 2e-15
# Two numbers that were typed as the same fraction, such as 0.7 · 0.3 and 21 / 100.
SAME_FRACTION = 1e-14
# What a row is forgiven for the terms of continuous variables, which come out of a factorisation:
# about 450 units in the last place. With terms of 1e9, it may miss by 1e-4.
ROUNDING = 1e-13
# Two derived bounds that cross by this much still meet. 1 − 0.9999 is off by 1e-13 in Python.
TOUCHING = 1e-11
NEGLIGIBLE = 0.25  # an error under this share of an allowance needs no allowance of its own

# Absolute, in the user's units. They are far below any useful `feasibility_tol`.

DUST = 1e-9  # the most that is put down to rounding where nothing shows the size of the terms
INTEGRALITY = 1e-6  # a derived bound this near to an integer does not rule that integer out

# Feasibility in scaled units. None of these accepts a point: the check on the user's model does.

LEAST_ROOM = 1e-11  # by which a proof must clear each bound that it uses
SAME_VALUE = 1e-9  # relative. A point that gains less is not shown to a callback as a better one.
SETTLED = 1e-9  # a disjunct or an integer this close to holding is not branched on
PRIMAL, DUAL = 1e-7, 1e-9  # what an engine is asked for. A row that misses by PRIMAL holds for it.
TIGHT_PRIMAL, TIGHT_DUAL = 1e-10, 1e-12  # the least that the engines take, for a second try
JOINED = PRIMAL / 5  # for a part's point, whose misses add to those of the parts beside it
WORTH_CHECKING = 1e-6  # relative to one plus its terms: a point that misses by more is dropped

# Proofs.

# A reduced cost, or a row's slope along a ray, is a difference of rounded numbers. Under this share
# of its terms it counts as zero, so a proof is exact for data that differ by that share.
NOISE = 1e-12
NOISE_WITHOUT_BOUND = 1e-10  # the same where a column has no bound, so no weaker proof exists
FORGIVEN = 1e-6  # so much of a bound's rounding stays on it, or a gap of zero could not close
LEAST_GAP = 1e-12  # relative. It lets a requested gap of zero close.
# The most of a gap that is put down to rounding, relative to one plus the objective. Where doubles
# are coarser than that, a point stays unproved.
ROUNDING_GAP = 1e-3
# Between a solve's value and its recomputed bound, relative. Beyond it the solve is repeated.
LP_AGREEMENT, CURVED_AGREEMENT = 1e-9, 1e-7
# They may differ by this share of the bound's terms besides. Beyond FORGIVEN, a bound also keeps
# rounding of this share of its own size.
PROOF_ROUNDING = 1e-14
# Between the objective as it was read and as Pyomo evaluates it, relative to one plus its value.
# Beyond it, and beyond rounding, the point counts at the worse of the two.
SAME_OBJECTIVE = 1e-8
SAME_FUNCTION_VALUE = 1e-7  # the same for one function's value; beyond it the point is moved

# Convexity. With the diagonal scaled to one, data of a dozen digits can explain an eigenvalue down
# to −FAINT_CURVATURE. It passes only if the bounds keep it from changing a value by HARMLESS.
FAINT_CURVATURE, HARMLESS = 1e-11, 1e-8

# HiGHS's MILP solver. Its presolve drops any cost under its dual tolerance, so that is the least.
MILP_INTEGRALITY, MILP_DUAL = 1e-7, 1e-10

# A local optimum may keep a slope of this share of one plus the terms of its gradient.
STATIONARY = 1e-5
