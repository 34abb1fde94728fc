"""The options of GLPK, HiGHS, CBC, SCIP, Gurobi and CPLEX: ours, of no effect, or refused."""

from difflib import get_close_matches
from typing import Any

OTHER_NAMES = {
    "rel_gap": (
        "mipgap", "mip_gap", "mip_rel_gap", "ratioGap", "ratio", "limits/gap",
        "mip_tolerances_mipgap", "epgap",
    ),
    "abs_gap": (
        "mip_abs_gap", "allowableGap", "allow", "limits/absgap", "MIPGapAbs", "absmipgap",
        "mip_tolerances_absmipgap", "epagap",
    ),
    "time_limit": ("tmlim", "seconds", "sec", "limits/time", "TimeLimit", "tilim"),
    "node_limit": (
        "mip_max_nodes", "maxNodes", "limits/nodes", "limits/totalnodes", "NodeLimit",
        "mip_limits_nodes", "nodelim",
    ),
    "solution_limit": (
        "mip_max_improving_sols", "maxSolutions", "limits/bestsol", "limits/solutions",
        "SolutionLimit", "mip_limits_solutions", "intsollim",
    ),
    "objective_target": (
        "limits/primal", "BestObjStop", "mip_limits_lowerobjstop", "mip_limits_upperobjstop",
    ),
    "solutions": ("maxSavedSolutions", "limits/maxsol", "PoolSolutions", "mip_pool_capacity"),
    "feasibility_tol": (
        "mip_feasibility_tolerance", "primal_feasibility_tolerance", "primalTolerance",
        "numerics/feastol", "FeasibilityTol", "simplex_tolerances_feasibility", "eprhs",
    ),
    "threads": ("Threads", "parallel/maxnthreads", "lp/threads"),
    "seed": ("Seed", "random_seed", "randomSeed", "randomCbcSeed", "randomization/randomseedshift"),
    "log_file": ("LogFile",),
    "output_flag": (
        "log_to_console", "log", "logLevel", "display/verblevel", "OutputFlag", "LogToConsole",
        "mip_display",
    ),
}  # fmt: skip

# These are for a solver's LPs or its console alone, so they give way to any other name.
GIVING_WAY = {
    "lp/threads", "randomseed", "primal_feasibility_tolerance", "log_to_console", "logtoconsole",
    "limits/nodes", "limits/solutions",
}  # fmt: skip

# These change how an answer is found or shown, but not which answers are right.
_TUNING = """
    nopresol intopt nointopt simplex primal dual interior scale noscale steep nosteep relax norelax
    first last mostf drtom pcost dfs bfs bestb bestp fpump proxy gomory mir cover clique binarize

    presolve solver parallel run_crossover ranging dual_feasibility_tolerance optimality_tolerance
    ipm_optimality_tolerance kkt_tolerance small_matrix_value large_matrix_value user_bound_scale
    user_objective_scale simplex_strategy simplex_scale_strategy simplex_dual_edge_weight_strategy
    simplex_primal_edge_weight_strategy simplex_update_limit simplex_max_concurrency log_dev_level
    highs_debug_level highs_analysis_level mip_detect_symmetry mip_allow_restart mip_report_level
    mip_heuristic_effort mip_lp_age_limit mip_pool_age_limit mip_pool_soft_limit mip_lp_solver
    mip_pscost_minreliable mip_min_logging_interval mip_max_start_nodes write_solution_style

    preprocess cuts cutsOnOff heuristics heuristicsOnOff heur strategy strongBranching
    trustPseudoCosts nodeStrategy scaling perturbation crash passCuts passFeasibilityPump
    feasibilityPump feas rins rens dins vnd proximitySearch localTreeSearch combineSolutions
    roundingHeuristic greedyHeuristic divingSome integerTolerance dualTolerance timeMode slogLevel
    printingOptions depthMiniBab multipleRootPasses

    MIPFocus Method NodeMethod Crossover CrossoverBasis NumericFocus ScaleFlag ObjScale Quad
    Aggregate AggFill PrePasses PreSparsify PreDual PreCrush PreDepRow PreQLinearize PreSOS1BigM
    PreSOS2BigM DualReductions InfUnbdInfo Symmetry VarBranch BranchDir CutPasses GomoryPasses
    NoRelHeurTime NoRelHeurWork ImproveStartTime ImproveStartGap ImproveStartNodes PumpPasses
    SubMIPNodes ZeroObjNodes MinRelNodes StartNodeLimit ConcurrentMIP ConcurrentMethod Disconnected
    DegenMoves SimplexPricing NormAdjust Sifting MarkowitzTol OptimalityTol IntFeasTol
    IntegralityFocus BarConvTol BarQCPConvTol BarHomogeneous BarOrder BarCorrectors NonConvex
    MIQCPMethod FuncNonlinear QCPDual OBBT NodefileStart NodefileDir DisplayInterval LPWarmStart

    lpmethod qpmethod solutiontype optimalitytarget advance workmem workdir mipemphasis
    mip_interval mip_tolerances_integrality epint epopt simplex_tolerances_optimality
    simplex_tolerances_markowitz simplex_display read_scale read_datacheck output_clonelog
"""
_CUTS = """
    Clique Cover FlowCover FlowPath GUBCover Implied MIPSep MIR ModK Network StrongCG SubMIP
    ZeroHalf InfProof RelaxLift RLT BQP PSD ProjImplied LiftProject Mixing Gomory Knapsack Probing
    Flow Lift TwoMir MixedIntegerRounding ReduceAndSplit ResidualCapacity
"""
_TUNING_GROUPS = (
    "presolving/", "heuristics/", "separating/", "branching/", "propagating/", "conflict/",
    "nodeselection/", "constraints/", "lp/", "numerics/", "misc/", "display/", "parallel/",
    "randomization/", "memory/", "timing/", "mip_heuristic_run_", "mip_cuts_", "mip_strategy_",
    "mip_polishafter_", "mip_limits_cut", "preprocessing_", "emphasis_", "barrier_",
)  # fmt: skip

