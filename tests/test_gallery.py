"""Each script in models/, against an answer found without the package."""

import itertools
import runpy
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import null_space
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    brentq,
    fsolve,
    linprog,
    milp,
    minimize,
)
from support import ROOT, largest_violation, solve_model


@pytest.fixture
def script(capsys):
    def run(name, ending="optimal"):
        names = SimpleNamespace(**runpy.run_path(ROOT / f"models/{name}.py", run_name="__main__"))
        assert capsys.readouterr().out.startswith(ending)
        assert largest_violation(names.m) <= 1e-6
        return names

    return run


def test_least_absolute_deviations(script):
    s = script("least_absolute_deviations")
    t, y = np.array(s.HOURS), np.array(s.LEVEL)
    # Some best line passes through two of the points.
    lines = (np.polyfit(t[[i, j]], y[[i, j]], 1) for i, j in itertools.combinations(range(10), 2))
    assert s.m.error() == pytest.approx(min(abs(np.polyval(line, t) - y).sum() for line in lines))


def battery_by_hand(s, price, exclusive):
    """Over (charge, discharge, mode)."""
    n, price = len(price), np.array(price)
    one, none, total = np.eye(n), np.zeros((n, n)), np.tril(np.ones((n, n)))
    gained = np.c_[s.EFFICIENCY * total, -total / s.EFFICIENCY, none]
    rows = [LinearConstraint(gained, -s.INITIAL, s.CAPACITY - s.INITIAL)]
    rows += [LinearConstraint(gained[-1], 0, 0)]
    if exclusive:
        rows += [LinearConstraint(np.c_[one, none, -s.POWER * one], ub=0)]
        rows += [LinearConstraint(np.c_[none, one, s.POWER * one], ub=s.POWER)]
    return -milp(
        np.r_[price, -price, np.zeros(n)],
        constraints=rows,
        integrality=np.repeat([0, 0, 1], n),
        bounds=Bounds(0, np.repeat([s.POWER, s.POWER, 1], n)),
        options={"mip_rel_gap": 1e-9},
    ).fun


def test_battery(script):
    s = script("battery")
    assert s.m.profit() == pytest.approx(battery_by_hand(s, s.PRICE, True))
    assert battery_by_hand(s, s.PRICE, False) > s.m.profit() + 1  # the usual LP cheats


@pytest.mark.slow
def test_a_week_of_the_battery_needs_few_nodes(script):
    s = script("battery")
    week = (np.tile(s.PRICE, 7) + np.random.default_rng(0).normal(0, 10, 168)).tolist()
    s.PRICE[:] = week
    expected = battery_by_hand(s, week, True)
    for engine in ("auto", "glpk", "highs"):
        m = s.build()
        assert solve_model(m, node_limit=500, lp_solver=engine) == "optimal"
        assert m.profit() == pytest.approx(expected)


def home_by_hand(s, hours):
    """Over (charge, discharge, stored, pump, tank, bought, charging, running)."""
    n, price, net = len(hours), s.PRICE[hours], (s.LOAD - s.SOLAR)[hours]
    one, before, zeros = np.eye(n), np.roll(np.eye(n), 1, axis=0), np.zeros(n)

    def row(lower, upper, **parts):
        names = ["charge", "discharge", "stored", "pump", "tank", "bought", "charging", "running"]
        return LinearConstraint(np.hstack([parts.get(k, 0 * one) for k in names]), lower, upper)

    rows = [
        row(0, 0, stored=one - before, charge=-s.EFFICIENCY * one, discharge=one / s.EFFICIENCY),
        row(*[s.HEAT[hours]] * 2, tank=s.KEPT * before - one, pump=np.diag(s.COP[hours])),
        row(net, np.inf, bought=one, charge=-one, discharge=one, pump=-one),
        row(-np.inf, 0, charge=one, charging=-s.POWER * one),
        row(-np.inf, s.POWER, discharge=one, charging=s.POWER * one),
        row(0, np.inf, pump=one, running=-s.LEAST * one),
        row(-np.inf, 0, pump=one, running=-s.MOST * one),
    ]
    most = [s.POWER, s.POWER, s.BATTERY, s.MOST, s.TANK, np.inf, 1, 1]
    cost = np.r_[price, -price, zeros, price, zeros, zeros + s.FEES, zeros, zeros]
    whole, bounds = np.repeat([0] * 6 + [1, 1], n), Bounds(0, np.repeat(most, n))
    options = {"mip_rel_gap": 1e-9}
    return (
        price @ net
        + milp(cost, constraints=rows, integrality=whole, bounds=bounds, options=options).fun
    )


