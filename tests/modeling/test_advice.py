"""Each remedy that a message about a model gives is followed here, and must work.

A case is a generator. It yields a call that gives the message, and then one for each remedy.
"""

import ast
import math
import re
from functools import partial
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.logical_expr import BooleanExpression
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from sheet import Sheet
from support import ROOT

import pyomo_avp as avp
from pyomo_avp import AvpError, interp, kth_largest, maximum, sum_largest
from pyomo_avp.ir.builder import program_builder

CASES = {}
If, exp = pyo.Expr_if, pyo.exp
_VERBS = (
    "Use|Give|Write|Pass|Fix|Move|Apply|Try|Call|Bound|Make|Add|Keep|Sort|Index|Read|State|Declare|"
    "Deactivate|Activate|Discretise|List|Solve|Undo|Correct|Check|Rescale|Replace|Split|Lower|Leave"
)


class Wish(ActiveComponent):
    """A component of another plugin."""

    def __init__(self):
        super().__init__(ctype=Wish)

    def construct(self, data=None):
        self._constructed = True

    def is_indexed(self):
        return False


def remedy(*phrases):
    return lambda case: CASES.setdefault(phrases, case)


def solve(model, solver="avp_sla", **options):
    """The message, unless it has found an optimum."""
    results = pyo.SolverFactory(solver).solve(model, options=options)
    return None if pyo.check_optimal_termination(results) else str(results.solver.message)


def apply(name, model, **options):
    pyo.TransformationFactory(name).apply_to(model, **options)


def costs(s, *expressions, solver="avp_sla"):
    """A solve of each in turn."""
    for cost in expressions:
        s.model.del_component("cost")
        yield partial(solve, s.state(cost), solver)


def swapped(s, *makers):
    """A solve with each of these components in turn."""
    for make in makers:
        s.model.del_component("part")
        s.model.part = make()
        yield partial(solve, s.model)


def calls(function, *arguments):
    for own in arguments:
        yield lambda own=own: (function(*own), None)[1]


@remedy("only bounded integers may have", "Give its points to interp, or write it with powers")
def _function(s, x, n):
    points = np.linspace(1, 3, 9)
    angle, other = interp(x, points, np.arctan(points)), pyo.log(x + pyo.sqrt(x**2 + 1))
    yield from costs(s, pyo.asinh(x), angle, pyo.atan(n), other)


@remedy("Give the base a lower bound above zero")
def _variable_exponent(s, x, n):
    base = s.real(0, 2)
    for base.lb in (0, 0.1):
        yield from costs(s, base**x)


@remedy("no finite range, as 'c1' has none", "Give that bounds")
def _no_range(s, x, n):
    for x.ub in (None, 50):
        yield from costs(s, x * pyo.sin(x))


@remedy("pole within the range of 'c1'", "Keep its argument from zero, by a bound or a row")
def _pole(s, x, n):
    yield from costs(s, pyo.log(x - 1))
    x.setlb(1.1)
    yield partial(solve, s.model)
    x.setlb(1)
    yield from swapped(s, partial(pyo.Constraint, expr=x - 1 >= 0.1))


@remedy("which only SCIP can bound", 'Leave out scip="off"')
def _product(s, x, n):
    yield partial(solve, s.state(x * s.real(-1, 1)), scip="off")
    yield partial(solve, s.model)


@remedy('The default, method="global", takes this model')
def _curve_by_the_paper(s, x, n):
    yield partial(solve, s.state(exp(x)), method="primal_dual")
    yield partial(solve, s.model)


@remedy("Write it out")
def _external(s, x, n):
    for solver in ("avp_sla", "avp_smooth"):
        call = s.add(pyo.ExternalFunction(lambda a: a * a))(x)
        with pytest.raises(AvpError, match="Write it out"):
            next(costs(s, call, solver=solver))()
    yield from costs(s, call, x * x, solver="avp_smooth")


@remedy("bounded integers. Bound", "Bound c3")
def _unbounded(s, x, n):
    k = s.whole(0)
    yield from costs(s, pyo.atan(k))
    k.setub(5)
    yield partial(solve, s.model)


