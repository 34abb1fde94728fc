"""Random models of nested abs, maximum and minimum, and their answers by enumerating pieces."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from oracle import free_lp
from pyomo.mpec import Complementarity, complements

from pyomo_avp import maximum, minimum

N = 2  # variables; an affine function is N coefficients and a constant
ONE = np.eye(N + 1)[N]


class NestedCase:
    """Each expression is built twice: in Pyomo, and as a function from choices to a piece."""

    def __init__(self, seed, *, bounded=False, depth=3):
        self._random = random = np.random.default_rng(seed)
        self.model = model = pyo.ConcreteModel()
        self._options, self._made, self._rows = [], [], []
        model.x = pyo.Var(range(N))
        for j in range(N):
            for way, limit in ((1, -random.integers(0, 4)), (-1, random.integers(0, 4))):
                if bounded or random.random() < 0.6:
                    (model.x[j].setlb if way > 0 else model.x[j].setub)(int(limit))
                    self._require(lambda *_, j=j: np.eye(N + 1)[j], way, limit)
        expression, self._objective = self._expression(depth)
        self.sense = int(random.choice([1, -1]))
        model.cost = pyo.Objective(expr=expression, sense=self.sense)
        model.rows = pyo.ConstraintList()
        for _ in range(random.integers(0, 3)):
            expression, piece = self._expression(depth - 1)
            low = int(random.integers(-3, 3))
            ends = [(low, None), (None, low), (low, low), (low, low + 2)][random.integers(4)]
            model.rows.add((ends[0], expression, ends[1]))
            for way, limit in zip((1, -1), ends):
                if limit is not None:
                    self._require(piece, way, limit)
        if random.random() < 0.3:
            self._add_complementarity()

    def _require(self, piece, way, limit):
        self._rows.append(lambda *state: way * (piece(*state) - limit * ONE))

    def _add_complementarity(self):
        (a, first), (b, second) = self._expression(1), self._expression(1)
        boxed = self._random.random() < 0.5
        sides = (pyo.inequality(-1, a, 2), b) if boxed else (a >= 0, b >= 0)
        self.model.condition = Complementarity(expr=complements(*sides))
        number = len(self._options)
        self._options.append(range(2 + boxed))

        def hold(choices, rows):
            e, f = first(choices, rows), second(choices, rows)
            low, high = e + ONE, 2 * ONE - e
            cases = [[low, -low, f], [high, -high, -f], [low, high, f, -f]]
            rows += (cases if boxed else [[e, -e, f], [f, -f, e]])[choices[number]]
            return ONE

        self._rows.append(hold)

    def _expression(self, depth):
        random, x = self._random, self.model.x
        affine = random.integers(-2, 3, N + 1) * (random.random(N + 1) < 0.7)
        expression = sum(int(affine[j]) * x[j] for j in range(N)) + int(affine[N])
        parts = []
        for _ in range(random.integers(0, 3) if depth else 0):
            if self._made and random.random() < 0.2:
                term = self._made[random.integers(len(self._made))]
            elif math.prod(map(len, self._options)) < 8:
                term = self._term(depth)
            else:
                continue
            parts.append((int(random.choice([-2, -1, 1, 1, 2])), *term))
        expression += sum(weight * node for weight, node, _ in parts)
        return expression, lambda *state: affine + sum(w * piece(*state) for w, _, piece in parts)

    def _term(self, depth):
        kind = self._random.choice(["abs", "abs", "max", "min"])
        count = 1 if kind == "abs" else int(self._random.integers(2, 5))
        number = len(self._options)
        self._options.append(range(max(count, 2)))
        nodes, pieces = zip(*(self._expression(depth - 1) for _ in range(count)))
        way = -1 if kind == "min" else 1

        def piece(choices, rows):
            values = [inner(choices, rows) for inner in pieces]
            values += [-values[0]] * (count == 1)
            rows += [way * (values[choices[number]] - other) for other in values]
            return values[choices[number]]

        self._made.append(({"abs": abs, "max": maximum, "min": minimum}[kind](*nodes), piece))
        return self._made[-1]

    def _pieces(self, choices):
        rows = []
        cost = self.sense * self._objective(choices, rows)
        rows += [row(choices, rows) for row in self._rows]
        return cost, rows

    def answer(self):
        """Of the model as a minimisation."""
        best = math.inf
        for choices in itertools.product(*self._options):
            cost, rows = self._pieces(choices)
            distinct = {tuple(row) for row in rows if row[:N].any() or row[N] < 0}
            value = free_lp(cost[:N], [(np.array(row[:N]), -row[N]) for row in distinct])
            best = min(best, value + cost[N])
        return best
