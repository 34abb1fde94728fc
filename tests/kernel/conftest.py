import pytest

from pyomo_avp.kernel import runtime


@pytest.fixture
def compiled():
    runtime.warm_up()