@remedy("more closely", "Bound c")
def _too_long(s, x, n):
    n.setub(10**6)
    yield from costs(s, pyo.atan(n))
    n.setub(900)
    yield partial(solve, s.model)


@remedy("Bound its integers more closely")
def _too_wide(s, x, n):
    n.setub(200)
    yield from costs(s, pyo.atan(n * s.whole(0, 200) / 99))
    n.setub(4)
    yield partial(solve, s.model)


@remedy("Make that an integer variable")
def _continuous_index(s, x, n):
    x.value, table = 1, s.table([3, 1, 2, 5])
    yield from costs(
        s, table[x], table[n], table[pyo.floor(x)], table[pyo.ceil(x)], interp(x, range(4), table)
    )


@remedy("Write it with land, lor, ~ and counts")
def _unknown_connective(s, x, n):
    class Nand(BooleanExpression):
        PRECEDENCE, args = None, ()

        def __init__(self, args):
            self.args = args

        def nargs(self):
            return 2

        def _to_string(self, values, *_):
            return f"nand{values}"

    a, b = s.add(pyo.BooleanVar()), s.add(pyo.BooleanVar())
    yield from swapped(
        s, *(partial(pyo.LogicalConstraint, expr=e) for e in (Nand((a, b)), ~(a & b)))
    )


@remedy("Write options as name=value")
def _options_as_text(s, x, n):
    solver = pyo.SolverFactory("avp_sla")
    yield from calls(solver.set_options, ["time_limit"], ["time_limit=9"])


@remedy("Bound its nonlinear part through a variable")
def _nonlinear_side(s, x, n):
    y = s.real(0, 30)
    for side in (exp(x) - 5, y - 5):
        next(_pairs(s, (n >= 0, side >= 0)))
        yield partial(apply, "avp.linearize", s.model)
        s.add(pyo.Constraint(expr=y == exp(x)))


@remedy("Add some")
def _no_keys(s, x, n):
    table = s.add(pyo.Param(pyo.Any, mutable=True))
    yield from costs(s, table[n])
    table[2] = 1
    yield partial(solve, s.model)


@remedy("Index it by a finite Set")
def _endless_keys(s, x, n):
    yield from costs(s, *(s.add(pyo.Param(keys, default=1))[n] for keys in (pyo.Any, range(5))))


@remedy("Give it a Set of numbers")
def _domain(s, x, n):
    for x.domain in (
        s.add(pyo.Set(initialize=["low"])),
        s.add(pyo.Set(initialize=[1, 2.5])),
        pyo.Reals,
    ):
        yield from costs(s, x)


@remedy("Keep the denominator from zero by a row")
def _near_zero(s, x, n):
    yield from costs(s, -1 / (x - 1))
    yield from swapped(s, partial(pyo.Constraint, expr=x - 1 >= 0.1))


@remedy("Bound the variables")
def _never_reached(s, x, n):
    for x.ub in (None, 50):
        yield from costs(s, 1 / x)


@remedy("Move its threshold off the tie")
def _tie(s, x, n):
    n.bounds = 100, 110
    yield from costs(s, pyo.ceil(0.07 * n), pyo.ceil(0.07 * n - 0.01))


@remedy("Bound its variables")
def _diverged(s, x, n):
    for x.ub in (None, 50):
        yield from costs(s, -(x**3), solver="avp_smooth")


@remedy("Try other starting values")
def _stuck(s, x, n):
    x.bounds, x.value = (-99, 99), -90
    row = maximum(-1 - (x + 90) ** 2, x - 20) * exp(x / 999) >= 0
    yield partial(solve, s.state(x, row), "avp_smooth")
    yield partial(solve, s.model, "avp_smooth", starts=4)
    x.value = 30
    yield partial(solve, s.model, "avp_smooth")


@remedy("Give its variables values, or bounds")
def _undefined(s, x, n):
    for x.lb, x.value in ((-3, 0), (-3, 1), (0, 0)):
        yield from costs(s, x - pyo.log(x), solver="avp_smooth")


@remedy("Fix it or relax it")
def _integer(s, x, n):
    yield from costs(s, exp(n * x), solver="avp_smooth")
    n.fix(1)
    yield partial(solve, s.model, "avp_smooth")
    n.unfix()
    n.domain = pyo.Reals
    yield partial(solve, s.model, "avp_smooth")


