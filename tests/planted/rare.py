"""The constructs and spellings that few models have."""

from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from support import evaluating_pieces

from .exact import Exact
from .models import LINEAR, Planted
from .terms import TERMS

_RARE = "long_sos", "stepped", "referenced", "switched_off", "squared_kink", "zero"
# The BIGM representations are left out: their rows admit points off the curve.
_WITH_STEPS = "SOS2", "SOS2", "CC", "DCC", "INC", "LOG", "DLOG"


class PlantedRarities(Planted):
    def __init__(self, seed):
        super().__init__(
            seed,
            statements=(*LINEAR[3:], *_RARE, *_RARE, "stepped"),
            terms=(*TERMS, *["jump"] * 5),
            free=seed % 10 == 1,
        )

    def _zero(self, block, holds):
        """A variable at zero, with a bound or a side that Python has worked out as a + b − c."""
        a, b = (self.decimal(0, self.random.choice([3, 300])) for _ in "ab")
        dust, upper = Fraction(abs(float(a) + float(b) - float(a + b))), self.decimal(0, 3)
        as_row = self.chance(0.5)
        x = self.new_variable(Fraction(0), None if as_row else dust, upper)
        if as_row:
            self._require(self.model, x, dust, None)
        self.variables.append((x, Fraction(1), 0))
        self._pressed.append(x)
        self._require(block, x * self.linear(), Fraction(0), Fraction(0))

    def _long_sos(self, block, holds):
        self._sos(block, holds, longer=2)

    def _referenced(self, block, holds):
        """A row of a deactivated block, which counts only where it is referred to."""
        spare = self.attach(pyo.Block())
        self._row(spare, holds)
        _, miss, size = self.checks.pop()
        self._check(block, miss, size)
        spare.deactivate()
        row = next(spare.component_objects(pyo.Constraint))
        self.attach(pyo.Reference(row), block)

    def _switched_off(self, block, holds):
        e, spare = self.expression(1), self.attach(pyo.Block(), block)
        row = self._require(spare, e, e.value + 1, None)
        self.checks.pop()
        self.random.choice([spare, row]).deactivate()

    def _squared_kink(self, block, holds):
        self._pressed.append(abs(self.near_zero(0)).squared())

    def _stepped(self, block, holds):
        """A `Piecewise` often with a vertical piece, or as a bound on y."""
        e, way = self.linear(), self.random.choice((*_WITH_STEPS, "MC"))
        runs = [self.decimal(0, 2) for _ in range(4)]
        rises = [run * self.decimal() for run in runs]
        if way in _WITH_STEPS:
            runs[self.random.choice([1, 2])] = Fraction(0)
        piece, share = self.random.randrange(4), self.random.choice([0, 1, Fraction(3, 10)])
        points = list(accumulate(runs, initial=e.value - sum(runs[:piece]) - share * runs[piece]))
        heights = list(accumulate(rises, initial=self.decimal()))
        above, kind = self.random.choice([(0, "EQ"), (0, "EQ"), (1, "LB"), (-1, "UB")])
        height = heights[piece] + share * rises[piece] + above * self.slack()
        x = self.new_variable(e.value, points[0], points[-1])
        y = self.new_variable(height, min(heights) - 2, max(heights) + 2)
        self._require(block, x - e, Fraction(0), Fraction(0))
        points, heights = list(map(float, points)), list(map(float, heights))
        curve = pyo.Piecewise(
            y.written, x.written, pw_pts=points, f_rule=heights, pw_constr_type=kind, pw_repn=way,
            force_pw=True, warning_tol=-1.0,
        )  # fmt: skip
        self.attach(curve, block)
        self.is_traceable &= way == "SOS2"
        if way == "SOS2":
            weights = [(1 - share) * (i == piece) + share * (i == piece + 1) for i in range(5)]
            self.values.update(zip(curve.SOS2_y.values(), weights))
        self._pressed.append(y * self.decimal())

        def miss_of(ends, levels):
            at = np.clip(x.written.value, *ends)
            low, high = sorted(levels) if ends[0] == ends[1] else [np.interp(at, ends, levels)] * 2
            under, over = low - y.written.value, y.written.value - high
            return max(abs(at - x.written.value), under * (above >= 0), over * (above <= 0))

        self._check(
            block, lambda: min(map(miss_of, pairwise(points), pairwise(heights))) / 20, e.size
        )

    def _jump(self, depth):
        """Two pieces that disagree where they meet. There the first that is listed counts."""
        e, side = self.expression(depth), self.random.choice([1, -1])
        with evaluating_pieces():
            may_meet = pyo.value(e.written, exception=False) == float(e.value)
        edge = e.value + side * self.slack(0.6 * may_meet)
        # Far from zero, the debug solution's own rounding may put it in the other piece.
        self.is_traceable &= edge != e.value or e.size < 1e6
        lines = [(self.decimal(), self.decimal()) for _ in "ab"]
        ends = edge - 3 * side, edge + 3 * side
        order = (1, 0) if edge != e.value and self.chance(0.5) else (0, 1)

        def line(slope, level):
            return lambda s: float(slope) * (s - float(edge)) + float(level)

        function = PiecewiseLinearFunction(
            simplices=[sorted([(float(edge),), (float(ends[k]),)]) for k in order],
            linear_functions=[line(*lines[k]) for k in order],
        )
        slope, level = lines[0]
        value = slope * (e.value - edge) + level
        return Exact(self.attach(function)(e.written), value, 20 + 3 * e.size)
