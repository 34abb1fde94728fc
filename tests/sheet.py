"""Small models in few words, and their answers."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr.relational_expr import RelationalExpression
from support import evaluating_pieces


class Sheet:
    def __init__(self):
        self.model, self._count = pyo.ConcreteModel(), 0

    def add(self, component, block=None):
        self._count += 1
        (self.model if block is None else block).add_component(f"c{self._count}", component)
        return component

    def real(self, lower=None, upper=None, start=None):
        return self.add(pyo.Var(bounds=(lower, upper), initialize=start))

    def whole(self, lower=None, upper=None):
        return self.add(pyo.Var(bounds=(lower, upper), domain=pyo.Integers, initialize=lower or 0))

    def within(self, domain):
        return self.add(pyo.Var(within=self.add(domain)))

    def table(self, entries, **more):
        entries = entries if isinstance(entries, dict) else dict(enumerate(entries))
        return self.add(pyo.Param(list(entries), initialize=entries, **more))

    def parameter(self, value):
        return self.add(pyo.Param(initialize=value, mutable=True))

    def state(self, cost, *rows, block=None):
        for row in rows:
            is_row = isinstance(row, RelationalExpression)
            self.add((pyo.Constraint if is_row else pyo.LogicalConstraint)(expr=row), block)
        self.model.cost = pyo.Objective(expr=cost)
        return self.model


def solved(model, solver="avp_sla", **options):
    """The results. A point is loaded, and has the objective that is reported."""
    lenient = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
    results = SolverFactory(solver).solve(model, **lenient, **options)
    if results.incumbent_objective is not None:
        results.solution_loader.load_solution()
        if "Expr_if" not in str(model.cost.expr):  # Pyomo evaluates the other branch too
            with evaluating_pieces():
                assert pyo.value(model.cost) == results.incumbent_objective
    return results


def optimum(model, **options):
    results = solved(model, **options)
    assert results.extra_info.status == "optimal", results.extra_info.message
    return pytest.approx(results.incumbent_objective, abs=3e-5, rel=2e-6)


def by_highs(model, *after):
    for name in ("avp.linearize", *after):
        pyo.TransformationFactory(name).apply_to(model)
    settings = {"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0}
    results = SolverFactory("highs").solve(model, solver_options=settings)
    return pytest.approx(results.incumbent_objective, abs=3e-5)