@remedy("Write it with abs, maximum, minimum, Expr_if or a Complementarity")
def _rounding(s, x, n):
    yield from costs(
        s, pyo.floor(x) * exp(x), If(x < 2, 1, If(x < 3, 2, 3)) * exp(x), solver="avp_smooth"
    )


@remedy("discrete choice")
def _choice(s, x, n):
    either = s.add(Disjunction(expr=[[x <= 1.5], [x >= 2.5]]))
    yield from costs(s, exp(x), solver="avp_smooth")
    either.deactivate()
    for disjunct in either.disjuncts:
        disjunct.deactivate()
    s.add(pyo.Constraint(expr=abs(x - 2) >= 0.5))
    yield partial(solve, s.model, "avp_smooth")


@remedy("Correct them")
def _crossed(s, x, n):
    for x.bounds in ((3, 1), (1, 3)):
        yield from costs(s, exp(x), solver="avp_smooth")


@remedy('Use method="global"', "integer variables")
def _integers_by_the_paper(s, x, n):
    yield partial(solve, s.state(abs(n - 1.5)), method="primal_dual")
    yield partial(solve, s.model, method="global")


@remedy('Use method="global"', "conditions with jumps")
def _jumps_by_the_paper(s, x, n):
    yield partial(solve, s.state(If(x >= 2, 0, x)), method="primal_dual")
    yield partial(solve, s.model, method="global")


@remedy("Rescale the most extreme numbers")
def _extreme(s, x, n):
    yield from costs(s, 1e300 * abs(1e300 * x - 2), abs(x - 2))


@remedy("Check its coefficients")
def _no_value(s, x, n):
    x.fix(None)
    yield from costs(s, x + n)
    x.value = 1
    yield partial(solve, s.model)


@remedy("Use finite numbers, or None")
def _row_ends(s, x, n):
    yield from swapped(s, *(partial(pyo.Constraint, expr=(end, x, None)) for end in (math.nan, 1)))
    yield from swapped(s, partial(pyo.Constraint, expr=(None, x, 2)))


@remedy("Use finite ones, or None")
def _ends(s, x, n):
    m = pmo.block()
    m.x = pmo.variable()
    m.cost = pmo.objective(abs(m.x))
    for m.x.lb in (math.nan, 2, None):
        yield partial(solve, m)


@remedy("Deactivate all but one")
def _two_objectives(s, x, n):
    other = s.add(pyo.Objective(expr=n))
    yield from costs(s, x)
    other.deactivate()
    yield partial(solve, s.model)


@remedy("Move it to the model itself")
def _objective_in_a_disjunct(s, x, n):
    s.add(Disjunction(expr=[arm := s.add(Disjunct()), [x >= 2]]))
    arm.cost = pyo.Objective(expr=x)
    yield partial(solve, s.model)
    arm.del_component("cost")
    yield from costs(s, x)


@remedy("Give it some, or deactivate it")
def _no_disjuncts(s, x, n):
    yield from swapped(
        s, partial(Disjunction, expr=[]), partial(Disjunction, expr=[[x >= 2], [n >= 2]])
    )
    next(swapped(s, partial(Disjunction, expr=[])))
    s.model.part.deactivate()
    yield partial(solve, s.model)


@remedy("Activate the disjunct, or fix the indicator")
def _deactivated(s, x, n):
    arm = s.add(Disjunction(expr=[[x >= 2], [n >= 2]])).disjuncts[0]
    arm.deactivate()
    arm.indicator_var.unfix()
    yield partial(solve, s.model)
    arm.indicator_var.fix(False)
    yield partial(solve, s.model)
    arm.activate()
    yield partial(solve, s.model)


@remedy("Move the disjunct beside the disjunction")
def _hidden(s, x, n):
    block = s.add(pyo.Block())
    block.arm = arm = Disjunct()
    s.add(Disjunction(expr=[arm, [x >= 2]]))
    for switch in (block.deactivate, block.activate):
        switch()
        yield partial(solve, s.model)
    block.del_component(arm)
    block.deactivate()
    s.add(arm)
    yield partial(solve, s.model)


