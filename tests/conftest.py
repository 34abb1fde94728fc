import pytest

from pyomo_avp.kernel import runtime
from pyomo_avp.methods.tighten import cuts
from pyomo_avp.methods.tree import parts, rounds, stages


@pytest.fixture
def compiled():
    runtime.warm_up()


@pytest.fixture
def every_technique(monkeypatch):
    """Rounds of a node or so, and none of the waiting that a small problem would never outlast."""
    for module, names, value in (
        (rounds, ["_FIRST_ROUND"], 2000),
        (rounds, ["_LONGEST_ROUND"], 100_000),
        (rounds, ["_WORK_BEFORE_THREADS", "_WORK_BEFORE_PROPAGATION"], 0),
        (rounds, ["_WORK_BEFORE_NEIGHBOURHOODS"], 0),
        (stages, ["_WORK_BEFORE_SLA", "_WORK_BEFORE_TIGHTENING", "_TIGHTENING_PER_CELL"], 1),
        (stages, ["_WORK_BEFORE_RESTARTS"], 20_000),
        (stages, ["_WORK_BEFORE_MILP"], 10_000),
        (stages, ["_NARROW_GAP"], 0),
        (cuts, ["_WORTHWHILE"], -1e9),
        (parts, ["_FEWEST_CHOICES"], 0),
    ):
        for name in names:
            monkeypatch.setattr(module, name, value)
