"""Pyomo's own solver tests, imported from the installed Pyomo and run on our classes.

Pyomo expands each test over fixed lists of solvers. The function behind an expansion takes the
solver's name and class, so it can be called with ours.
"""

import inspect
import re
import unittest

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as suite
from pyomo.solvers.tests.models import LP_piecewise, SOS1_simple, SOS2_simple

import pyomo_avp  # noqa: F401

NOT_APPLICABLE = {
    "test_external_function": "an external nonlinear function",
    "test_node_limit": "it passes an option of HiGHS by name",
    "test_presolve_with_zero_coef": "it tests the presolve of the NL writer",
}


def cases():
    for group in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        functions = {}
        for name, expansion in vars(group).items():
            if re.match(r"test_.*_\d+_", name):
                function = inspect.getclosurevars(expansion).nonlocals["func"]
                functions[function.__name__] = function
        yield from ((group, function) for function in functions.values())


CASES = [case for case in cases() if case[1].__name__ not in NOT_APPLICABLE]


def test_the_suite_was_found():
    assert len(CASES) >= 40


@pytest.mark.parametrize(
    ("group", "function"), CASES, ids=[f"{g.__name__}.{f.__name__}" for g, f in CASES]
)
def test_pyomo_case(group, function, monkeypatch):
    ours = ("avp_sla", type(SolverFactory("avp_sla")))
    monkeypatch.setattr(suite, "dual_solvers", [ours])  # switches on the checks of the duals
    legacy_factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: legacy_factory(name.removesuffix("_v2")))
    extra = [False] if "use_presolve" in inspect.signature(function).parameters else []
    try:
        function(group(), *ours, *extra)
    except unittest.SkipTest as skipped:
        pytest.fail(f"Pyomo skipped it: {skipped}")


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (SOS1_simple.SOS1_simple, 4),
        (SOS1_simple.SOS1_simple_kernel, 4),
        (SOS2_simple.SOS2_simple, 0),
        (SOS2_simple.SOS2_simple_kernel, 0),
        (LP_piecewise.LP_piecewise, 0.5),
    ],
)
def test_pyomos_sos_models(model, value):
    case = model()
    case.generate_model()
    case.warmstart_model()
    case.solve("avp_sla", "python", {}, {}, symbolic_labels=True, load_solutions=True)
    assert pyo.value(case.model.obj) == pytest.approx(value)
