"""Small nonlinear MPECs with known optima. They go by their names in Leyffer's MacMPEC.

The two Cournot markets are from Facchinei, Jiang and Qi (1999). Each function fills a model in, and
returns its optimum.
"""

import pyomo.environ as pyo
from pyomo.environ import exp
from pyomo.mpec import ComplementarityList, complements

PROBLEMS = {}


def problem(fill):
    def build():
        m = pyo.ConcreteModel()
        m.x, m.rows, m.pairs = pyo.VarList(), pyo.ConstraintList(), ComplementarityList()
        return m, fill(m)

    PROBLEMS[fill.__name__] = build
    return build


def _new(m, count, lower=None, upper=None, start=None):
    variables = [m.x.add() for _ in range(count)]
    for variable in variables:
        variable.bounds, variable.value = (lower, upper), start
    return variables


def _state(m, cost, pairs, rows=()):
    m.cost = pyo.Objective(expr=cost)
    for a, b in pairs:
        m.pairs.add(complements(a >= 0, b >= 0))
    for row in rows:
        m.rows.add(row)


def largest_miss(m):
    """Of the conditions: |min(a, b)|, or |mid(e − l, F, e − u)| for l <= e <= u ⊥ F."""
    misses = []
    for first, second in (pair._args for pair in m.pairs.values()):
        if first.nargs() == 3:
            low, own, high = map(pyo.value, first.args)
            misses.append(sorted([own - low, pyo.value(second), own - high])[1])
        else:
            misses.append(min(pyo.value(s.args[1] - s.args[0]) for s in (first, second)))
    return max(map(abs, misses))


@problem
def bard1(m):
    x, y, a, b, c = _new(m, 5, 0)
    pairs = (3 * x - y - 3, a), (-x + 0.5 * y + 4, b), (-x - y + 7, c)
    _state(m, (x - 5) ** 2 + (2 * y + 1) ** 2, pairs, [2 * (y - 1) - 1.5 * x + a - b / 2 + c == 0])
    return 17


@problem
def bard3(m):
    x1, x2, y1, y2, a, b = _new(m, 6, 0)
    pairs = (x1**2 - 2 * x1 + x2**2 - 2 * y1 + y2 + 3, a), (x2 + 3 * y1 - 4 * y2 - 4, b)
    rows = x1**2 + 2 * x2 <= 4, 2 * y1 + 2 * a - 3 * b == 0, -5 - a + 4 * b == 0
    _state(m, -(x1**2) - 3 * x2 - 4 * y1 + y2**2, pairs, rows)
    return -12.6787109


@problem
def desilva(m):
    x, y, prices = _new(m, 2, 0, 2), _new(m, 2), _new(m, 2, 0)
    pairs = [(0.25 - (b - 1) ** 2, c) for b, c in zip(y, prices)]
    rows = [2 * b - 2 * a + 2 * (b - 1) * c == 0 for a, b, c in zip(x, y, prices)]
    _state(m, sum(a**2 - 2 * a + b**2 for a, b in zip(x, y)), pairs, rows)
    return -1


@problem
def df1(m):
    (x,), (y,) = _new(m, 1, -1, 2), _new(m, 1, 0)
    rows = x**2 <= 2, (x - 1) ** 2 + (y - 1) ** 2 <= 3
    _state(m, (x - 1 - y) ** 2, [(y - x**2 + 1, y)], rows)
    return 0


@problem
def gauvin(m):
    (x,), (y, u) = _new(m, 1, 0, 15, 7.5), _new(m, 2, 0)
    _state(m, x**2 + (y - 10) ** 2, [(4 * (x + 2 * y - 30) + u, y), (20 - x - y, u)])
    return 20


