"""Writes the stored files of the installed release: `python make_stored.py FOLDER`."""

import pickle
import sys
from pathlib import Path

import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_avp as avp


def model(pair):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-2, 3)), pyo.Var(bounds=(0, 4))
    m.centre = pyo.Param(initialize=1, mutable=True)
    m.row = pyo.Constraint(expr=avp.maximum(m.x, m.y, 1) + avp.minimum(m.x, 0) <= 2)
    m.gain = pyo.Objective(expr=abs(m.x - m.centre) + m.y, sense=pyo.maximize)
    if pair:
        m.pair = Complementarity(expr=complements(m.x + 2 >= 0, m.y >= 0))
    return m


def with_choices():
    m = model(pair=False)
    m.z = pyo.Var(domain=pyo.Binary)
    m.either = Disjunction(expr=[[abs(m.x) <= 1], [m.y <= 1]])
    m.gain.expr = m.gain.expr + pyo.Expr_if(m.y >= 1.5, 2, 0) + m.z * m.x
    return m


def with_functions():
    """Its optimum is 20.5, at x = 3, n = 3 and size = 0.5."""
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(-2, 3)), pyo.Var(domain=pyo.Integers, bounds=(1, 3), initialize=1)
    m.sizes = pyo.Set(initialize=[0.5, 1.2, 4])
    m.size = pyo.Var(domain=m.sizes)
    m.price = pyo.Param([1, 2, 3], initialize={1: 4, 2: 1, 3: 5})
    m.level = pyo.Param(initialize=1, mutable=True)
    values = [m.x, m.n, m.size]
    m.row = pyo.Constraint(expr=avp.count_nonzero(values) + avp.sign(m.level) <= 4)
    ranks = avp.sum_largest(values, 2) + avp.kth_largest(values, 2)
    steps = avp.sign(m.x) + pyo.floor(m.x / 2) + avp.interp(m.x, [0, 2], [1, 6])
    m.gain = pyo.Objective(expr=ranks + steps + m.price[m.n] - 3 * m.size, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    problem = avp.Problem(
        c=[1, -1], d=[0, -2], H=sp.csr_array([[1.0, 1.0]]), K=[[0, -2]], p=[-3], lower=-2,
        upper=[4, 2.5], integer=[True, False], Q=[[1, 0], [0, 0]],
    )  # fmt: skip
    stored = {"problem": problem, "result": avp.solve(problem), "model": model(pair=True)}
    for name in ("linearize", "sla", "smooth"):
        transformation = pyo.TransformationFactory(f"avp.{name}")
        stored[name] = transformation.create_using(model(pair=name == "linearize"))
    stored["choices"] = pyo.TransformationFactory("avp.linearize").create_using(with_choices())
    stored["functions"] = with_functions()
    stored["tables"] = pyo.TransformationFactory("avp.linearize").create_using(with_functions())
    stored["solved"], solver = model(pair=True), pyo.SolverFactory("avp_sla")
    for _ in range(3):  # from the second solve on, the model holds what the solver keeps of it
        solver.solve(stored["solved"])
    for name, value in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
    avp.write_dat(problem, folder / "problem.dat")