@remedy("Fix it to True or False, or unfix it")
def _indicator(s, x, n):
    indicator = s.add(Disjunction(expr=[[x >= 2], [n >= 2]])).disjuncts[0].indicator_var
    for change in (indicator.fix, partial(indicator.fix, True), indicator.unfix):
        change()
        yield partial(solve, s.model)


def _shared(s, x, make):
    spare, arms = s.add(pyo.Block()), s.add(Disjunction(expr=[[x >= 2], [x <= 1.5]])).disjuncts
    spare.part = make(spare)
    spare.deactivate()
    spare.part.activate()
    for arm in arms:
        arm.part = pyo.Reference(spare.part)
    return arms


@remedy("Give each its own copy")
def _references(s, x, n):
    def make(_block):
        return Disjunction(expr=[s.add(Disjunct()), s.add(Disjunct())])

    arms = _shared(s, x, make)
    yield partial(solve, s.model)
    for arm in arms:
        arm.del_component("part")
        arm.part = make(arm)
    yield partial(solve, s.model)


@remedy("Declare it where it must hold")
def _displaced(s, x, n):
    spare, arm = s.add(pyo.Block()), s.add(Disjunction(expr=[[x >= 2], [x <= 1.5]])).disjuncts[0]
    spare.row = pyo.Constraint(expr=abs(x - 2) >= 0.2)
    spare.deactivate()
    arm.row = pyo.Reference(spare.row)
    yield partial(apply, "avp.linearize", s.model)
    arm.del_component("row")
    arm.row = pyo.Constraint(expr=abs(x - 2) >= 0.2)
    yield partial(apply, "avp.linearize", s.model)


def _sets(s, *given):
    return swapped(
        s,
        *(partial(pyo.SOSConstraint, rule=lambda _, own=own: own[:2], sos=own[2]) for own in given),
    )


@remedy("List each once")
def _twice(s, x, n):
    yield from _sets(s, ([x, n, n], [1, 2, 3], 1), ([x, n], [1, 2], 1))


@remedy("so their order is open. Give each its own")
def _weights(s, x, n):
    y = s.real(0, 1)
    yield from _sets(s, ([x, n, y], [1, 1, 2], 2), ([x, n, y], [1, 2, 3], 2))


@remedy("Write each as an SOSConstraint instead")
def _suffix(s, x, n):
    s.model.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    s.model.sosno[x] = s.model.sosno[n] = 1
    yield partial(solve, s.model)
    s.model.del_component("sosno")
    yield from _sets(s, ([x, n], [1, 2], 1))


@remedy("Write each with sos1 or sos2 instead")
def _kernel_suffix(s, x, n):
    m = pmo.block()
    m.x, m.y, m.sosno = pmo.variable(), pmo.variable(), pmo.suffix()
    m.sosno[m.x] = m.sosno[m.y] = 1
    yield partial(solve, m)
    del m.sosno
    m.set = pmo.sos1([m.x, m.y])
    yield partial(solve, m)


def _pairs(s, *pairs):
    return swapped(s, *(partial(Complementarity, expr=own and complements(*own)) for own in pairs))


@remedy("Give it complements(a, b)")
def _no_pair(s, x, n):
    yield from swapped(s, Complementarity)
    s.model.part.set_value(complements(x >= 1, n >= 0))
    yield partial(solve, s.model)


@remedy("Make one of them a mutable Param")
def _two_numbers(s, x, n):
    yield from _pairs(s, (x >= 1, 3 >= 0), (x >= 1, s.parameter(3) >= 0))


@remedy("Use <= or >=")
def _strict(s, x, n):
    yield from _pairs(s, (x > 1, n >= 0), (x >= 1, n >= 0))


@remedy("Solve the model without mpec.nl")
def _marked(s, x, n):
    s.add(Complementarity(expr=complements(x >= 1, x + n >= 2)))
    marked = pyo.TransformationFactory("mpec.nl").create_using(s.model)
    marked.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    yield partial(solve, pyo.TransformationFactory("core.scale_model").create_using(marked))
    yield partial(solve, s.model)


@remedy("Apply network.expand_arcs first")
def _arcs(s, x, n):
    s.add(Arc(ports=[s.add(Port(initialize={"flow": own})) for own in (x, n)]))
    yield partial(solve, s.model)
    apply("network.expand_arcs", s.model)
    yield partial(solve, s.model)


