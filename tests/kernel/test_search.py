"""The compiled search: against enumeration, a MILP solver and its own interpreted run."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from mixed import MixedCase
from nested import NestedCase
from oracle import by_sign_patterns
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.linalg import block_diag
from support import assert_proves, seeds, small_problem, solve_model, status_of

from benchmarks.contenders import highs_on_file, on_written
from benchmarks.models import families, more_families
from benchmarks.models.modellers import ByHand, Disjunctive, Native
from benchmarks.models.problems import boxed_problem
from pyomo_avp import Problem, solve
from pyomo_avp.kernel.build import runtime
from pyomo_avp.kernel.tree import tree_state as state
from pyomo_avp.methods.search import scheduler
from pyomo_avp.methods.tree import pool

pytestmark = pytest.mark.usefixtures("compiled")

SMALL = [
    (families.battery, {"hours": 30}),
    (families.dispersion, {"depots": 3}),
    (families.job_shop, {"jobs": 4, "machines": 4}),
    (families.layout, {"rooms": 4}),
    (families.relu_network, {"widths": (3, 7, 7)}),
    (families.discounts, {"plants": 4, "markets": 5}),
    (families.censored_fit, {"points": 25, "features": 3}),
    (families.l1_direction, {"points": 10, "features": 4}),
    (more_families.timetable, {"events": 10}),
    (more_families.tardiness, {"jobs": 5}),
    (more_families.medians, {"points": 7}),
    (more_families.lot_sizing, {"items": 2, "periods": 5}),
]
every_family = pytest.mark.parametrize(
    ("family", "size"), SMALL, ids=[f.__name__ for f, _ in SMALL]
)


@pytest.mark.usefixtures("every_technique")
@pytest.mark.slow
def test_enumeration_with_every_technique_and_two_threads():
    for seed in seeds(40):
        data = small_problem(seed, integers=seed % 2) if seed % 5 else boxed_problem(2, 1, 5, seed)
        problem = Problem(**data)
        assert_proves(problem, solve(problem, threads=2), by_sign_patterns(data), seed)
        case = MixedCase(seed, bounded=True) if seed % 3 == 0 else NestedCase(seed)
        answer, status = case.answer(), solve_model(case.model, threads=2)
        if status == "optimal" and isinstance(case, MixedCase):
            assert case.holds() and case.sense * case.model.cost() <= answer + 1e-5, seed
            continue
        assert status == status_of(answer), seed
        if math.isfinite(answer):
            assert case.sense * case.model.cost() == pytest.approx(answer, abs=2e-6, rel=2e-6), seed


@every_family
@pytest.mark.slow
def test_families_agree_with_a_milp_solver(family, size, request):
    models = [(seed, family(ByHand(), np.random.default_rng(seed), **size)) for seed in seeds(2)]
    answers = [(seed, on_written(model, 60, [highs_on_file])[0].value) for seed, model in models]
    for _ in range(2):
        for seed, answer in answers:
            model = family(Native(), np.random.default_rng(seed), **size)
            assert solve_model(model, threads=2) == "optimal", seed
            assert model.cost() == pytest.approx(answer, rel=1e-5, abs=1e-5), seed
        request.getfixturevalue("every_technique")


def run(model, **options):
    results = SolverFactory("avp_sla").solve(model, **options)
    return results.extra_info.nodes, results.objective_bound, [v.value for v in model.v.values()]


@every_family
def test_interpreted_and_compiled_runs_are_the_same(family, size, monkeypatch):
    monkeypatch.setattr(scheduler, "_WORK_BEFORE_THREADS", 0)
    model = family(Native(), np.random.default_rng(0), **size)
    warm = run(model, threads=2)
    monkeypatch.setattr(runtime._compiler, "entry_points", {})
    monkeypatch.setattr(runtime._compiler, "failure", "It is switched off.")
    assert run(model, threads=2) == warm


def test_a_run_with_threads_repeats_exactly(monkeypatch):
    monkeypatch.setattr(scheduler, "_WORK_BEFORE_THREADS", 0)
    model = families.layout(Disjunctive(), np.random.default_rng(0))
    assert run(model, threads=3) == run(model, threads=3)


def test_short_of_memory_the_search_goes_depth_first(monkeypatch):
    problem = Problem(**boxed_problem(40, 15, 80, 5))
    answer, sizes, add = solve(problem).objective, [], pool.Pool.add
    monkeypatch.setattr(pool, "_MEMORY", 1)
    monkeypatch.setattr(state, "STACK_BYTES", 0)
    monkeypatch.setattr(state, "SNAPSHOT_BYTES", 0)
    monkeypatch.setattr(scheduler, "_LONGEST_SLICE", 400_000)
    monkeypatch.setattr(
        pool.Pool, "add", lambda own, nodes: (add(own, nodes), sizes.append(len(own)))
    )
    assert_proves(problem, solve(problem, threads=1), answer)
    assert len(sizes) > 100 and max(sizes) < 50


def test_independent_parts_add_up():
    pieces = [boxed_problem(3, 1, 6, seed) for seed in range(30)]

    def joined(name):
        values = [piece[name] for piece in pieces]
        return np.concatenate(values) if values[0].ndim == 1 else block_diag(*values)

    problem = Problem(**{name: joined(name) for name in pieces[0]})
    result = solve(problem)
    assert_proves(
        problem, result, sum(solve(Problem(**p), lp_solver="glpk").objective for p in pieces)
    )
    assert result.nodes < 600


def test_a_part_that_costs_nothing_needs_only_a_point():
    b = Native()
    families.job_shop(b, np.random.default_rng(0)).del_component("cost")
    model, alone = (families.landing(own, np.random.default_rng(0), 8) for own in (b, Native()))
    assert solve_model(model, threads=1) == solve_model(alone) == "optimal"
    assert model.cost() == pytest.approx(alone.cost())


def test_large_nodes_propagate_again(monkeypatch):
    monkeypatch.setattr(pool, "_MOST_DOMAIN_ENDS", 0)
    monkeypatch.setattr(scheduler, "_LONGEST_SLICE", 400_000)
    for family, size in SMALL[1:5]:
        model, expert = (
            family(way(), np.random.default_rng(0), **size) for way in (Native, ByHand)
        )
        assert solve_model(model, threads=2) == "optimal"
        assert model.cost() == pytest.approx(
            on_written(expert, 60, [highs_on_file])[0].value, rel=1e-5
        )


def test_a_timetable_gets_a_point():
    model = more_families.timetable(Native(), np.random.default_rng(0), events=80)
    model.cost.deactivate()
    assert solve_model(model) == "optimal"
    assert all(row.slack() >= 0 for row in model.component_data_objects(pyo.Constraint))
