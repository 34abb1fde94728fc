import gc

import pytest

from pyomo_avp.kernel.build import cache, runtime
from pyomo_avp.kernel.lp import lp_state as state
from pyomo_avp.methods import roster
from pyomo_avp.methods.bounds import cutting
from pyomo_avp.methods.milp import trust
from pyomo_avp.methods.order import order
from pyomo_avp.methods.search import scheduler
from pyomo_avp.methods.subproblems import neighbourhoods, parts
from pyomo_avp.methods.tree import pool, tree
from pyomo_avp.methods.windows import ordering, sizing

# These hardly use the kernel, so on a new install they run while it is compiled.
_FIRST = (
    "core/", "dat/", "engines/", "forms/", "driver/test_guest", "driver/test_many", "test_cli",
    "test_promises", "methods/test_paper", "kernel/test_cold", "modeling/test_nonlinear",
    "modeling/test_pyomo", "modeling/test_transformations", "modeling/test_advice",
)  # fmt: skip


def pytest_sessionstart(session):
    folder = cache.folder()
    if hasattr(session.config, "workerinput") or folder is None or cache.is_ready(folder):
        return
    if cache.claim(folder):
        session.compiler = cache.build_in_background(folder)


def pytest_collection_modifyitems(items):
    first = tuple(f"tests/{start}" for start in _FIRST)
    items.sort(key=lambda own: ("compiled" in own.fixturenames, not own.nodeid.startswith(first)))
    gc.freeze()  # or each collection walks all that has been imported


@pytest.fixture
def compiled():
    runtime.warm_up()


@pytest.fixture
def every_technique(monkeypatch):
    """Slices of a node or so, and none of the waiting that a small problem would never outlast."""
    for worker in roster.GLOBAL:
        monkeypatch.setattr(worker, "delay", 0.0)
        monkeypatch.setattr(worker, "least_share", 1.0)
    for module, names, value in (
        (scheduler, ["_SHORTEST_SLICE"], 2000),
        (scheduler, ["_LONGEST_SLICE"], 100_000),
        (scheduler, ["_WORK_BEFORE_THREADS", "_WORTH_A_THREAD"], 0),
        (tree, ["_WORK_BEFORE_CUTOFF_ROW"], 0),
        (state, ["_FEWEST_SPARE_ROWS"], 2),
        (state, ["_TALL"], 1),
        (pool, ["_MOST_DOMAIN_ENDS"], 60),
        (neighbourhoods, ["_ALWAYS_WHOLE"], 0),
        (cutting, ["_WORTHWHILE"], -1e9),
        (parts, ["_FEWEST_CHOICES"], 0),
        (ordering, ["_FEWEST_CHOICES"], 0),
        (order, ["_FEWEST_LEVELS"], 0),
        (sizing, ["_FIRST_SIZE", "_LARGEST_SIZE"], 1.0),
    ):
        for name in names:
            monkeypatch.setattr(module, name, value)


@pytest.fixture
def highs_alone(monkeypatch):
    """Usually the checked tree ends first, and hides what HiGHS would have been believed for."""
    monkeypatch.setattr(roster, "GLOBAL", (roster.Relaxation, roster.Milp))
    monkeypatch.setattr(trust, "_NODES_IF_SMALL", 0)
    monkeypatch.setattr(trust, "_NODES_IF_ILL_CONDITIONED", 0)
