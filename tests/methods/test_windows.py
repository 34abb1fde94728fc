"""Long horizons: their order, and the points and bounds that windows give."""

import numpy as np
import pyomo.environ as pyo
import pytest
from planted.chains import FEATURES, PlantedChain
from planted.models import Planted
from planted.verdicts import debug_solution_of, judge
from runs import built, ending_the_search, finders, solved
from support import seeds

from benchmarks.contenders import highs_on_file, on_written
from benchmarks.models import chains, families, more_families
from benchmarks.models.modellers import ByHand, Native
from pyomo_avp.forms.debug_solution import DebugSolution, DebugSolutionLost, following
from pyomo_avp.methods import roster
from pyomo_avp.methods.order import chain, order
from pyomo_avp.methods.order.order import find_order
from pyomo_avp.methods.subproblems.subproblem import Subproblem
from pyomo_avp.methods.tree.relaxation import Relaxation
from pyomo_avp.methods.windows import master, ordering, rolling, sizing
from pyomo_avp.methods.windows import multipliers as pricing
from pyomo_avp.methods.windows.forward import ForwardPass
from pyomo_avp.methods.windows.improvement import Improvement
from pyomo_avp.methods.windows.lagrangian import Lagrangian

pytestmark = pytest.mark.usefixtures("compiled")


def optimum_by_hand(model):
    run = on_written(model, 60, [highs_on_file])[0]
    assert run.proved
    return run.value


def shuffled(model, seed):
    """The same rows in another order, under an objective that meets the variables at random."""
    random, rows = np.random.default_rng(seed), [row.expr for row in model.rows.values()]
    model.rows.clear()
    for number in random.permutation(len(rows)):
        model.rows.add(rows[number])
    terms = list(model.cost.expr.args)
    model.cost.expr = sum(terms[number] for number in random.permutation(len(terms)))
    return model


def order_of(model):
    forms = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(roster, "run_workers", lambda search: forms.append(search.base))
        solved(model)
    return find_order(forms[0])


@pytest.fixture
def only_windows(monkeypatch):
    """Small windows on any chain, and no other worker. The last of these ends the search."""

    def choose(*kinds, size=4.0, slices=np.inf):
        last = ending_the_search(kinds[-1], slices)
        monkeypatch.setattr(roster, "GLOBAL", (Relaxation, ordering.Ordering, *kinds[:-1], last))
        for name in "_FEWEST_CHOICES", "_LONG", "_DELAY":
            monkeypatch.setattr(ordering, name, 0)
        monkeypatch.setattr(order, "_FEWEST_LEVELS", 0)
        for name in "_FIRST_SIZE", "_LARGEST_SIZE":
            monkeypatch.setattr(sizing, name, size)

    return choose


@pytest.mark.parametrize(
    ("family", "size", "links"),
    [
        (families.battery, {"hours": 300}, 1),  # what is stored
        (chains.two_stores, {"hours": 300}, 2),
        (more_families.lot_sizing, {"periods": 100}, 3),  # the stock of each item
        (chains.generator, {"hours": 300}, 8),  # on, power, stored, three starts and two stops
        (families.site, {"hours": 1460}, 2),  # stored, and the month's peak
        (chains.sizing, {"hours": 300}, 5),  # the tank, its cyclic end, its size, a peak and a cap
    ],
)
def test_a_cut_crosses_only_what_links_two_steps_however_the_model_is_shuffled(family, size, links):
    for model in built(family, **size), shuffled(built(family, **size), 1):
        assert links - 1 <= order_of(model).links <= links + 1.1


def test_a_column_in_a_few_far_rows_does_not_fold_the_horizon():
    model = built(families.heating, hours=600)
    model.reserve, tanks = pyo.Var(bounds=(0, 3)), list(model.v.values())[2::3]
    model.cost.expr -= model.reserve
    for tank in tanks[50::100]:
        model.rows.add(tank >= model.reserve)
    assert order_of(model).links <= 4


@pytest.mark.parametrize(
    "family",
    [families.job_shop, families.censored_fit, families.buy_in, more_families.assignment],
)
def test_other_models_have_no_order(family):
    assert order_of(built(family)) is None