@remedy("Deactivate it, or transform it into constraints")
def _unknown(s, x, n):
    wish = s.add(Wish())
    yield partial(solve, s.model)
    wish.deactivate()
    yield partial(solve, s.model)


@remedy("Call create_instance(data)")
def _abstract(s, x, n):
    yield partial(solve, model := pyo.AbstractModel())
    yield partial(solve, model.create_instance())


def _in_time(s, statement):
    t = s.add(ContinuousSet(bounds=(0, 1)))
    statement(t, s.add(pyo.Var(t, bounds=(0, 1))))
    yield partial(solve, s.model)
    apply("dae.finite_difference", s.model, nfe=2)
    yield partial(solve, s.model)


@remedy("Discretise the model first")
def _derivative(s, x, n):
    yield from _in_time(s, lambda t, y: s.state(0, s.add(DerivativeVar(y))[1] == 1))


@remedy("is not discretised. Discretise the model first")
def _integral(s, x, n):
    yield from _in_time(
        s, lambda t, y: s.state(s.add(Integral(t, wrt=t, rule=lambda _, at: y[at])))
    )


@remedy("Pass Objectives, or expressions")
def _not_objectives(s, x, n):
    goal = s.add(pyo.Objective(expr=x))
    yield from calls(avp.solve_in_order, *((s.model, given) for given in (["c3"], [goal], [x + n])))


@remedy("Pass at least one")
def _no_objectives(s, x, n):
    yield from calls(avp.solve_in_order, (s.model, []), (s.model, [x]))


@remedy("Pass one of its own")
def _of_another_model(s, x, n):
    model = s.state(x)
    yield from calls(avp.solve_in_order, (model.clone(), [model.cost]), (model, [model.cost]))


@remedy("Write it as one, or leave it out")
def _not_a_row(s, x, n):
    logic, row = s.add(pyo.LogicalConstraint(expr=n >= 2)), s.add(pyo.Constraint(expr=n >= 2))
    yield from calls(avp.find_repair, (s.model, [logic]), (s.model, [row]))


@remedy("Activate it in this model and list it")
def _not_active(s, x, n):
    row = s.add(pyo.Constraint(expr=n >= 5))
    for switch in (row.deactivate, row.activate):
        switch()
        yield from calls(avp.find_repair, (s.model, [row]))


@remedy("Call find_conflict to see which")
def _beyond_repair(s, x, n):
    yield from calls(avp.find_repair, (s.state(x, n >= 5, x <= 0), s.model.c3))
    yield from calls(avp.find_conflict, (s.model,))


@remedy("Solve it")
def _feasible(s, x, n):
    yield partial(avp.find_conflict, s.state(x))
    yield partial(solve, s.model)


@remedy("Give tighter bounds to", "raise max_bound, pass sos1=True, or solve with avp_sla")
def _no_safe_bound(s, x, n):
    x.setub(1e7)
    yield partial(apply, "avp.linearize", s.state(-abs(x - 2)))
    yield partial(solve, s.model)
    yield partial(apply, "avp.linearize", s.model.clone(), sos1=True)
    yield partial(apply, "avp.linearize", s.model.clone(), max_bound=1e8)
    x.setub(9)
    yield partial(apply, "avp.linearize", s.model)


@remedy("Give that part a variable of its own")
def _nonlinear_argument(s, x, n):
    yield partial(apply, "avp.linearize", s.state(sum_largest([exp(x), n, 2], 2)))
    s.model.del_component("cost")
    yield partial(
        apply, "avp.linearize", s.state(sum_largest([y := s.real(), n, 2], 2), y == exp(x))
    )


@remedy("State that part in a LogicalConstraint of its own")
def _logic(s, x, n):
    flag, different = s.add(pyo.BooleanVar()), pyo.all_different(n, s.whole(0, 3))
    next(swapped(s, partial(pyo.LogicalConstraint, expr=different & flag)))
    yield partial(apply, "avp.linearize", s.model)
    s.model.del_component("part")
    yield partial(apply, "avp.linearize", s.state(x, different, pyo.land(flag)))


