"""Nonconvex models with a convex quadratic part, beside SCIP with SOS1 pairs."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.mpec import Complementarity

from ..contenders import GAP, Run, geometric_mean, ours_on_model, timed
from ..models import problems
from ..models.families import dot
from ..models.modellers import Native


def by_scip(model, time_limit):
    """Each abs is an SOS1 pair, and each square has a variable and an epigraph of its own."""
    from pyscipopt import Model, quicksum, sqrt

    scip, known = Model(), {}
    scip.hideOutput()
    scip.setParams({"limits/gap": GAP, "limits/absgap": GAP, "limits/time": time_limit})

    def equal_to(expression, lower=None):
        scip.addCons((variable := scip.addVar(lb=lower)) == expression)
        return variable

    def translate(node):
        if not pyo.is_potentially_variable(node):
            return pyo.value(node)
        if node.is_variable_type():
            return scip.addVar(lb=node.lb, ub=node.ub, vtype="I" if node.is_integer() else "C")
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt":
            return sqrt(
                quicksum(equal_to(read(square.args[0])) ** 2 for square in node.args[0].args)
            )
        parts = list(map(read, node.args))
        if isinstance(node, nodes.AbsExpression):
            plus, minus = scip.addVar(), scip.addVar()
            scip.addCons(plus - minus == parts[0])
            scip.addConsSOS1([plus, minus])
            return plus + minus
        if isinstance(node, nodes.PowExpression):
            scip.addCons(equal_to(parts[0]) ** 2 <= (square := scip.addVar()))
            return square
        return (
            quicksum(parts)
            if isinstance(node, nodes.SumExpression)
            else node._apply_operation(parts)
        )

    def read(node):
        if id(node) not in known:
            known[id(node)] = node, translate(node)
        return known[id(node)][1]

    for row in model.component_data_objects(pyo.Constraint, active=True):
        for way, end in ((1, row.ub), (-1, row.lb)):
            if end is not None:
                scip.addCons(way * read(row.body) <= way * end)
    for pair in model.component_data_objects(Complementarity):
        scip.addConsSOS1([equal_to(read(side.args[1]), 0) for side in pair._args])
    scip.addCons(read(model.cost.expr) <= scip.addVar(lb=None, obj=1))
    seconds, _ = timed(scip.optimize)
    value = scip.getObjVal() if scip.getNSols() else None
    return Run(seconds, scip.getStatus() in ("optimal", "gaplimit"), value, scip.getNNodes())


def random_model(rng):
    """A few variables, with squares, norms and abs of either sign, in the objective and rows."""
    b = Native()
    x = [
        b.var(-3, 3, pyo.Integers if rng.random() < 0.2 else pyo.Reals)
        for _ in range(rng.integers(2, 5))
    ]

    def line():
        return dot(rng.normal(size=len(x)), x) + float(rng.normal())

    def mixed():
        squares = sum(line() ** 2 for _ in range(rng.integers(2, 4)))
        curve = [0, squares, pyo.sqrt(squares)][rng.integers(3)]
        return (
            curve + line() + sum(float(rng.normal()) * abs(line()) for _ in range(rng.integers(3)))
        )

    for _ in range(rng.integers(1, 3)):
        b.require(mixed() <= float(rng.uniform(0, 4)))
    return b.minimize(mixed())


def deviations(rng, weights=6, returns=25):
    b = Native()
    w = [b.var(-1, 1) for _ in range(weights)]
    b.require(sum(w) == 1)
    gains = [dot(row, w) for row in rng.normal(size=(returns, weights))]
    return b.minimize(sum(gain**2 - 2 * abs(gain) for gain in gains))


def _portfolio(rng, assets, rule):
    b = Native()
    w = [b.var(-0.5, 0.5) for _ in range(assets)]
    b.require(sum(w) == 1)
    rule(b, w)
    risk = sum(dot(row, w) ** 2 for row in rng.normal(size=(4, assets)))
    risk += sum(float(rng.uniform(0.5, 2)) * weight**2 for weight in w)
    return b.minimize(risk - dot(rng.normal(0.5, 0.3, assets), w))


def gross_exposure(rng, assets=25):
    return _portfolio(rng, assets, lambda b, w: b.require(sum(map(abs, w)) == 3))


def least_position(rng, assets=20):
    return _portfolio(rng, assets, lambda b, w: [b.require(abs(weight) >= 0.08) for weight in w])


def _lpccs(settings):
    for instance in list(problems.yu2018(settings.data))[:2]:
        model = instance.model()
        model.cost.expr += sum(0.1 * z**2 for z in model.z.values())
        yield model


def trees(settings):
    cap = 5 if settings.quick else 20
    groups = {
        f"`{family.__name__}`": [family(np.random.default_rng(seed)) for seed in settings.seeds(3)]
        for family in (deviations, gross_exposure, least_position)
    }
    for name, models in (
        groups | ({"yu2018 with squares": _lpccs(settings)} if settings.data else {})
    ).items():
        races = [(ours_on_model(model, time_limit=cap), by_scip(model, cap)) for model in models]
        settings.progress(f"{name}: {races}")
        assert all(
            np.isclose(a.value, b.value, 1e-4, 1e-4) for a, b in races if a.proved and b.proved
        )
        ours, peer = (geometric_mean([race[side].seconds for race in races]) for side in (0, 1))
        proved = " against ".join(str(sum(race[side].proved for race in races)) for side in (0, 1))
        yield (
            name,
            "SCIP",
            f"{peer / ours:.1f}× ({ours:.2f} s against {peer:.2f} s); proved {proved}",
        )
