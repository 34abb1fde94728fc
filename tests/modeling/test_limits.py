"""Limits hold while a model is read, and an expansion that is too large is refused first."""

import math
import signal
import sys

import pyomo.environ as pyo
import pytest
from support import ROOT, assert_optimum, run_python

import pyomo_avp as avp
from pyomo_avp.core import clock


def endless():
    """Each state holds the last one twice, so reading it takes 2⁶⁰ steps."""
    m = pyo.ConcreteModel()
    m.u, m.top = pyo.Var(range(60), bounds=(0, 1)), pyo.Var(initialize=7)
    state = 0
    for u in m.u.values():
        state = 0.9 * state + 0.1 * (u - state)
    m.row = pyo.Constraint(expr=state <= m.top)
    m.gain = pyo.Objective(expr=m.top, sense=pyo.maximize)
    return m


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr(clock, "_READING_GRACE", 0.0)


@pytest.mark.usefixtures("no_grace")
@pytest.mark.parametrize("solver", ["avp_sla", "avp_smooth"])
def test_the_time_limit_stops_the_reading(solver):
    m = endless()
    results = pyo.SolverFactory(solver).solve(m, timelimit=0.05)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert "still being read" in results.solver.message
    assert results.problem.upper_bound == math.inf and m.top.value == 7


@pytest.mark.usefixtures("no_grace")
def test_the_time_limit_stops_the_reading_for_a_conflict():
    conflict = avp.find_conflict(endless(), time_limit=0.05)
    assert not conflict.irreducible and "was stopped" in conflict.message


@pytest.mark.usefixtures("no_grace")
@pytest.mark.parametrize("ratio", [False, True])
def test_a_stop_at_any_checkpoint_claims_nothing_false(ratio, monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(0, 9)), pyo.Var(domain=pyo.Integers, bounds=(0, 100))
    cost = avp.interp(m.x, [0, 1, 2, 3], [5, 2, 4, 1]) + pyo.ceil(0.07 * m.n) - 0.071 * m.n
    m.cost = pyo.Objective(expr=cost / (1 + pyo.ceil(m.x)) if ratio else cost)
    best = pyo.SolverFactory("avp_sla").solve(m).problem.upper_bound

    class Countdown:
        """Stands where the current clock does, and interrupts it at one checkpoint."""

        def __init__(self):
            self.variable, self.left = clock._current, math.inf
            self.set, self.reset = self.variable.set, self.variable.reset

        def get(self):
            self.left -= 1
            if self.left == 0:
                self.variable.get().interrupted = True
            return self.variable.get()

    monkeypatch.setattr(clock, "_current", countdown := Countdown())
    for count in range(1, 10_000, 7):
        countdown.left = count
        results = pyo.SolverFactory("avp_sla").solve(m)
        assert results.problem.lower_bound <= best + 1e-6 <= results.problem.upper_bound + 2e-6
        if countdown.left > 0:
            break
    assert count > 20


def printed(script):
    prelude = "import sys; sys.path[:0] = ['tests', 'tests/modeling']\nfrom test_limits import *\n"
    finished = run_python("-c", prelude + script, cwd=ROOT)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.splitlines()


def interrupt_in(seconds):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.setitimer(signal.ITIMER_REAL, seconds)


def test_ctrl_c_stops_the_reading():
    script = """
import pyomo_avp.modeling.solvers.solving
m = endless()
interrupt_in(1)
print(pyo.SolverFactory("avp_sla").solve(m).solver.termination_condition)
"""
    assert printed(script) == ["userInterrupt"]


def too_large():
    """By a word of what the refusal must quote."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(range(20_000), bounds=(0, 1)) for _ in "xy")
    m.b = pyo.Var(range(20_000), domain=pyo.Binary)
    m.n = pyo.Var(range(20_000), domain=pyo.Integers, bounds=(0, 10**6), initialize=0)
    m.seat = pyo.Var(range(3000), domain=pyo.Integers, bounds=(1, 3000))
    diagonal = [(i, i) for i in range(40_000)]
    m.table = pyo.Param(diagonal, initialize=1)
    x, y, b = (sum(part.values()) for part in (m.x, m.y, m.b))
    chain = sum(m.x[i] ** 2 + m.x[i] * m.x[i + 1] for i in range(19_999))
    yield m, "b[0]", pyo.Constraint(expr=b * x >= 1)
    yield m, "x[0]", pyo.Constraint(expr=(x + 1) * (y + 1) + m.x[0] * m.y[0] <= 1)
    yield m, "x[0]", pyo.Constraint(expr=chain <= 1)
    yield m, "all_different", pyo.LogicalConstraint(expr=pyo.all_different(m.n))
    yield m, "all_different", pyo.LogicalConstraint(expr=pyo.all_different(m.seat))
    yield m, "table", pyo.Constraint(expr=m.table[m.n[0], m.n[1]] >= 1)
    yield m, "SOS", pyo.SOSConstraint(var=m.x, sos=10_000)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces RLIMIT_AS.")
@pytest.mark.slow
def test_a_large_expansion_is_refused_before_its_memory_is_taken():
    script = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
for m, word, part in too_large():
    m.part = part
    with pytest.raises(avp.ModelError, match="'part' cannot be handled: .* would expand") as caught:
        pyo.SolverFactory("avp_sla").solve(m)
    print(word in str(caught.value))
    m.del_component(part)
"""
    assert printed(script) == ["True"] * 7


def least_sum(factors, target):
    """Of one n from 1 to 10 for each factor, by dynamic programming."""
    best = {0: 1.0}
    for factor in factors:
        pairs = [
            (total + n, value * factor(n)) for total, value in best.items() for n in range(1, 11)
        ]
        best = dict(sorted(pairs))
    return min(total for total, value in best.items() if value >= target)


@pytest.mark.parametrize("count", [8, 12])
def test_a_long_product_of_tables_grows_only_with_its_length(count):
    factors = [lambda n, i=i: n ** (0.05 + 0.01 * i) for i in range(count)]
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(count), domain=pyo.Integers, bounds=(1, 10))
    m.row = pyo.Constraint(expr=math.prod(f(m.n[i]) for i, f in enumerate(factors)) >= 1.5)
    m.cost = pyo.Objective(expr=sum(m.n.values()))
    assert_optimum(m, least_sum(factors, 1.5))


def test_so_does_one_of_switches():
    m = pyo.ConcreteModel()
    m.b = pyo.Var(range(30), domain=pyo.Binary)
    m.risk = pyo.Constraint(expr=math.prod(1 - 0.01 * (i + 1) * m.b[i] for i in m.b) <= 0.5)
    m.cost = pyo.Objective(expr=sum(m.b.values()))
    assert_optimum(m, 2)  # 0.7 · 0.71
