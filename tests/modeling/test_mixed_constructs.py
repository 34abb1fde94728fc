"""Every construct, mixed with the others, against enumeration and Pyomo's own transformations."""

import math

import pyomo.environ as pyo
import pytest
from mixed import MixedCase
from support import evaluating_pieces, seeds, solve_model, status_of

from pyomo_avp import ModelError


def judge(case, seed):
    """Returns whether the status is a proof. A point that Pyomo accepts may beat the gaps."""
    answer, status = case.answer(), solve_model(case.model)
    label = seed, status, answer
    if status == "optimal":
        with evaluating_pieces():
            assert case.holds(), label
            value = case.sense * pyo.value(case.model.cost)
        assert value <= answer + 2e-6 * (1 + abs(value)), (label, value)
    elif status in ("infeasible", "unbounded"):
        assert status == status_of(answer), label
    return status in ("optimal", "infeasible", "unbounded")


@pytest.mark.parametrize("bounded", [False, True])
def test_against_enumeration(bounded):
    cases = seeds(40)
    assert sum(judge(MixedCase(seed, bounded=bounded), seed) for seed in cases) >= 0.99 * len(cases)


def by_highs(model, *transformations):
    for name, options in transformations:
        pyo.TransformationFactory(name).apply_to(model, **options)
    results = pyo.SolverFactory("appsi_highs").solve(
        model, load_solutions=False, options={"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0}
    )
    if results.solver.termination_condition != "optimal":
        return math.inf
    model.solutions.load_from(results)
    cost = next(model.component_data_objects(pyo.Objective, active=True))
    return int(cost.sense) * pyo.value(cost)


@pytest.mark.parametrize("gdp", ["gdp.bigm", "gdp.hull"])
def test_linearize_then_pyomos_own_transformations(gdp):
    cases, compared = seeds(30), 0
    for seed in cases:
        kinds = {"only": ("disjunction", "product_row"), "terms": MixedCase.TERMS[:-1]}
        case = MixedCase(seed, bounded=True, plain_disjuncts=True, **kinds)
        try:
            found = by_highs(case.model, ("avp.linearize", {}), (gdp, {}))
        except ModelError:
            continue
        compared += 1
        assert found == pytest.approx(case.answer(), abs=1e-3), seed
    assert compared >= 0.9 * len(cases)
