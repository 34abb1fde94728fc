"""Random models of the newer constructs, against enumeration and against HiGHS."""

import math
import random
from itertools import pairwise, product

import pyomo.environ as pyo
import pytest
from planted.spellings import PlantedSpellings
from planted.verdicts import room_of
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr.relational_expr import EqualityExpression
from support import evaluating_pieces, seeds

from pyomo_avp import ModelError

pytestmark = pytest.mark.usefixtures("compiled")
LENIENT = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
OLDER = "abs", "extremum", "tariff", "product"


def shaken(seed, **kinds):
    """Its rows are moved, so that the planted point says nothing, and there may be no point."""
    case, moves = (
        PlantedSpellings(seed, 2, terms=OLDER, statements=("row",), numbers="plain", **kinds),
        random.Random(seed),
    )
    for row in list(case.model.component_data_objects(pyo.Constraint)):
        if (
            row.expr.nargs() == 2
            and not row.equality
            and not row.body.is_variable_type()
            and moves.random() < 0.3
        ):
            row.set_value(row.expr.args[0] <= row.expr.args[1] + moves.choice([-0.7, 0.3, 2.9]))
    return case


def _holds(relation):
    values = [*map(pyo.value, relation.args)]
    least = -1e-9 if isinstance(relation, EqualityExpression) else -math.inf
    return all(least <= a - b <= 1e-9 for a, b in pairwise(values))


def by_enumeration(case):
    """Pyomo's own evaluation at each point. None if there are too many."""
    model = case.model
    variables = [v for v in case.values if not v.fixed and v.is_numeric_type()]
    ranges = [
        range(int(case.values[v]) - 9, int(case.values[v]) + 10) if v.is_integer() else v.domain
        for v in variables
    ]
    if not all(v.is_integer() or v.domain.isfinite() for v in variables):
        return None
    ranges = [
        [a for a in own if (v.lb is None or v.lb <= a) and (v.ub is None or a <= v.ub)]
        for v, own in zip(variables, ranges)
    ]
    if math.prod(map(len, ranges)) > 1500:
        return None
    rows, best = list(model.component_data_objects(pyo.Constraint)), math.inf
    logic = list(model.component_data_objects(pyo.LogicalConstraint))
    for point in product(*ranges):
        for variable, value in zip(variables, point):
            variable.value = value
        try:
            if all(_holds(row.expr) for row in rows) and all(map(pyo.value, logic)):
                best = min(best, case.sense * pyo.value(case.cost) if case.cost is not None else 0)
        except (ArithmeticError, ValueError, KeyError, TypeError):
            continue
    return best


def agrees_with_enumeration(seed):
    """None if the two were not compared."""
    case = shaken(seed, whole=1, without=("chosen", "share", "sign"), depth=1)
    with evaluating_pieces(off_keys=False):
        if (best := by_enumeration(case)) is None:
            return None
    try:
        results = SolverFactory("avp_sla").solve(case.model, time_limit=10, **LENIENT)
    except ModelError as error:  # the rows that bounded an integer may now contradict each other
        assert best == math.inf, (seed, error)
        return None
    status, label = results.extra_info.status, (seed, best, results.incumbent_objective)
    assert (status == "infeasible") <= (best == math.inf), label
    if case.cost is not None and best < math.inf:
        assert case.sense * results.objective_bound <= best + 1e-6 * (1 + abs(best)), label
    if results.incumbent_objective is not None:
        assert case.sense * results.incumbent_objective >= best - 1e-6 * (1 + abs(best)), label
    return status in ("optimal", "infeasible")


def agrees_with_highs(seed):
    case = shaken(seed, ratios=0, without=("share", "sign"))
    options = {"strict_gap": 1e-3}
    try:
        ours = SolverFactory("avp_sla").solve(case.model, time_limit=10, **options, **LENIENT)
        pyo.TransformationFactory("avp.linearize").apply_to(case.model, **options)
    except ModelError:
        return None
    parts = case.model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    if case.cost is None or any(
        getattr(own, "body", own.expr).polynomial_degree() not in (0, 1) for own in parts
    ):
        return None
    settings = {"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0, "presolve": "off"}
    theirs = SolverFactory("highs").solve(case.model, solver_options=settings, **LENIENT)
    if ours.extra_info.status not in ("optimal", "infeasible"):
        return False
    value = ours.incumbent_objective
    close = None if value is None else pytest.approx(value, abs=100 * room_of(case))
    assert theirs.incumbent_objective == close, (seed, theirs.incumbent_objective, value)
    return True


@pytest.mark.parametrize("agrees", [agrees_with_enumeration, agrees_with_highs])
def test_random_models(agrees):
    verdicts = [*map(agrees, seeds(50))]
    assert verdicts.count(True) >= 0.5 * len(verdicts) and verdicts.count(False) <= 1 + 0.02 * len(
        verdicts
    )
