"""Random models that mix every construct, and their answers by enumerating pieces."""

import math

import numpy as np
import pyomo.environ as pyo
from nested import ONE, N, NestedCase
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.gdp import Disjunct, Disjunction

GAP = 1e-5
NEVER = -ONE  # as a row, which must be nonnegative


class MixedCase(NestedCase):
    """`only` names the statements that may appear, and `terms` the kinds of term."""

    STATEMENTS = "disjunction", "sos", "product_row", "piecewise"
    TERMS = "plain", "condition", "condition", "product", "root", "simplices"

    def __init__(self, seed, *, bounded=False, only=STATEMENTS, terms=TERMS, plain_disjuncts=False):
        self._plain = plain_disjuncts  # with nothing in them that Pyomo cannot transform
        self._kinds, self._binaries, self.checks = terms, [], []
        super().__init__(seed, bounded=bounded, depth=2)
        for _ in range(self._random.integers(0, 3) if only else 0):
            if math.prod(map(len, self._options)) <= 48:
                self._rows.append(getattr(self, f"_{self._random.choice(only)}")(self.model))

    def _option(self, count):
        self._options.append(range(count))
        return len(self._options) - 1

    def _attach(self, block, component):
        block.add_component(f"part{len(list(block.component_objects()))}", component)
        return component

    def _binary(self):
        """A binary variable, and the number of its choice."""
        if len(self._binaries) < 2 and (not self._binaries or self._random.random() < 0.4):
            self._binaries.append(
                (self._attach(self.model, pyo.Var(domain=pyo.Binary)), self._option(2))
            )
        return self._binaries[self._random.integers(len(self._binaries))]

    def _varying(self, depth):
        expression, piece = self._expression(depth)
        j = self._random.integers(N)
        return expression + 3 * self.model.x[j], lambda *state: piece(*state) + 3 * np.eye(N + 1)[j]

    def _term(self, depth):
        kind = self._random.choice(self._kinds)
        if kind == "plain":
            return super()._term(depth)
        self._made.append(getattr(self, f"_{kind}")(depth - 1))
        return self._made[-1]

    def _condition(self, depth):
        (e, g), (a, then), (b, otherwise) = self._varying(depth), *map(self._expression, (depth, 0))
        written, cases = [
            (e >= 0, lambda g: [[g], [-g - GAP * ONE]]),
            (e < 0, lambda g: [[-g - GAP * ONE], [g]]),
            (e == 0, lambda g: [[g, -g], [g - GAP * ONE], [-g - GAP * ONE]]),
            (
                pyo.inequality(0, e, 2),
                lambda g: [[g, 2 * ONE - g], [g - (2 + GAP) * ONE], [-g - GAP * ONE]],
            ),
        ][self._random.integers(4)]
        number = self._option(len(cases(ONE)))

        def piece(choices, rows):
            rows += cases(g(choices, rows))[choices[number]]
            return (then(choices, rows), otherwise(choices, rows))[choices[number] > 0]

        return pyo.Expr_if(written, a, b), piece

    def _product(self, depth):
        (z, number), (e, inner), shift = (
            self._binary(),
            self._varying(depth),
            self._random.integers(2),
        )
        factor = 1 - 3 * z if shift else z
        return (
            factor * e,
            lambda c, rows: (1 - 3 * c[number] if shift else c[number]) * inner(c, rows),
        )

    def _root(self, depth):
        (e, inner), number = self._varying(depth), self._option(2)

        def piece(choices, rows):
            rows.append((1 - 2 * choices[number]) * inner(choices, rows))
            return rows[-1]

        return pyo.sqrt(e**2) if self._random.integers(2) else (e**2) ** 0.5, piece

    def _curve(self, inner):
        """Breakpoints, values, and the function through them as a piece."""
        points, values = [-9, -1, 1, 7], self._random.integers(-4, 5, 4).tolist()
        number = self._option(3)

        def piece(choices, rows):
            i, e = choices[number], inner(choices, rows)
            rows += [e - points[i] * ONE, points[i + 1] * ONE - e]
            slope = (values[i + 1] - values[i]) / (points[i + 1] - points[i])
            return values[i] * ONE + slope * rows[-2]

        return points, values, piece

    def _simplices(self, depth):
        e, inner = self._varying(depth)
        points, values, piece = self._curve(inner)
        function = PiecewiseLinearFunction(tabular_data=dict(zip(points, values)))
        self._rows.append(lambda *state: piece(*state) * 0)  # its domain holds, used or not
        self.checks.append(lambda: points[0] <= pyo.value(e) <= points[-1])
        return self._attach(self.model, function)(e), piece

    def _auxiliary(self, block, **keywords):
        """A variable that equals an expression."""
        (e, piece), variable = self._varying(0), self._attach(self.model, pyo.Var(**keywords))
        self._attach(block, pyo.Constraint(expr=variable == e))
        return variable, piece

    def _piecewise(self, block):
        x, inner = self._auxiliary(block, bounds=(-9, 7))
        (points, values, curve), (y, level) = self._curve(inner), self._auxiliary(block)
        self._attach(block, pyo.Piecewise(y, x, pw_pts=points, f_rule=values, pw_constr_type="EQ"))

        def hold(choices, rows):
            rows.append(curve(choices, rows) - level(choices, rows))
            return -rows[-1]

        return hold

    def _sos(self, block):
        level, weights = int(self._random.integers(1, 3)), self._random.permutation(3) - 1
        variables, pieces = zip(*(self._auxiliary(block) for _ in range(3)))
        rule = (list(variables), (weights + 2).tolist())
        self._attach(block, pyo.SOSConstraint(rule=lambda _: rule, sos=level))
        number = self._option(4 - level)

        def hold(choices, rows):
            for piece, place in zip(pieces, weights + 1):
                value = piece(choices, rows)
                rows += [] if 0 <= place - choices[number] < level else [value, -value]
            return ONE

        def check():
            places = [p for v, p in zip(variables, weights) if abs(v.value) > 1e-6]
            return not places or max(places) - min(places) < level

        self.checks.append(lambda: not _is_on(block) or check())
        return hold

    def _product_row(self, block):
        (a, first), (b, second), sense = (
            self._varying(1),
            self._varying(0),
            self._random.integers(3),
        )
        self._attach(block, pyo.Constraint(expr=[a * b == 0, a * b >= 0, a * b <= 0][sense]))
        number = self._option(2)

        def hold(choices, rows):
            e, f, way = first(choices, rows), second(choices, rows), 1 - 2 * choices[number]
            zero = (e, f)[choices[number]]
            rows += [[zero, -zero], [way * e, way * f], [way * e, -way * f]][sense]
            return ONE

        return hold

    def _row(self, block):
        e, piece = self._varying(1)
        self._attach(block, pyo.Constraint(expr=e >= 0))
        return piece

    def _disjunction(self, block):
        """What a term or a function needs holds everywhere, and the rest only in its disjunct."""
        random, xor = self._random, bool(self._random.integers(2)) or self._plain
        disjuncts, inside = [self._attach(block, Disjunct()) for _ in range(2)], []
        for disjunct in disjuncts:
            kinds = ["row"] * 4 + ["product_row"] + ["sos"] * (not self._plain)
            kinds += ["disjunction"] * (block is self.model)
            inside.append(getattr(self, f"_{random.choice(kinds)}")(disjunct))
        self._attach(block, Disjunction(expr=disjuncts, xor=xor))
        number, linked = self._option(2), random.random() < 0.4 and not self._plain
        if linked:  # z implies the first disjunct
            z, binary = self._binary()
            boolean = self._attach(block, pyo.BooleanVar())
            self._attach(block, pyo.Constraint(expr=pyo.count_if(boolean) >= z))
            self._attach(
                block, pyo.LogicalConstraint(expr=boolean.implies(disjuncts[0].indicator_var))
            )

        def hold(choices, rows):
            if linked and choices[binary] and choices[number]:
                return NEVER
            return inside[choices[number]](choices, rows)

        def check():
            return sum(d.indicator_var.value for d in disjuncts) in ((1,) if xor else (1, 2))

        self.checks.append(lambda: not _is_on(block) or check())
        return hold

    def _pieces(self, choices):
        cost, rows = super()._pieces(choices)
        for _, piece in self._made:
            piece(choices, rows)
        return cost, rows

    def _is_complementary(self):
        if not hasattr(self.model, "condition"):
            return True
        first, second = self.model.condition._args
        if len(first.args) == 3:
            e, f = pyo.value(first.args[1]), pyo.value(second)
            return abs(e - np.clip(e - f, -1, 2)) <= 1e-6
        return abs(min(pyo.value(side.args[1]) for side in (first, second))) <= 1e-6

    def holds(self):
        """Whether Pyomo finds the loaded point feasible."""
        places = {"active": True, "descend_into": (pyo.Block, Disjunct)}
        rows, logic = (
            [
                c
                for c in self.model.component_data_objects(kind, **places)
                if _is_on(c.parent_block())
            ]
            for kind in (pyo.Constraint, pyo.LogicalConstraint)
        )
        return (
            all(min(row.lslack(), row.uslack()) >= -1e-6 for row in rows)
            and all(pyo.value(proposition.expr) for proposition in logic)
            and all(check() for check in self.checks)
            and self._is_complementary()
        )


def _is_on(block):
    taken = block is None or block.ctype is not Disjunct or block.indicator_var.value
    return taken and (block is None or _is_on(block.parent_block()))
