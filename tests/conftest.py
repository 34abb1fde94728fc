import pytest

from pyomo_avp.kernel.build import runtime
from pyomo_avp.kernel.lp import state
from pyomo_avp.methods.bounds import cutting
from pyomo_avp.methods.points import neighbourhoods
from pyomo_avp.methods.search import roster, scheduler
from pyomo_avp.methods.tree import parts, pool, tree
from pyomo_avp.methods.windows import order, ordering, solving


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
        (solving, ["_FIRST_SIZE", "_LARGEST_SIZE"], 1.0),
    ):
        for name in names:
            monkeypatch.setattr(module, name, value)