def _cournot(m, capacity, gamma):
    """A leader and four followers, from Outrata, Kočvara and Zowe."""
    (x,), y = _new(m, 1, 0, capacity, capacity / 2), _new(m, 4, 0, capacity, 10)
    costs, powers, total = (10, 8, 6, 4, 2), (1.2, 1.1, 1.0, 0.9, 0.8), x + sum(y)
    price = 5000 ** (1 / gamma) * total ** (-1 / gamma)
    b = powers[0]
    _state(m, costs[0] * x + b / (b + 1) * 5 ** (-1 / b) * x ** (1 + 1 / b) - x * price, [])
    for own, cost, power in zip(y, costs[1:], powers[1:]):
        margin = cost + (own / 5) ** (1 / power) - price + own * price / (gamma * total)
        m.pairs.add(complements(pyo.inequality(0, own, capacity), margin))


@problem
def cournot150(m):
    _cournot(m, 150, 1.0)
    return -343.34526


@problem
def cournot50(m):
    _cournot(m, 50, 1.0)
    return -346.89319


@problem
def jr2(m):
    a, b = _new(m, 2)
    _state(m, (b - 1) ** 2 + a**2, [(b, b - a)])
    return 0.5


def _outrata(m, more):
    (a, b, c, d), (y,) = _new(m, 4, 0), _new(m, 1, 0, 10)
    pairs = [
        ((1 + 0.2 * y) * a - (3 + 1.333 * y) - 0.333 * c + 2 * a * d, a),
        ((1 + 0.1 * y) * b - y + c + 2 * b * d, b),
        (0.333 * a - b + 1 - 0.1 * y, c),
        (9 + 0.1 * y - a**2 - b**2, d),
    ]
    _state(m, ((a - 3) ** 2 + (b - 4) ** 2 + more(c, d, y)) / 2, pairs)


@problem
def outrata31(m):
    _outrata(m, lambda c, d, y: 0)
    return 3.2077


@problem
def outrata32(m):
    _outrata(m, lambda c, d, y: (c - 1) ** 2)
    return 3.4494


@problem
def outrata33(m):
    _outrata(m, lambda c, d, y: 10 * d**2)
    return 4.60425


@problem
def outrata34(m):
    _outrata(m, lambda c, d, y: (c - 1) ** 2 + (d - 1) ** 2 + y**2)
    return 6.59268


@problem
def ralph2(m):
    x, y = _new(m, 2, 0, start=1)
    _state(m, x**2 + y**2 - 4 * x * y, [(x, y)])
    return 0


@problem
def scale1(m):
    x, y = _new(m, 2)
    _state(m, (100 * x - 1) ** 2 + (y - 1) ** 2, [(x, y)])
    return 1


@problem
def scale5(m):
    x, y = _new(m, 2)
    _state(m, 100 * (x - 1) ** 2 + 100 * (y - 1) ** 2, [(x, y)])
    return 100


@problem
def scholtes1(m):
    (x,), (y, z) = _new(m, 1, 0, start=1), _new(m, 2, start=1)
    _state(m, (x + 1) ** 2 + (y - 2.5) ** 2 + (z + 1) ** 2, [(y - exp(x) - exp(z), x)], [z >= 0])
    return 2


@problem
def scholtes2(m):
    (x,), (y, z) = _new(m, 1, 0, start=1), _new(m, 2, start=1)
    _state(m, (x + 1) ** 2 + y**2 + 10 * (z + 1) ** 2, [(y - exp(x) - exp(z), x)], [z >= 0])
    return 15


@problem
def scholtes3(m):
    x, y = _new(m, 2, 0, start=1e-4)
    _state(m, ((x - 1) ** 2 + (y - 1) ** 2) / 2, [(x, y)])
    return 0.5


@problem
def scholtes5(m):
    x, y, z = _new(m, 3, 0, start=1)
    _state(m, (x - 1) ** 2 + (y - 2) ** 2 + (z + 1) ** 2, [(x, z), (y, z)])
    return 1


@problem
def stackelberg1(m):
    (x,), (y, price) = _new(m, 1, 0, 200), _new(m, 2, 0)
    _state(m, x**2 / 2 + x * y / 2 - 95 * x, [(y, price)], [2 * y + x / 2 - 100 - price == 0])
    return -9800 / 3
