"""`avp_smooth` on kinked functions and MPECs, beside plain Ipopt on the same models."""

from functools import reduce

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from pyomo_avp.core.clock import Clock
from pyomo_avp.core.options import Options
from pyomo_avp.engines.nlp.derivatives import ProgramNlp
from pyomo_avp.modeling.reading.model_reader import read_graph
from pyomo_avp.modeling.reading.variables import current_values
from pyomo_avp.reductions.nonlinear.lifting import lift
from pyomo_avp.reductions.nonlinear.piece import piece_at

from ..contenders import timed
from ..models import kinked, mpecs

TOLERANCE = 1e-5


def by_plain_ipopt(model, time_limit):
    """With its defaults, and at each kink the derivatives of the branch in force, as in AMPL.

    Returns the value at its last iterate, and whether it converged.
    """
    import casadi

    variables, switches, conditions = list(model.x.values()), [], []
    x = casadi.SX.sym("x", len(variables))
    known = {id(variable): (variable, x[i]) for i, variable in enumerate(variables)}

    def larger(a, b):
        switches.append(switch := casadi.SX.sym("switch"))
        conditions.append(a >= b)
        return casadi.if_else(switch, a, b)

    def translate(node):
        if not pyo.is_potentially_variable(node):
            return pyo.value(node)
        parts = list(map(read, node.args))
        if isinstance(node, nodes.MaxExpression):
            return reduce(larger, parts)
        if isinstance(node, nodes.AbsExpression):
            return larger(parts[0], -parts[0])
        if isinstance(node, nodes.UnaryFunctionExpression):
            return getattr(casadi, node.getname())(*parts)
        return node._apply_operation(parts)

    def read(node):
        if id(node) not in known:
            known[id(node)] = node, translate(node)
        return known[id(node)][1]

    # The switches are put in last. CasADi would take their conditions for a dense Hessian.
    cost, factor, none = read(model.cost.expr), casadi.SX.sym("factor"), casadi.SX(0, 1)
    parts = [cost, factor * casadi.triu(casadi.jacobian(casadi.gradient(cost, x), x))]
    cost, hessian = casadi.substitute_inplace(switches, conditions, parts, False)[1]
    options = {
        "hess_lag": casadi.Function("hessian", [x, none, factor, none], [hessian]),
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes", "max_wall_time": time_limit},
    }
    solver = casadi.nlpsol("plain", "ipopt", {"x": x, "f": cost}, options)
    value = float(solver(x0=[variable.value for variable in variables])["f"])
    return value, solver.stats()["success"]


def _ours(model):
    seconds, results = timed(pyo.SolverFactory("avp_smooth").solve, model)
    return seconds, pyo.value(model.cost) if pyo.check_optimal_termination(results) else np.nan


def _race(settings, name, functions):
    runs = []
    for label, (function, start, optimum) in functions.items():
        model = kinked.unconstrained(function, start)
        (plain, converged), (seconds, value) = by_plain_ipopt(model, 5), _ours(model)
        errors = abs(value - optimum), abs(plain - optimum)
        settings.progress(f"{label}: off by {errors[0]:.0e} in {seconds:.2f} s; {errors[1]:.0e}")
        ours, near = (error <= TOLERANCE for error in errors)
        runs.append((seconds, ours, near and converged, near and not converged))
    ours, plain, stalled = np.sum(runs, axis=0)[1:].astype(int)
    return (
        f"{name} ({len(runs)})",
        "Ipopt on the model as written",
        f"{ours} optima against {plain}, and {stalled} more where it stalls nearby; "
        f"at most {max(run[0] for run in runs):.1f} s",
    )


def _derivatives_time(function, start):
    graph = read_graph(kinked.unconstrained(function, start))
    program = piece_at(graph, Options.strict_gap, current_values(graph.variables.origins)).program
    return min(timed(ProgramNlp, lift(program).smooth, Clock(None))[0] for _ in range(2))


def kinks(settings):
    _ours(kinked.unconstrained(*kinked.SMALL["LQ"][:2]))  # imports are not timed
    n = 100 if settings.quick else 1000
    yield _race(settings, "Lukšan and Vlček's functions", kinked.SMALL)
    yield _race(settings, f"Haarala's functions, n = {n:,}", kinked.chained(n))

    small, large = (
        np.array([_derivatives_time(*entry[:2]) for entry in kinked.chained(size).values()])
        for size in (n, 10 * n)
    )
    yield (
        f"Building their derivatives at n = {10 * n:,}",
        f"n = {n:,}",
        f"{large.sum() / small.sum():.1f}× the time; at worst {(large / small).max():.1f}×",
    )

    models = [build() for build in mpecs.PROBLEMS.values()]
    reached = [
        abs(_ours(model)[1] - optimum) <= 10 * TOLERANCE and mpecs.largest_miss(model) <= 1e-6
        for model, optimum in models
    ]
    yield f"Nonlinear MPECs ({len(models)})", "The published optima", f"{sum(reached)} reached"
