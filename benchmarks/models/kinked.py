"""Nonsmooth test functions with their published starting points and optima.

The small ones are from Lukšan and Vlček, "Test problems for nonsmooth unconstrained and linearly
constrained optimization" (2000). The chained ones are from Haarala, Miettinen and Mäkelä, "New
limited memory bundle method for large-scale nonsmooth optimization" (2004).
"""

import math
from itertools import pairwise

import pyomo.environ as pyo
from pyomo.environ import cos, exp, log, sin

from pyomo_avp import maximum


def unconstrained(function, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(map(float, start))))
    m.cost = pyo.Objective(expr=function(*m.x.values()))
    return m


def _cb3_parts(x, y):
    return x**4 + y**2, (2 - x) ** 2 + (2 - y) ** 2, 2 * exp(y - x)


def _crescent_parts(x, y):
    return x**2 + (y - 1) ** 2 + y - 1, -(x**2) - (y - 1) ** 2 + y + 1


def cb2(x, y):
    return maximum(x**2 + y**4, (2 - x) ** 2 + (2 - y) ** 2, 2 * exp(y - x))


def cb3(x, y):
    return maximum(_cb3_parts(x, y))


def crescent(x, y):
    return maximum(_crescent_parts(x, y))


def dem(x, y):
    return maximum(5 * x + y, -5 * x + y, x**2 + y**2 + 4 * y)


def ql(x, y):
    square = x**2 + y**2
    return maximum(square, square + 10 * (4 - 4 * x - y), square + 10 * (6 - x - 2 * y))


def lq(x, y):
    return maximum(-x - y, -x - y + x**2 + y**2 - 1)


def mifflin1(x, y):
    return -x + 20 * maximum(x**2 + y**2 - 1, 0)


def mifflin2(x, y):
    return -x + 2 * (x**2 + y**2 - 1) + 1.75 * abs(x**2 + y**2 - 1)


def spiral(x, y):
    radius, floor = pyo.sqrt(x**2 + y**2), 0.005 * (x**2 + y**2)
    return maximum((x - radius * cos(radius)) ** 2 + floor, (y - radius * sin(radius)) ** 2 + floor)


def rosen_suzuki(a, b, c, d):
    cost = a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d
    rows = (
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    )
    return maximum(cost, *(cost + 10 * row for row in rows))


def el_attar(a, b, c, d, e, f):
    def residual(t):
        waves = math.exp(-1.5 * t) * math.sin(7 * t) * 1.5 + math.exp(-2.5 * t) * math.sin(5 * t)
        y = 0.5 * math.exp(-t) - math.exp(-2 * t) + 0.5 * math.exp(-3 * t) + waves
        return a * exp(-b * t) * cos(c * t + d) + e * exp(-f * t) - y

    return sum(abs(residual(i / 10)) for i in range(51))


def maxquad(*x):
    def form(k):
        pairs = [(i, j) for i in range(1, 11) for j in range(i + 1, 11)]
        entry = {(i, j): math.exp(i / j) * math.cos(i * j) * math.sin(k) for i, j in pairs}
        total = sum(2 * value * x[i - 1] * x[j - 1] for (i, j), value in entry.items())
        for i, own in enumerate(x, 1):
            off = sum(abs(value) for pair, value in entry.items() if i in pair)
            total += (abs(math.sin(k)) * i / 10 + off) * own**2
            total -= math.exp(i / k) * math.sin(i * k) * own
        return total

    return maximum(form(k) for k in range(1, 6))


SMALL = {  # the function, its starting point and its optimum
    "CB2": (cb2, (1, -0.1), 1.9522245),
    "CB3": (cb3, (2, 2), 2),
    "Crescent": (crescent, (-1.5, 2), 0),
    "DEM": (dem, (1, 1), -3),
    "QL": (ql, (-1, 5), 7.2),
    "LQ": (lq, (-0.5, -0.5), -math.sqrt(2)),
    "Mifflin 1": (mifflin1, (0.8, 0.6), -1),
    "Mifflin 2": (mifflin2, (-1, -1), -1),
    "Spiral": (spiral, (1.411831, -4.79462), 0),
    "Rosen-Suzuki": (rosen_suzuki, (0, 0, 0, 0), -44),
    "El-Attar": (el_attar, (2, 2, 7, 0, -2, 1), 0.5598131),
    "Maxquad": (maxquad, (1,) * 10, -0.8414083),
}


def _summed(function):
    return lambda *x: sum(function(a, b) for a, b in pairwise(x))


def _maximum_of_sums(parts):
    return lambda *x: maximum(map(sum, zip(*(parts(a, b) for a, b in pairwise(x)))))


def _active_faces(*x):
    return maximum(log(abs(value) + 1) for value in (-sum(x), *x))


def _brown(x, y):
    return abs(x) ** (y**2 + 1) + abs(y) ** (x**2 + 1)


def chained(n):
    """As `SMALL`, in n variables, for an even n."""
    rising = [i if i <= n // 2 else -i for i in range(1, n + 1)]
    return {
        "Generalised MAXQ": (lambda *x: maximum(value**2 for value in x), rising, 0),
        "Chained LQ": (_summed(lq), [-0.5] * n, -(n - 1) * math.sqrt(2)),
        "Chained CB3 I": (_summed(cb3), [2] * n, 2 * (n - 1)),
        "Chained CB3 II": (_maximum_of_sums(_cb3_parts), [2] * n, 2 * (n - 1)),
        "Active faces": (_active_faces, [1] * n, 0),
        "Brown 2": (_summed(_brown), [-1, 1] * (n // 2), 0),
        "Chained Crescent I": (_maximum_of_sums(_crescent_parts), [-1.5, 2] * (n // 2), 0),
        "Chained Crescent II": (_summed(crescent), [-1.5, 2] * (n // 2), 0),
    }