@pytest.mark.usefixtures("compiled")
@pytest.mark.slow
def test_home_and_the_plots(script, tmp_path, monkeypatch):
    s = script("home")
    assert 0 <= s.gap <= 0.01
    for hours in range(480, 528), range(2880, 2928):
        assert solve_model(m := s.build(hours)) == "optimal"
        assert m.bill() == pytest.approx(home_by_hand(s, hours), rel=1e-5, abs=1e-5)

    monkeypatch.syspath_prepend(ROOT / "models")
    monkeypatch.setattr("home.build", lambda: s.m)  # the year is solved only once
    monkeypatch.setattr("home.solve", lambda m: (s.results, s.gap))
    monkeypatch.setattr("sys.argv", ["plots.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "models/plots.py"), run_name="__main__")
    assert len(list(tmp_path.glob("*.png"))) == 11


def test_portfolio(script):
    s = script("portfolio")
    mean, beta, risk, held = np.array(list(s.ASSETS.values())).T
    best, one = np.inf, np.eye(6)

    def loss(v):
        return -mean @ v[:6]

    def variance(v):
        return (s.MARKET_RISK * beta @ v[:6]) ** 2 + ((risk * v[:6]) ** 2).sum()

    limit = NonlinearConstraint(variance, -np.inf, s.RISK_LIMIT**2)

    for signs in itertools.product((1, -1), repeat=6):  # over weights and sizes of trades
        equal = LinearConstraint(np.c_[[np.ones(6), signs], np.zeros((2, 6))], *[[1, s.GROSS]] * 2)
        trades = LinearConstraint(
            np.block([[one, one], [-one, one], [np.zeros(6), -np.ones(6)]]),
            np.r_[held, -held, -s.TURNOVER],
        )
        bounds = [sorted((0, 0.7 * sign)) for sign in signs] + [(0, 2)] * 6
        if linprog(np.zeros(12), -trades.A, -trades.lb, equal.A, equal.lb, bounds).success:
            start, rows = np.r_[held, np.zeros(6)], [equal, trades, limit]
            found = minimize(
                loss, start, method="SLSQP", bounds=bounds, constraints=rows, tol=1e-13
            )
            if variance(found.x) <= limit.ub + 1e-9:
                best = min(best, found.fun)
    assert s.m.gain() == pytest.approx(-best, abs=1e-6)
    assert pyo.value(s.m.risk.body) == pytest.approx(s.RISK_LIMIT, abs=1e-5)


def test_facilities(script):
    s = script("facilities")
    # No three points of a fine grid do better, and three do as well.
    grid = np.mgrid[0 : s.WIDTH + 0.01 : 0.125, 0 : s.HEIGHT + 0.01 : 0.125].reshape(2, -1).T
    to_town = abs(grid[:, None] - s.TOWNS).sum(axis=2).min(axis=1)

    def three_fit(clearance):
        points = grid[to_town >= clearance]
        apart = 1.0 * (abs(points[:, None] - points).sum(axis=2) >= clearance)
        return (apart @ apart * apart).any()

    assert three_fit(s.m.clearance() - 1e-6) and not three_fit(s.m.clearance() + 1e-6)


def test_bilevel(script):
    s = script("bilevel")

    def gain(order):
        line, hours = linprog([1, 5], [[-1, -0.002]], [-order], bounds=[(0, 10), (0, None)]).x
        return 8 * order - 2 * line - 0.01 * hours

    assert s.m.gain() == pytest.approx(max(map(gain, np.linspace(0, 12, 25)))) == 66
    guessed = s.build()
    for variable in (guessed.price, guessed.rent, guessed.hours):
        variable.setub(1000)
    pyo.TransformationFactory("avp.linearize").apply_to(guessed)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(guessed))
    assert guessed.gain() == pytest.approx(60)


def test_total_variation(script):
    s = script("total_variation")
    # Some optimum takes only the signal's own values, so dynamic programming finds it.
    levels = np.array(s.SIGNAL)
    jump, cost = s.SMOOTHNESS * abs(levels[:, None] - levels), np.zeros(levels.size)
    for value in s.SIGNAL:
        cost = (jump + cost).min(axis=1) + abs(levels - value)
    assert s.m.cost() == pytest.approx(cost.min())


def test_timetable(script):
    s = script("timetable")
    day = dict(zip(s.EXAMS, 1 + np.indices([s.DAYS] * len(s.EXAMS))))
    allowed = np.all([abs(day[i] - day[j]) >= gap for (i, j), gap in s.GAPS.items()], axis=0)
    upset = sum(size * abs(day[exam] - wish) for exam, (wish, size) in s.EXAMS.items())
    assert s.m.upset() == upset[allowed].min()


def test_tariff(script):
    s = script("tariff")
    # With whole thresholds, some optimum has whole orders.
    bills = [
        np.array(
            [0] + [fee + q * min(p for t, p in prices.items() if q >= t) for q in range(1, top + 1)]
        )
        for fee, top, prices in s.SUPPLIERS.values()
    ]
    enough = sum(np.ix_(*(range(bill.size) for bill in bills))) >= s.DEMAND
    assert s.m.cost() == pytest.approx(sum(np.ix_(*bills))[enough].min())


def test_job_shop(script):
    s, by_hand = script("job_shop"), pyo.ConcreteModel()
    by_hand.shop, by_hand.span = s.build(), pyo.Var()
    by_hand.shop.makespan.deactivate()
    by_hand.ends = pyo.ConstraintList(
        rule=[by_hand.span >= e for e in by_hand.shop.makespan.expr.args]
    )
    by_hand.cost = pyo.Objective(expr=by_hand.span)
    pyo.TransformationFactory("gdp.bigm").apply_to(by_hand, bigM=40)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(by_hand))
    assert s.m.makespan() == pytest.approx(by_hand.cost())