@pytest.mark.parametrize("name", ["avp.sla", "avp.smooth"])
def test_what_a_transformation_cannot_express_it_takes_after_linearize(name):
    s = Sheet()
    x, n = s.real(1, 3), s.whole(0, 3)
    for node in (
        avp.sign(x - 2),
        avp.count_nonzero(x - 2),
        s.table([3, 1, 2, 0])[n],
        kth_largest([x, n, 2], 2),
    ):
        s.model.del_component("cost")
        model = s.state(node + interp(x, [1, 2], [0, 3])).clone()
        with pytest.raises(
            AvpError, match=f"'cost'.*{re.escape(str(node))}. Apply avp.linearize first"
        ):
            apply(name, model)
        assert model.cost.active
        apply("avp.linearize", model)
        apply(name, model)


@remedy("Use avp.smooth")
def _curved_argument(s, x, n):
    yield partial(apply, "avp.sla", s.state(abs(exp(x) - 5)))
    yield partial(apply, "avp.smooth", s.model)


@remedy("Apply it first")
def _not_applied(s, x, n):
    yield partial(avp.undo, s.state(abs(x - 2)))
    apply("avp.smooth", s.model)
    yield partial(avp.undo, s.model)


@remedy("Undo in reverse")
def _order(s, x, n):
    linearize = pyo.TransformationFactory("avp.linearize")
    first, second = linearize.apply_to(s.state(abs(x - 2))), linearize.apply_to(s.model)
    for block in (first, second, first):
        yield partial(avp.undo, s.model, block)


@remedy("Solve the transformed model first")
def _no_point(s, x, n):
    apply("avp.sla", s.state(-abs(x - 2.5)))
    yield from calls(avp.update_sla, [s.model])
    pyo.SolverFactory("highs").solve(s.model)
    yield from calls(avp.update_sla, [s.model])


@remedy("Pass numbers and numeric expressions")
def _not_numeric(s, x, n):
    yield from calls(maximum, (x, "2"), (x, 2), ([x, 2],))


@remedy("Pass one y for each x")
def _lengths(s, x, n):
    yield from calls(interp, (x, [0, 1], [2]), (x, [0, 1], [2, 3]))


@remedy("Pass numbers or parameters")
def _moving_points(s, x, n):
    yield from calls(interp, *((x, [0, end], [2, 3]) for end in (n, 1, s.parameter(1))))


@remedy("Sort the points, and write a step with Expr_if")
def _step(s, x, n):
    yield from calls(interp, (x, [0, 2, 2], [0, 1, 5]))
    yield from costs(s, If(x >= 2, 5, interp(x, [0, 2], [0, 1])))


@remedy("Pass finite ones")
def _infinite(s, x, n):
    yield from calls(sum_largest, ([x, math.inf], 1), ([x, 9], 1))


@remedy("Pass a number or a parameter")
def _moving_rank(s, x, n):
    yield from calls(kth_largest, *(([x, n], k) for k in (n, 2, s.parameter(2))))


@remedy("Pass a whole number from 1 to")
def _rank(s, x, n):
    yield from calls(kth_largest, ([x, n], 3), ([x, n], 2))


@remedy('"avp_smooth") takes this model')
def _to_smooth(s, x, n):
    yield from costs(s, -pyo.atan(x) * If(x >= 2, x, 1))
    yield partial(solve, s.model, "avp_smooth")


@remedy('"avp_sla") takes this model')
def _to_sla(s, x, n):
    yield from costs(s, pyo.ceil(x) * n, solver="avp_smooth")
    yield partial(solve, s.model)


@pytest.fixture
def little_room(monkeypatch):
    """So that a remedy is tried on a small model. `test_limits.py` has the true sizes."""
    monkeypatch.setattr(program_builder, "MOST_COEFFICIENTS", 100)
    monkeypatch.setattr(program_builder, "MOST_AUXILIARIES", 100)


@remedy("would expand", "Give each long factor a variable of its own")
def _long_factors(s, x, n):
    opened, made = sum(s.whole(0, 1) for _ in range(12)), sum(s.real(0, 1) for _ in range(12))
    count, total = s.whole(0, 12), s.real(0, 12)
    s.state(opened + made, count == opened, total == made)
    rows = (partial(pyo.Constraint, expr=e >= 5) for e in (opened * made, count * total))
    yield from swapped(s, *rows)


