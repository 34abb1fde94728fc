"""Instances of MINLPLib (Bussieck, Drud, Meeraus and Vigerske), one JSON record a line.

A record has a `name`, its `variables` as {name: [lower, upper, whether integer]}, its `rows` and
its `objective` in Python's syntax, `maximize`, and the library's `optimum`. The rows are evaluated
as Python, so use only a file that you trust.
"""

import gzip
import json

import pyomo.environ as pyo

from .problems import WHERE_TO_GET

_FUNCTIONS = {name: getattr(pyo, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos")}


def records(data):
    if not (path := data / "minlplib.jsonl.gz").exists():
        raise SystemExit(f"{path} is missing.\n{WHERE_TO_GET}")
    with gzip.open(path, "rt") as lines:
        return [json.loads(line) for line in lines]


def sign_of(record):
    return -1 if record["maximize"] else 1


def minimisation(record):
    m = pyo.ConcreteModel(name=record["name"])
    m.v, m.rows = pyo.Var(list(record["variables"])), pyo.ConstraintList()
    for name, (lower, upper, is_integer) in record["variables"].items():
        m.v[name].domain = pyo.Integers if is_integer else pyo.Reals
        m.v[name].bounds = lower, upper
    scope = {"__builtins__": {}, "abs": abs, **_FUNCTIONS, **dict(m.v.items())}
    for row in record["rows"]:
        m.rows.add(eval(row, scope))
    m.cost = pyo.Objective(expr=sign_of(record) * eval(record["objective"], scope))
    return m