def test_deliveries(script):
    s, best = script("deliveries"), np.inf
    need, prices = np.array([*s.DEMAND.values()]), np.array([*s.TRIP.values()])
    for counts in itertools.product(range(4), repeat=8):
        trucks = np.reshape(counts, (2, 4))
        loaded = trucks.sum(axis=1)
        if loaded.max() > min(5, 0.6 * loaded.sum()):
            continue
        # What the first depot sends to each shop, if each truck has something to carry.
        least, most = s.TRUCK * (trucks - 1) + 1e-3, s.TRUCK * trucks
        low = np.maximum(least[0], need - most[1]).clip(0)
        high = np.minimum(most[0], need - least[1]).clip(max=need)
        enough = low.sum() <= s.STOCK["North"] and need.sum() - high.sum() <= s.STOCK["South"]
        if (low <= high + 1e-9).all() and enough:
            best = min(best, (prices * trucks).sum() + sum(map(s.DOCK.get, loaded)))
    assert s.m.cost() == best


def test_value_at_risk(script):
    """Over the weights, a binary for each asset, and one for each day that may pass the limit."""
    s = script("value_at_risk")
    days, n = s.RETURNS.shape
    rows = [
        LinearConstraint(np.c_[-s.RETURNS, np.zeros((days, n)), -20 * np.eye(days)], ub=s.LIMIT),
        LinearConstraint(np.c_[np.eye(n), -np.eye(n), np.zeros((n, days))], ub=0),
        LinearConstraint(
            np.repeat(np.eye(3), [n, n, days], axis=1), [1, 0, 0], [1, s.MOST_HELD, s.WORST - 1]
        ),
    ]
    cost, whole = np.r_[-s.RETURNS.mean(axis=0), np.zeros(n + days)], np.arange(2 * n + days) >= n
    best = milp(
        cost,
        constraints=rows,
        integrality=whole,
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-9},
    )
    assert s.m.gain() == pytest.approx(-best.fun, abs=1e-5)


def test_relu_network(script):
    s = script("relu_network")

    def depth(x):
        return -s.network(np.clip(x, -2, 2), np.maximum)

    start = min(itertools.product(np.linspace(-2, 2, 81), repeat=2), key=depth)
    best = minimize(depth, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9})
    assert s.m.output() == pytest.approx(-best.fun, abs=1e-5)


