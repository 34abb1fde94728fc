"""An enclosure holds every value that a sample of its interval gives."""

import numpy as np
import pytest

from pyomo_avp.core.interval_arithmetic import Enclosure

POWERS = -3, -2, -1, 2, 3, 8
FUNCTIONS = {
    "sin": (lambda e: e.sine(), np.sin),
    "cos": (lambda e: e.sine(1), np.cos),
    "-sin": (lambda e: e.sine(2), lambda t: -np.sin(t)),
    "exp": (lambda e: e.rising(np.exp), np.exp),
    "product": (lambda e: e * (-e).plus(0.7), lambda t: t * (0.7 - t)),
    "root": (lambda e: e.nonnegative().power(0.6), lambda t: np.maximum(t, 0) ** 0.6),
} | {f"power {p}": (lambda e, p=p: e.power(p), lambda t, p=p: t**p) for p in POWERS}


@pytest.mark.parametrize("name", FUNCTIONS)
@np.errstate(all="ignore")
def test_it_holds_a_sample_in_longer_floats(name):
    random, (enclose, evaluate) = np.random.default_rng(0), FUNCTIONS[name]
    middle, radius = random.normal(size=(2, 2000)) * 10 ** random.uniform(-6, 9, (2, 2000))
    lower, upper = middle - abs(radius), middle + abs(radius)
    lower[:100], upper[:100] = 0, abs(radius[:100])
    lower[100:200], upper[100:200] = -abs(radius[100:200]), 0
    sample = np.clip(np.linspace(lower, upper, 101, dtype=np.longdouble), lower, upper)
    found, values = enclose(Enclosure(lower, upper)), evaluate(sample)
    is_held = (found.lower <= values) & (values <= found.upper)
    assert (is_held | (sample == 0) | (abs(values) < 1e-300)).all()
    is_narrow = abs(radius) < 1e-9 * np.minimum(abs(middle), 1e3)
    is_narrow &= (lower * upper > 0) & np.isfinite(found.upper)
    widths = (found.upper - found.lower) / (1 + abs(found.upper))
    assert (widths[is_narrow] < 1e-5).all()