@pytest.mark.parametrize("chunk", range(2))
@pytest.mark.slow
def test_blocks_alone_prove_the_optimum_of_a_short_chain(chunk, only_windows):
    only_windows(ForwardPass, Improvement, Lagrangian)
    cases, proved = seeds(16)[chunk::2], 0
    for seed in cases:
        steps = 14 + 22 * (seed % 3 == 0)  # long enough for hubs and spanning rows
        best = optimum_by_hand(PlantedChain(ByHand(), seed, steps).model)
        case, room = PlantedChain(Native(), seed, steps), 1e-5 * (1 + abs(best))
        with following(DebugSolution(case.values.__getitem__)):
            results = solved(case.model, threads=2, time_limit=1.5)
        assert results.objective_bound <= best + room, (seed, case.features)
        if results.extra_info.status == "optimal":
            assert results.incumbent_objective == pytest.approx(best, abs=room), seed
            proved += 1
    assert proved >= 0.5 * len(cases)


def cut_anywhere(seed):
    """No chain, but every construct and hard numbers. The debug solution guards each bound."""
    case = Planted(
        seed, 4 + seed % 9, numbers=["plain", "offset", None][seed % 3], free=seed % 5 == 0
    )
    judge(case, seed, known := debug_solution_of(case), threads=2, time_limit=2)
    return known


@pytest.mark.parametrize("spanning", [np.inf, 3])
def test_blocks_of_any_model_keep_the_planted_point(spanning, only_windows, monkeypatch):
    only_windows(ForwardPass, Improvement, Lagrangian, size=0.5, slices=25)
    monkeypatch.setattr(order, "is_outsize", lambda degrees: degrees > spanning)
    cases = seeds(40)
    assert sum(cut_anywhere(seed).steps["windows"] > 0 for seed in cases) >= 0.15 * len(cases)


def solve_twice(seed, steps, features=None):
    """The first run's point is all but the best, so as a known it leaves a bound no slack."""
    case = PlantedChain(Native(), seed, steps, features, stores=1)
    with following(DebugSolution(case.values.__getitem__)):
        first = solved(case.model, time_limit=0.7, feasibility_tol=1e-9)
    if first.incumbent_objective is None:
        return DebugSolution()
    point = pyo.ComponentMap((variable, variable.value) for variable in case.values)
    for variable in point:
        variable.value = None
    with following(DebugSolution(point.__getitem__)) as known:
        solved(case.model, time_limit=0.7, seed=1)
    return known


@pytest.mark.slow
def test_the_debug_solution_passes_the_blocks_of_long_chains():
    cases = seeds(4)
    assert sum(solve_twice(seed, 300).steps["windows"] > 0 for seed in cases) >= 0.5 * len(cases)


def test_any_prices_give_a_bound(only_windows, monkeypatch):
    random, changes = np.random.default_rng(0), master.Master._changes
    monkeypatch.setattr(
        master.Master,
        "_changes",
        lambda own, lengths: changes(own, lengths + random.normal(0, 0.3, lengths.size)),
    )
    monkeypatch.setattr(pricing, "_FIRST_GAIN", 1e6)
    only_windows(ForwardPass, Lagrangian, slices=40)
    for seed in seeds(6):
        features = [FEATURES[seed % 5 + 2], "cyclic"]
        best = optimum_by_hand(PlantedChain(ByHand(), seed, 40, features, 1).model)
        results = solved(PlantedChain(Native(), seed, 40, features, 1).model)
        assert results.objective_bound <= best + 1e-5 * (1 + abs(best)), seed


def test_the_debug_solution_names_costs_that_do_not_add_up(only_windows, monkeypatch):
    only_windows(Lagrangian)
    model = built(families.heating, hours=40)
    assert solved(model).extra_info.status == "optimal"
    point, summed = pyo.ComponentMap((v, v.value) for v in model.v.values()), chain.Chain._summed
    monkeypatch.setattr(
        chain.Chain,
        "_summed",
        staticmethod(lambda start, end, columns, costs: summed(start, end, columns, costs + 0.01)),
    )
    with (
        pytest.raises(DebugSolutionLost, match="'windows'"),
        following(DebugSolution(point.__getitem__)),
    ):
        solved(model)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_forward_pass_gives_a_point(feature, only_windows):
    """With hubs it waits for the first tiles, which may agree on a point already."""
    only_windows(Lagrangian, ForwardPass, size=8.0, slices=30)
    case = PlantedChain(Native(), 0, 120, [feature], stores=1, device="least_load")
    assert set(finders(solved(case.model, threads=1))) & {"forward", "windows"}


