"""The instances: generated families, and the two public sets in their original formats."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import scipy.io
import scipy.sparse as sp
from pyomo.mpec import Complementarity, complements

from pyomo_avp import Problem

PAPER_SHAPES = [
    (50, 0, 100), (100, 0, 50), (100, 100, 30), (100, 20, 50), (20, 100, 50), (30, 30, 100),
]  # fmt: skip
BOXED_SHAPES = [(15, 5, 30), (30, 10, 50), (40, 15, 80)]
WHERE_TO_GET = """The public sets need --data FOLDER, with these subfolders:
  hu2008/  comp50.mat and comp300.mat, from generators/lpcc/ in
           https://github.com/mitchjrpi/mitchjrpi.github.io
  yu2018/  input_compact_*.dat, from LPCC60probs/input_files/ in
           https://github.com/mitchjrpi/LPCCbnc
  jsplib/  any job shops from instances/ in https://github.com/tamy0612/JSPLIB
The first two need an optima.csv of the published optima, with the columns file and optimum
(and index, for hu2008). The third needs a best.csv, with the columns name and best.
The suite minlplib reads minlplib.jsonl.gz there, as benchmarks/models/minlplib.py describes it.
Ours was converted from instances/minlp2/ in https://github.com/lanl-ansi/MINLPLib.jl"""


def boxed_problem(k, m, n, seed):
    """Keywords for a bounded, feasible `Problem` with a positive gap."""
    random = np.random.default_rng(seed)
    c, d, x = random.uniform(-1, 1, (3, n))
    (A, B), (H, K) = random.uniform(-1, 1, (2, m, n)), random.uniform(-1, 1, (2, k, n))
    return {
        "c": c, "d": d, "A": A, "B": B, "b": A @ x + B @ abs(x), "H": H, "K": K,
        "p": H @ x + K @ abs(x) - random.random(k), "lower": -np.ones(n), "upper": np.ones(n),
    }  # fmt: skip


def boxed(*shape_and_seed):
    return Problem(**boxed_problem(*shape_and_seed))


def random_equation(n, seed):
    """(A, B, b) with A from U(-10, 10) and B = -I."""
    random = np.random.default_rng(seed)
    A, x = random.uniform(-10, 10, (n, n)), random.uniform(-1, 1, n)
    return A, -np.eye(n), A @ x - abs(x)


def noisy_steps(n, seed=0):
    random = np.random.default_rng(seed)
    return (np.repeat(random.normal(size=n // 100), 100) + random.normal(0, 0.3, n)).tolist()


def total_variation(signal):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(len(signal)))
    fit = sum(abs(x[i] - value) for i, value in enumerate(signal))
    model.cost = pyo.Objective(expr=fit + 2 * sum(abs(x[i] - x[i - 1]) for i in x if i))
    return model


def total_variation_by_hand(signal, split=True):
    """The same as an LP: with one row and two columns for each term, or two rows and one."""
    model, n = pyo.ConcreteModel(), len(signal)
    model.x = x = pyo.Var(range(n))
    terms = [x[i] - value for i, value in enumerate(signal)] + [x[i] - x[i - 1] for i in x if i]
    model.up = up = pyo.Var(range(len(terms)), bounds=(0, None))
    if split:
        model.down = down = pyo.Var(range(len(terms)), bounds=(0, None))
        model.rows = pyo.Constraint(list(up), rule=lambda _, j: up[j] - down[j] == terms[j])
        sizes = [up[j] + down[j] for j in up]
    else:
        model.rows = pyo.Constraint(list(up), [1, -1], rule=lambda _, j, s: up[j] >= s * terms[j])
        sizes = list(up.values())
    model.cost = pyo.Objective(expr=sum(sizes[:n]) + 2 * sum(sizes[n:]))
    return model


@dataclass
class Lpcc:
    """min cost'(x, y) subject to rows (x, y) >= f, x >= 0 and 0 <= y ⊥ q + sides (x, y) >= 0."""

    name: str
    optimum: float
    cost: np.ndarray
    rows: sp.csr_array
    f: np.ndarray
    sides: sp.csr_array
    q: np.ndarray

    @classmethod
    def of(cls, name, optimum, c, d, f, q, A, B, N, M):
        rows, sides = (sp.csr_array(sp.hstack(pair), dtype=float) for pair in ((A, B), (N, M)))
        return cls(name, float(optimum), np.r_[c, d] * 1.0, rows, f * 1.0, sides, q * 1.0)

    def model(self):
        model, first = pyo.ConcreteModel(), self.cost.size - self.q.size
        model.z = z = pyo.Var(range(self.cost.size), bounds=(0, None))
        rows, sides = (row_sums(matrix, z, sum) for matrix in (self.rows, self.sides))
        model.cost = pyo.Objective(expr=sum(c * z[j] for j, c in enumerate(self.cost.tolist())))
        model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: (self.f[i], rows[i], None))
        # Mutable, so that a side with no variable stays an expression.
        model.q = pyo.Param(
            range(len(sides)), initialize=dict(enumerate(self.q.tolist())), mutable=True
        )
        model.pairs = Complementarity(
            range(len(sides)),
            rule=lambda _, i: complements(z[first + i] >= 0, sides[i] + model.q[i] >= 0),
        )
        return model

    def verified_value(self, z):
        slack = self.sides @ z + self.q
        misses = np.r_[self.f - self.rows @ z, -z, abs(np.minimum(z[-slack.size :], slack))]
        assert misses.max() <= 1e-6, f"{self.name}: the point misses a row by {misses.max()}"
        return self.cost @ z


def row_sums(matrix, variables, total):
    """Each row of a matrix as an expression in the variables."""
    matrix = sp.csr_array(matrix)
    columns, values = matrix.indices.tolist(), matrix.data.tolist()
    return [
        total(values[entry] * variables[columns[entry]] for entry in range(start, stop))
        for start, stop in zip(matrix.indptr, matrix.indptr[1:])
    ]


def _optima(folder):
    if not (folder / "optima.csv").is_file():
        raise SystemExit(f"{folder / 'optima.csv'} is missing.\n{WHERE_TO_GET}")
    with (folder / "optima.csv").open() as file:
        return list(csv.DictReader(file))


def hu2008(data):
    folder = Path(data) / "hu2008"
    for row in _optima(folder):
        records = scipy.io.loadmat(folder / row["file"], squeeze_me=True, struct_as_record=False)
        record = records["Params"][int(row["index"])]
        name = f"{row['file'].removesuffix('.mat')}-{row['index']}"
        yield Lpcc.of(name, row["optimum"], *(getattr(record, field) for field in "cdfqABNM"))


def yu2018(data):
    folder = Path(data) / "yu2018"
    for row in _optima(folder):
        lines = [
            np.array(line.strip("[], \r").replace(",", " ").split(), dtype=float)
            for line in (folder / row["file"]).read_text().split("\n")
            if line.strip()
        ]
        matrices = []
        for first in range(5, 29, 6):
            shape, _, lengths, columns, values = lines[first : first + 5]
            starts = np.r_[0, lengths.cumsum()].astype(int)
            size = tuple(shape[:2].astype(int))
            matrices.append(sp.csr_array((values, columns.astype(int), starts), shape=size))
        name = row["file"].removeprefix("input_compact_").removesuffix(".dat")
        yield Lpcc.of(name, row["optimum"], *lines[1:5], *matrices)