@remedy("would expand", "Write it as a sum of squares")
def _long_chain(s, x, n):
    links = list(pairwise([x, *(s.real(0, 1) for _ in range(12))]))
    expanded = sum(a * a - 2 * a * b + b * b for a, b in links)
    squares = sum((a - b) ** 2 for a, b in links)
    s.state(-x)
    yield from swapped(s, *(partial(pyo.Constraint, expr=e <= 1) for e in (expanded, squares)))


@remedy("would expand", "Bound its indices more closely, or number its keys")
def _sparse_table(s, x, n):
    i, j = s.whole(0, 11), s.whole(0, 11)
    table = s.table({(k, k): (k - 2) ** 2 for k in range(12)})
    yield from costs(s, table[i, j], s.table([(k - 2) ** 2 for k in range(12)])[i])
    i.setub(5), j.setub(5)
    yield from costs(s, table[i, j])


@remedy("would expand", "Split it into smaller groups, or write it as an assignment with binaries")
def _many_different(s, x, n):
    seats = [s.whole(1, 12) for _ in range(12)]
    s.state(x)
    groups = (seats, seats[:6])
    yield from swapped(
        s, *(partial(pyo.LogicalConstraint, expr=pyo.all_different(group)) for group in groups)
    )
    takes = np.array([[s.whole(0, 1) for _ in seats] for _ in seats])
    yield from swapped(
        s, partial(pyo.Constraint, range(24), rule=lambda _, k: sum([*takes, *takes.T][k]) == 1)
    )


@remedy("would expand", "Lower its level")
def _wide_set(s, x, n):
    weights = s.add(pyo.Var(range(30), bounds=(0, 1)))
    s.state(-sum(weights.values()))
    yield from swapped(s, *(partial(pyo.SOSConstraint, var=weights, sos=k) for k in (15, 2)))


def _message(call):
    try:
        return call()
    except AvpError as error:
        return str(error)


@pytest.mark.parametrize("phrases", CASES, ids=lambda phrases: CASES[phrases].__name__[1:])
def test_the_remedy_works(phrases, request):
    if "would expand" in phrases:
        request.getfixturevalue("little_room")
    s = Sheet()
    messages = [*map(_message, CASES[phrases](s, s.real(1, 3), s.whole(0, 3)))]
    assert all(phrase in str(messages[0]) for phrase in phrases), messages[0]
    assert messages[1:] == [None] * max(len(messages) - 1, 1)


def test_a_refusal_does_not_send_a_model_to_a_solver_that_refuses_it():
    makers = (
        lambda s, x, n: [pyo.atan(x) * n],
        lambda s, x, n: [pyo.acosh(x - 2)],
        lambda s, x, n: [pyo.floor(pyo.atan(x))],
        lambda s, x, n: [pyo.atan(x), pyo.lor(x <= 1.5, x >= 2.5)],
        lambda s, x, n: [pyo.atan(x) + avp.count_nonzero(x - 2)],
    )
    for make in makers:
        s = Sheet()
        model = s.state(*make(s, s.real(1, 3), s.whole(0, 3)))
        for solver in ("avp_sla", "avp_smooth"):
            message = _message(partial(solve, model, solver))
            assert "cannot be handled" in message and "avp_s" not in message, message


def test_each_remedy_in_the_source_has_a_case():
    tested = " ".join((ROOT / "tests/modeling/test_advice.py").read_text().split())
    files = [
        *(ROOT / "pyomo_avp/modeling").rglob("*.py"),
        *(ROOT / "pyomo_avp/driver").glob("*.py"),
        ROOT / "pyomo_avp/methods/smooth/obstacles.py",
    ]
    missing = []
    for path in files:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.Constant)
                and isinstance(node.value, str)
                and id(node) not in docstrings
            ):
                starts = re.findall(
                    rf"(?:^|\. )((?:{_VERBS})(?: [\w.<=>]*[\w=]){{1,3}})", node.value
                )
                missing += [f"{path.name}: {start}" for start in starts if start not in tested]
    assert not missing, missing