def late_demand(hours, need):
    """The pump runs at 2.1 or more, the tank holds 3.3, and the relaxation would fill it late."""
    b, tank, cost = Native(), 0, 0
    for hour in range(hours):
        pump, before, tank = b.var(0, 2.2), tank, b.var(0, 3.3)
        b.off_or_above(pump, 2.1)
        b.require(tank == before + pump - need(hour))
        cost += pump + 0.1 * tank
    return b.minimize(cost)


def test_the_forward_pass_backs_up_from_a_dead_end(only_windows, monkeypatch):
    def need(hour):
        return {7: 0.7, 9: 5.4}.get(hour % 10, 0.3 * (hour % 10 == 2))

    only_windows(ForwardPass, size=1.0, slices=30)
    assert set(finders(solved(late_demand(60, need)))) == {"forward"}
    monkeypatch.setattr(rolling, "_MOST_BACKUPS", 0)
    assert solved(late_demand(60, need)).incumbent_objective is None


def test_one_impossible_day_makes_the_year_infeasible(only_windows):
    """Until anything is drawn the tank holds 0, or 2.1 at least, and 1.0 is required."""
    only_windows(Lagrangian)
    model = late_demand(200, lambda hour: 0.7 * (hour > 5))
    model.rows.add(model.v[6] == 1.0)
    assert solved(model).extra_info.status == "infeasible"


def test_a_chain_with_no_objective_gets_a_point(only_windows):
    only_windows(Lagrangian, ForwardPass)
    model = late_demand(200, lambda hour: 0.7)
    model.cost.deactivate()
    assert solved(model).extra_info.status == "optimal"


@pytest.mark.slow
def test_a_price_that_makes_a_block_unbounded_is_dropped(only_windows, monkeypatch):
    """The state has no bounds, and only its small cost keeps a tile from following a price."""

    def drifting(b):
        random, state, cost = np.random.default_rng(0), 0, 0
        for drift in random.normal(0, 1, 60).round(1).tolist():
            pump, bought, spill, before, state = b.var(0, 2.2), b.var(0), b.var(0), state, b.var()
            b.off_or_above(pump, 2.1)
            b.require(state == before + pump + bought - spill - 1 + drift)
            cost += 0.05 * b.abs(state, "down") + 0.3 * pump + 0.4 * bought + 0.01 * spill
        return b.minimize(cost)

    rays, offer_ray = [], Subproblem.offer_ray
    monkeypatch.setattr(Subproblem, "offer_ray", lambda *own: rays.append(1) or offer_ray(*own))
    monkeypatch.setattr(pricing, "_FIRST_RADIUS", 1e3)
    only_windows(ForwardPass, Lagrangian, slices=20)
    bound = solved(drifting(Native())).objective_bound
    assert rays and -np.inf < bound <= optimum_by_hand(drifting(ByHand())) + 1e-5


def test_sweeps_improve_on_the_forward_pass(only_windows):
    only_windows(ForwardPass, Lagrangian, Improvement, slices=3)
    assert {"forward", "sweeps"} <= set(
        finders(solved(built(chains.pipeline, days=200), threads=1))
    )


@pytest.mark.parametrize("family", [families.battery, families.site])
def test_two_months_are_proved_and_agree_with_the_milp_by_hand(family):
    hours = {families.battery: 1460, families.site: 240}[family]
    results = solved(built(family, 1, hours=hours))
    best = optimum_by_hand(built(family, 1, ByHand, hours=hours))
    assert results.extra_info.status == "optimal"
    assert results.incumbent_objective == pytest.approx(best, rel=3e-6)


def test_a_chain_with_no_time_limit_repeats_on_two_threads():
    runs = []
    for _ in range(2):
        model = built(chains.two_stores, hours=300)
        results = solved(model, threads=2, rel_gap=2e-3)
        runs.append((results.objective_bound, [variable.value for variable in model.v.values()]))
        assert "windows" in results.solver_log.splitlines()[-1]
    assert runs[0] == runs[1]
