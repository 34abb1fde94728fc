"""Models typed in decimals around a known point, with the debug solution following that point."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from planted.curves import PlantedCurves
from planted.models import Planted, PlantedFit, PlantedPacking
from planted.rare import PlantedRarities
from planted.spellings import PlantedSpellings
from planted.switches import PlantedSwitches
from planted.units import PlantedInUnits
from planted.verdicts import assert_holds, debug_solution_of, judge, judge_in_both_units, room_of
from pyomo.gdp import Disjunction
from support import ENGINES, evaluating_pieces, seeds

from pyomo_avp import ModelError, OptionError, find_conflict, solve_in_order
from pyomo_avp.driver import refinement, run
from pyomo_avp.forms import simplify
from pyomo_avp.forms.debug_solution import DebugSolution, DebugSolutionLost, following
from pyomo_avp.ir.linearization import gaps
from pyomo_avp.kernel.build import runtime
from pyomo_avp.kernel.tree import propagation
from pyomo_avp.methods import roster
from pyomo_avp.methods.bounds import cuts
from pyomo_avp.methods.convex import tall
from pyomo_avp.methods.milp import trust
from pyomo_avp.reductions import scaling
from pyomo_avp.reductions.lowering import allowances

pytestmark = pytest.mark.usefixtures("compiled")
CHUNKS = 4
# Each showed a fault, as the generator stands.
ONCE_FALSE = 18495, 18631, 20320, 30876, 32618, 48064, 126432
ONCE_MISSPELLED = 206842, 621, 3192, 200034, 200205, 300819, 301512
ONCE_IN_OTHER_UNITS = (
    89, 694, 1302, 16511, 31691, 42511, 75010, 126593, 160348, 174847, 215811, 257555,
)  # fmt: skip
ONCE_SWITCHED = (139,)
ONCE_CURVED, ONCE_FALSE_BY_SCIP = (306, 3397, 3523, 5318, 8803), (4132, 4137, 4220, 9367, 705444)
ONCE_FALSE_BY_HIGHS = 14452, 25535, 261154
LONG_RUN = "AVP_CASES" in os.environ
WITHOUT_FUNCTIONS = "abs", "extremum", "root", "tariff", "meeting", "product"


def tiny(seed):
    return Planted(seed, kernel=seed % 25 == 0, free=seed % 10 == 1, ties=seed % 10 == 2)


@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_tiny_models(chunk):
    cases = [*seeds(320), *ONCE_FALSE][chunk::CHUNKS]
    unproved = [
        seed
        for seed in cases
        if not judge(tiny(seed), seed, time_limit=10, lp_solver=ENGINES[min(seed % 7, 2)])
    ]
    print(f"{len(unproved)} of {len(cases)} are unproved: {unproved}")
    assert len(unproved) <= 1 + 0.005 * len(cases)


def test_a_wild_tableau_proves_no_feasible_node_empty():
    assert judge(Planted(202530, numbers="offset"), 202530)


def test_rare_constructs():
    cases = seeds(60)
    unproved = [seed for seed in cases if not judge(PlantedRarities(seed), seed, time_limit=10)]
    assert len(unproved) <= 1 + 0.005 * len(cases)


def capped(seed):
    """Rows with one term each are common among these."""
    return Planted(
        seed, terms=("cap", "cap", "abs", "extremum"), statements=["row"], free=seed % 10 == 1
    )


def test_caps():
    cases = seeds(80)
    unproved = [seed for seed in cases if not judge(capped(seed), seed, time_limit=10)]
    assert len(unproved) <= 1 + 0.005 * len(cases)


def spelled(seed):
    return PlantedSpellings(seed, free=seed % 10 == 1, ties=seed % 10 == 2)


@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_rounding_ratios_tables_and_rankings(chunk):
    for seed in ONCE_MISSPELLED[chunk::CHUNKS]:  # chosen for being hard, so no proof is asked
        judge(spelled(seed), seed, time_limit=10)
    cases = seeds(120)[chunk::CHUNKS]
    unproved = [seed for seed in cases if not judge(spelled(seed), seed, time_limit=10)]
    print(f"{len(unproved)} of {len(cases)} are unproved: {unproved}")
    assert len(unproved) <= 2 + 0.02 * len(cases)


def in_units(seed):
    return PlantedInUnits(seed, free=seed % 10 == 1, ties=seed % 10 == 2)


@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_a_proof_agrees_across_units(chunk):
    for seed in ONCE_IN_OTHER_UNITS[chunk::CHUNKS]:
        judge_in_both_units(partial(in_units, seed), seed, time_limit=10)
    cases = seeds(60)[chunk::CHUNKS]
    proofs, refused = [], []
    for seed in cases:
        try:
            proofs.append(judge_in_both_units(partial(in_units, seed), seed, time_limit=10))
        except ModelError:  # a product with an integer can hide that a square is convex
            refused.append(seed)
    unproved = len(proofs) - np.sum(proofs, axis=0, dtype=int)
    print(f"Of {len(cases)}, unproved as drawn and in other units: {unproved}; refused: {refused}")
    assert len(refused) <= 0.001 * len(cases)
    assert (unproved <= 2 + np.array([0.03, 0.08]) * len(cases)).all()


def switched(seed):
    return PlantedSwitches(seed, free=seed % 10 == 1, ties=seed % 10 == 2)


@pytest.mark.slow
def test_switches_in_one_large_unit():
    cases, units = seeds(30), (1000, 10**5, 3_600_000, 10**9)
    scaled = (PlantedSwitches(seed, numbers="plain").rescale(units[seed % 4]) for seed in cases)
    proofs = [judge(case, seed, time_limit=10) for seed, case in zip(cases, scaled)]
    assert proofs.count(False) <= 2 + 0.05 * len(cases)


@pytest.mark.slow
def test_switches_in_any_units():
    cases = [*ONCE_SWITCHED, *seeds(50)]
    proofs = [judge_in_both_units(partial(switched, seed), seed, time_limit=10) for seed in cases]
    unproved = len(proofs) - np.sum(proofs, axis=0, dtype=int)
    print(f"Of {len(cases)}, unproved as drawn and in other units: {unproved}")
    assert (unproved <= 2 + np.array([0.03, 0.05]) * len(cases)).all()


@pytest.mark.usefixtures("highs_alone")
@pytest.mark.slow
def test_highs_alone_claims_nothing_false_in_any_units():
    proofs = []
    for seed in (*ONCE_FALSE_BY_HIGHS, *seeds(12)):
        with suppress(ModelError):
            proofs += judge_in_both_units(partial(in_units, seed), seed, time_limit=10)
    assert sum(proofs) >= len(seeds(12))
    judge(PlantedSwitches(20371, free=True, numbers="plain").rescale(10**9), 20371, time_limit=10)


def curved(seed, products=False):
    numbers = None if seed % 4 == 3 else "plain"
    return PlantedCurves(seed, products=products, free=seed % 10 == 1, numbers=numbers)


def assert_most_are_proved(build, cases, least=0.8, **options):
    proofs = []
    for seed in cases:
        try:
            proofs += judge_in_both_units(partial(build, seed), seed, time_limit=2, **options)
        except ModelError as error:
            assert options and "only SCIP can bound" in str(error), seed
    print(f"{proofs.count(False)} of {len(proofs)} solves are unproved")
    assert sum(proofs) >= least * 2 * len(cases)


@pytest.mark.slow
def test_curves_without_scip():
    assert_most_are_proved(curved, seeds(12), scip="off")


@pytest.mark.slow
def test_curves_beside_scip():
    assert_most_are_proved(curved, [*ONCE_CURVED, *seeds(40)])


@pytest.mark.slow
@pytest.mark.parametrize("products", [False, True])
def test_scip_alone_claims_nothing_false_in_any_units(products, monkeypatch):
    monkeypatch.setattr(refinement._Refinement, "run", lambda _: None)
    cases = [*(ONCE_FALSE_BY_SCIP if products else ONCE_CURVED), *seeds(40)]
    assert_most_are_proved(partial(curved, products=products), cases, 0.55)


def any_kind(seed):
    return [tiny, spelled, switched, curved, in_units][seed % 5](seed // 5)


@pytest.mark.slow
def test_every_point_on_the_way_holds_and_no_stop_claims_too_much():
    for seed in seeds(25):
        case, points = any_kind(seed), []
        stop = {"solution_limit": 1 + seed % 2} if seed % 3 else {"solutions": 3}
        judge(case, seed, time_limit=3, callback=points.append, **stop)
        if case.cost is not None:
            assert all(case.sense * p.bound <= case.value + room_of(case) for p in points), seed
        loader = case.results.solution_loader
        for number in loader.get_solution_ids():
            loader.solution(number).load_vars()
            with evaluating_pieces():
                assert_holds(case, seed)


@pytest.mark.slow
def test_a_second_objective_keeps_the_planted_point_if_the_first_does():
    for seed in seeds(25):
        case = [tiny, spelled, switched, curved][seed % 4](10 * (seed // 4))
        second, bound = case.expression(1), None
        if case.cost is None or not hasattr(second.written, "is_expression_type"):
            continue
        first, last = solve_in_order(case.model, [case.cost, second.written], 0.5, time_limit=4)
        assert "infeasible" not in (str(r.solver.termination_condition) for r in (first, last)), (
            seed
        )
        value = case.sense * (first.problem.upper_bound, first.problem.lower_bound)[case.sense < 0]
        if value < np.inf:
            with evaluating_pieces():
                assert_holds(case, seed)
            if case.value + room_of(case) < value + 0.5 * abs(value):
                bound = last.problem.lower_bound
        assert bound is None or bound <= second.value + 1e-6 * (1 + second.size), seed


def middling(seed):
    """Each kind suits one way through the search."""
    return [
        lambda: PlantedPacking(seed, 7),
        lambda: Planted(
            seed, 18, parts=3, depth=1, statements=["row"], terms=WITHOUT_FUNCTIONS, whole=0
        ),
        lambda: Planted(seed, 10),
        lambda: Planted(seed, 120, statements=["row"], terms=(), whole=0.7, numbers="plain"),
        lambda: PlantedFit(seed, 500),
    ][seed % 5]()


@pytest.mark.usefixtures("every_technique")
@pytest.mark.slow
def test_the_debug_solution_passes_every_technique(monkeypatch):
    steps, solve = Counter(), tall.TallEngine.solve
    monkeypatch.setattr(trust, "_NODES_IF_SMALL", 0)
    monkeypatch.setattr(
        tall.TallEngine, "solve", lambda *own: (steps.update(["tall"]), solve(*own))[1]
    )
    for seed in seeds(40):
        known = debug_solution_of(case := middling(seed))
        other = [{}, {}, {"node_limit": 10**6}, {"lp_solver": "highs"}][seed % 4]
        judge(case, seed, known, threads=2, time_limit=20 if LONG_RUN else None, **other)
        steps += known.steps
    for seed in seeds(30):
        case = PlantedSwitches(seed, size=6, numbers="plain")
        case = case.rescale(1e6) if seed % 2 else case
        judge(case, seed, known := debug_solution_of(case), time_limit=20)
        steps += known.steps
    monkeypatch.setattr(roster, "GLOBAL", (roster.Relaxation, roster.Parts, roster.BranchAndBound))
    for seed in seeds(40)[1::5]:  # or another worker would finish these first
        judge(case := middling(seed), seed, known := debug_solution_of(case), time_limit=20)
        steps += known.steps
    wanted = (
        "reading", "implied bounds", "lowering", "simplifying", "scaling", "relaxation", "tall",
        "propagation", "envelopes", "bounds by LPs", "cuts", "parts", "kernel", "threads", "nodes",
        "MILP", "subproblem", "neighbourhood", "switches", "indicator rows", "common unit",
        "variable bounds",
    )  # fmt: skip
    assert [step for step in wanted if not steps[step]] == []


def test_large_models():
    for seed in range(max(len(seeds(0)) // 1000, 1)):
        size = [300, 60, 2000, 150, 700][seed % 5]
        known = debug_solution_of(
            case := Planted(
                seed,
                size,
                statements=["row", "row", "disjunction", "complementarity", "sos"][: 3 + seed % 3],
                depth=1,
            )
        )
        judge(case, seed, known, time_limit=10 if LONG_RUN else 2)
        assert known.steps["lowering"] or not case.is_traceable


def test_linearize_keeps_the_planted_point():
    cases, compared = seeds(60), 0
    for seed in cases:
        statements = "row", "row", "row", "complementarity", "product_row"
        terms = *WITHOUT_FUNCTIONS, "price"
        case = Planted(seed, statements=statements, terms=terms, numbers="plain")
        try:
            pyo.TransformationFactory("avp.linearize").apply_to(case.model, strict_gap=1e-3)
        except ModelError:
            continue
        if case.cost is None or any(
            r.body.polynomial_degree() > 1
            for r in case.model.component_data_objects(pyo.Constraint, active=True)
        ):
            continue
        results = pyo.SolverFactory("appsi_highs").solve(
            case.model,
            load_solutions=False,
            options={"mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0},
        )
        assert pyo.check_optimal_termination(results), seed
        case.model.solutions.load_from(results)
        cost = next(case.model.component_data_objects(pyo.Objective, active=True))
        assert case.sense * cost() <= case.value + room_of(case), seed
        assert case.cost() is not None
        compared += 1
    assert compared >= 0.8 * len(cases)


def test_a_conflict_holds_the_one_row_that_the_planted_point_breaks():
    for seed in seeds(15):
        case = Planted(seed, numbers=["plain", "offset"][seed % 2])
        with pytest.raises(ModelError, match="is feasible"):
            assert not find_conflict(case.model).message.startswith("These cannot")
            raise ModelError("Its search ended undecided, and it is feasible.")
        e = case.expression(1)
        case._require(case.model, e, None, e.value)
        culprit = case._require(case.model, e, e.value + Fraction(1, 10), None)
        conflict = find_conflict(case.model)
        assert conflict.message.startswith("These cannot") and culprit in conflict.constraints, seed


def lost_at(build, point):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    build(m)
    with following(DebugSolution(lambda variable: point[variable.name])):
        try:
            pyo.SolverFactory("avp_sla").solve(m)
        except DebugSolutionLost as loss:
            return loss.step
    return None


def _threshold(m):
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.n + 0.1 <= 4.1, 0, 10) - m.n)
    m.row = pyo.Constraint(expr=pyo.Expr_if(m.n + 0.1 <= 4.1, 0, 10) <= 5)


def _disjunct_on_an_integer(m):
    m.either = Disjunction(expr=[[0.7 * m.n >= 2.1, m.y <= 1], [m.y >= 4]])
    m.cost = pyo.Objective(expr=m.y + m.n / 10)


def _constant_disjunct(m):
    m.x.fix(0.1 + 0.2)
    m.either = Disjunction(expr=[[m.x <= 0.3], [m.y >= 3]])
    m.cost = pyo.Objective(expr=m.y)


def _exactly(rounded):
    return lambda bound, error=0.0: rounded(bound)


def _no_hidden_error(first, _second):
    return 0.0 * np.isinf(first)


# Each puts back the way in which a release rounded.
FAULTS = {
    "reading": (_threshold, {"n": 4}, (gaps, "_is_on_grid", lambda *_: False)),
    "simplifying": (
        _disjunct_on_an_integer,
        {"n": 3, "y": 0},
        (simplify, "integer_below", _exactly(np.floor)),
    ),
    "scaling": (
        _constant_disjunct,
        {"y": 0},
        (allowances, "hidden_error", _no_hidden_error),
        (run, "with_room_for_constants", lambda program, _: program),
        (scaling, "without_dust", np.asarray),
    ),
}


@pytest.mark.parametrize("step", FAULTS)
def test_the_debug_solution_names_the_step_in_which_a_fault_is_put_back(step, monkeypatch):
    build, point, *faults = FAULTS[step]
    assert lost_at(build, point) is None
    for fault in faults:
        monkeypatch.setattr(*fault)
    assert lost_at(build, point) == step


@pytest.mark.usefixtures("every_technique")
@pytest.mark.parametrize(("step", "first"), [("cuts", 60), ("kernel", 5)])
def test_the_debug_solution_names_a_fault_in_the_search(step, first, monkeypatch):
    if step == "cuts":
        proved = cuts._proved
        monkeypatch.setattr(
            cuts, "_proved", lambda *own: replace(rows := proved(*own), lower=rows.lower + 1e-6)
        )
    else:
        monkeypatch.setattr(runtime._compiler, "entry_points", {})
        monkeypatch.setattr(runtime._compiler, "failure", "It is switched off.")
        monkeypatch.setattr(propagation, "room", lambda size: -1e-6)
    with pytest.raises(DebugSolutionLost, match=f"'{step}'"):
        for seed in range(first, 200, 5):
            judge(middling(seed), seed, threads=1)


@pytest.mark.slow
def test_the_local_methods_claim_nothing_false():
    for seed in seeds(30):
        judge(tiny(seed), seed, method="local", restarts=1, time_limit=10)
        statements = "row", "row", "complementarity", "squares"
        case = Planted(
            seed, statements=statements[: 3 + seed % 2], terms=WITHOUT_FUNCTIONS[:4], whole=0
        )
        with suppress(OptionError):  # a rewrite has left more than pairs
            judge(case, seed, DebugSolution(), method="smooth")
