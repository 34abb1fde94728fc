"""One timed solve by pyomo-avp or by a peer. Ours is on one thread, unless the caller says not.

SCIP gets SOS1 pairs, the same gap and its default settings, and only `optimize` is timed. Our time
is the whole call, which for a Pyomo model includes reading it and loading the values.
"""

import re
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_avp

from .models.problems import row_sums

GAP = 1e-6


@dataclass
class Run:
    seconds: float
    proved: bool
    value: float | None
    nodes: int = 0
    bound: float = -np.inf
    first_point: float = np.inf  # seconds

    @property
    def gap(self):
        return np.inf if self.value is None else (self.value - self.bound) / abs(self.value)


def timed(call, *arguments, **keywords):
    start = time.perf_counter()
    result = call(*arguments, **keywords)
    return time.perf_counter() - start, result


def geometric_mean(values, shift=0.0):
    return float(np.exp(np.log(np.asarray(values) + shift).mean()) - shift)


def ours_on_arrays(problem, **options):
    seconds, result = timed(pyomo_avp.solve, problem, **{"threads": 1} | options)
    if (x := result.x) is None:
        return Run(seconds, False, None, result.nodes)
    assert (abs(problem.A @ x + problem.B @ abs(x) - problem.b) <= 1e-6).all()
    assert (problem.H @ x + problem.K @ abs(x) >= problem.p - 1e-6).all()
    value = problem.c @ x + problem.d @ abs(x)
    return Run(seconds, result.status == "optimal", value, result.nodes)


def ours_on_lpcc(instance, **options):
    model = instance.model()
    seconds, results = timed(
        pyo.SolverFactory("avp_sla").solve, model, options={"threads": 1} | options
    )
    z = [variable.value for variable in model.z.values()]
    value = None if z[0] is None else instance.verified_value(np.array(z))
    nodes = results.solver.statistics.branch_and_bound.number_of_created_subproblems
    return Run(seconds, pyo.check_optimal_termination(results), value, nodes)


def ours_on_model(model, **options):
    """For a minimisation."""
    solver = SolverFactory("avp_sla")
    lenient = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
    seconds, results = timed(solver.solve, model, **lenient, **{"threads": 1} | options)
    if results.incumbent_objective is not None:
        seconds += timed(results.solution_loader.load_solution)[0]
    first = re.search(r"^ *([\d.]+)s +\d+ +-?\d", results.solver_log, re.MULTILINE)
    return Run(
        seconds,
        results.extra_info.status == "optimal",
        pyo.value(model.cost, exception=False),
        results.extra_info.nodes,
        results.objective_bound,
        float(first[1]) if first else np.inf,
    )


def highs_on_file(path, time_limit):
    import highspy

    highs = highspy.Highs()
    highs.resetGlobalScheduler(True)  # an earlier run may have fixed another number of threads
    options = {"output_flag": False, "time_limit": 1.0 * time_limit, "mip_rel_gap": GAP}
    for option in options.items():
        highs.setOptionValue(*option)
    highs.readModel(str(path))
    seconds, value = timed(highs.run)[0], highs.getInfo().objective_function_value
    proved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Run(
        seconds, proved, value if np.isfinite(value) else None, bound=highs.getInfo().mip_dual_bound
    )


def scip_on_file(path, time_limit, gap=GAP):
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"limits/gap": gap, "limits/absgap": GAP, "limits/time": time_limit})
    seconds, _ = timed(model.optimize)
    value = model.getObjVal() if model.getNSols() else None
    proved = model.getStatus() in ("optimal", "gaplimit")
    return Run(seconds, proved, value, model.getNNodes(), model.getDualbound())


def on_written(model, time_limit, peers=(highs_on_file, scip_on_file)):
    """Each peer's run on a model, which is written to a file first."""
    with tempfile.TemporaryDirectory() as folder:
        model.write(str(path := Path(folder, "model.lp")))
        return [peer(path, time_limit) for peer in peers]


def _scip(cost, upper, equalities, b, inequalities, p, pairs, time_limit):
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    model.setParams({"limits/gap": GAP, "limits/absgap": GAP, "limits/time": time_limit or 1e20})
    z = [model.addVar(obj=c, ub=u if u < np.inf else None) for c, u in zip(cost, upper)]
    for row, side in zip(row_sums(equalities, z, quicksum), b):
        model.addCons(row == side)
    for row, side in zip(row_sums(inequalities, z, quicksum), p):
        model.addCons(row >= side)
    for first, second in pairs:
        model.addConsSOS1([z[first], z[second]])
    seconds, _ = timed(model.optimize)
    value = model.getObjVal() if model.getNSols() else None
    return Run(seconds, model.getStatus() in ("optimal", "gaplimit"), value, model.getNNodes())


def scip_on_arrays(problem, time_limit=None):
    """For dense problems whose bounds include zero."""
    A, B, H, K, n = problem.A, problem.B, problem.H, problem.K, problem.n
    return _scip(
        np.r_[problem.d + problem.c, problem.d - problem.c],
        np.r_[problem.upper, -problem.lower],
        np.hstack([B + A, B - A]), problem.b, np.hstack([K + H, K - H]), problem.p,
        [(j, n + j) for j in range(n)],
        time_limit,
    )  # fmt: skip


def scip_on_lpcc(instance, time_limit=None):
    size, count = instance.cost.size, instance.q.size
    return _scip(
        np.r_[instance.cost, np.zeros(count)],
        np.full(size + count, np.inf),
        sp.hstack([instance.sides, -sp.eye_array(count)]), -instance.q, instance.rows, instance.f,
        [(size - count + i, size + i) for i in range(count)],
        time_limit,
    )  # fmt: skip