_WITHOUT_EQUAL = {
    "Add a constraint on the objective; or to stop at a good point, set objective_target": """
        Cutoff objective_bound mip_tolerances_uppercutoff mip_tolerances_lowercutoff cutup cutlo
        limits/objectivestop""",
    "Set time_limit or node_limit instead": """
        IterationLimit BarIterLimit WorkLimit dettimelimit simplex_iteration_limit limits/softtime
        ipm_iteration_limit simplex_limits_iterations mip_max_leaves mip_max_stall_nodes
        limits/stallnodes MemLimit SoftMemLimit memlim limits/memory mip_limits_treememory""",
    "Set rel_gap, or stop from a callback": "BestBdStop limits/dual",
    "Set solutions, or use pyomo.contrib.alternative_solutions for the k best": """
        PoolSearchMode PoolGap PoolGapAbs mip_pool_intensity mip_pool_relgap mip_pool_absgap
        mip_limits_populate""",
    "Apply core.relax_integer_vars to the model instead": "solve_relaxation nomip",
    "Write the file with model.write or results.write, and use find_conflict for an IIS": """
        ResultFile SolFiles write_solution_to_file solution_file write_model_to_file
        write_model_file""",
    "Add those constraints to the model, and solve it again": "LazyConstraints",
}  # fmt: skip


def folded(name: Any) -> str:
    """Most of those solvers ignore case, and CPLEX's names are written with dots or spaces too."""
    return str(name).lower().replace(".", "_").replace(" ", "_")


_OURS = {folded(other): name for name, others in OTHER_NAMES.items() for other in others}
_ONLY_TUNE = {*map(folded, _TUNING.split()), *(f"{folded(kind)}cuts" for kind in _CUTS.split())}
_REMEDIES = {folded(n): remedy for remedy, names in _WITHOUT_EQUAL.items() for n in names.split()}


def option_name(name: Any) -> Any:
    """Ours, if the name is another solver's for it."""
    return _OURS.get(folded(name), name)


def only_tunes(name: Any) -> bool:
    """A group's members are not listed, so one that is nearly a name we map counts as misspelt."""
    if (word := folded(name)) in _ONLY_TUNE:
        return True
    return word.startswith(_TUNING_GROUPS) and not get_close_matches(word, _OURS, 1, 0.9)


def remedy_for(name: Any) -> str | None:
    """For an option that would change the answer or a file, and that we lack."""
    return _REMEDIES.get(folded(name))


def nearest_other(name: Any) -> str | None:
    spelled = {folded(other): other for others in OTHER_NAMES.values() for other in others}
    spelled |= {folded(other): other for other in _TUNING.split()}
    return next(map(spelled.get, get_close_matches(folded(name), spelled, 1, 0.8)), None)