def test_boilers(script):
    """Dynamic programming over the tank, with all amounts on a grid."""
    s, step = script("boilers"), 0.1

    def fuel(name):
        most = s.BOILERS[name][0]
        heat = np.arange(round(most / step) + 1) * step
        is_allowed = (heat == 0) | (heat >= s.LEAST_LOAD * most - 1e-9)
        return np.where(is_allowed, heat / s.efficiency(name, heat), np.inf)

    large, small = map(fuel, s.BOILERS)
    of_both = np.full(2 * (large.size + small.size), np.inf)  # a negative index finds inf too
    np.minimum.at(
        of_both, np.add.outer(range(large.size), range(small.size)), large[:, None] + small
    )
    levels = np.arange(round(s.TANK / step) + 1)
    least = np.where(levels == 0, 0.0, np.inf)
    for need in s.DEMAND:
        least = (least + of_both[round(need / step) + levels[:, None] - levels]).min(axis=1)
    assert least.min() * (1 - 1e-5) <= s.m.fuel() <= least.min() * (1 + 1e-6)


def test_gas(script):
    """For given supplies the flows are unique. Each set of pipes gets the most cheap gas it can."""
    s = script("gas")
    nodes, total = [*s.PRICE, *s.DEMAND], sum(s.DEMAND.values())

    def spare_pressure(cheap, pipes):
        ends = np.array([[(node == i) - (node == j) for node in nodes] for i, j in pipes])
        resistance = np.array([s.RESISTANCE[pipe] for pipe in pipes])
        given = np.r_[cheap, total - cheap, -np.array([*s.DEMAND.values()])]
        some, loops = np.linalg.lstsq(ends.T, given)[0], null_space(ends.T)

        def drops(circling):
            return resistance * (flow := some + loops @ circling) * abs(flow)

        circling = fsolve(lambda circling: loops.T @ drops(circling), np.ones(loops.shape[1]))
        return s.HIGHEST**2 - s.LOWEST**2 - np.ptp(np.linalg.lstsq(ends, drops(circling))[0])

    costs = []
    for choice in itertools.product((0, 1), repeat=len(s.NEW_PIPES)):
        built = [*itertools.compress(s.NEW_PIPES, choice)]
        pipes = [pipe for pipe in s.RESISTANCE if pipe in built or pipe not in s.NEW_PIPES]
        cheap = max(share for share in range(total + 1) if spare_pressure(share, pipes) >= 0)
        cheap = total if cheap == total else brentq(spare_pressure, cheap, cheap + 1, pipes)
        cost = np.dot([*s.PRICE.values()], [cheap, total - cheap])
        costs.append(cost + sum(map(s.NEW_PIPES.get, built)))
    assert s.m.cost() == pytest.approx(min(costs), rel=2e-6)


def test_minimum_fuel(script):
    s, n = script("minimum_fuel", "locallyOptimal"), 16
    m, h = s.build(steps=n), s.DURATION / n
    pyo.assert_optimal_termination(pyo.SolverFactory("avp_smooth").solve(m))
    weights = np.r_[np.full(n - 1, h), h / 2]  # the trapezoid rule, with no thrust at time zero

    def misses(z):  # over the speeds, and the thrusts forwards and backwards
        v, forwards, backwards = z.reshape(3, n)
        forces = np.diff(v, prepend=0) / h + s.DRAG * v * abs(v) - forwards + backwards
        return np.r_[forces, h * v[: n // 2].sum() - s.DISTANCE, v.sum(), v[-1]]

    cost = np.r_[np.zeros(n), weights, weights]
    best = minimize(
        cost.__matmul__,
        np.r_[np.repeat([1, -1], n // 2), np.zeros(2 * n)],
        jac=lambda _: cost,
        method="SLSQP",
        bounds=[(None, None)] * n + [(0, 1)] * (2 * n),
        constraints={"type": "eq", "fun": misses},
        options={"ftol": 1e-9, "maxiter": 500},
    )
    assert m.fuel() == pytest.approx(best.fun, abs=1e-5)
