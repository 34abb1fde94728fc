"""Rules for which choices a neighbourhood opens. Each ranks them: the lowest come first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows, members, starts, with_values
from ...core.tolerances import PRIMAL
from ...forms.form import Form

Random = np.random.Generator
_AIMED = 0.85


class Structure:
    """Which columns each choice and each row holds."""

    def __init__(self, form: Form) -> None:
        self.form, disjunctions, lp = form, form.disjunctions, form.lp
        self.integers = np.flatnonzero(form.integer)
        variables = with_values(lp.variables, np.ones(lp.variables.nnz))
        limits = sp.csr_array(
            (np.ones(disjunctions.owner.size), (disjunctions.owner, disjunctions.variable)),
            (disjunctions.count, variables.shape[0]),
        )
        self.columns: Sparse = sp.vstack([limits @ variables, variables[self.integers]], "csr")
        self.count, self.links = self.columns.shape[0], variables[lp.width :]
        self.is_slack = np.bincount(self.links.indices, minlength=lp.width) == 1
        self._graph = sp.block_array([[None, self.links.T], [self.links, None]], format="csr")
        self._graph.indices = self._graph.indices.astype(np.int32)
        self._graph.indptr = self._graph.indptr.astype(np.int32)
        self._degrees = np.diff(self._graph.indptr).clip(1).astype(float)
        self._entry_owner = entry_rows(self.columns)

    def over_columns(self, reduce: np.ufunc, values: Vector) -> Vector:
        return reduce.reduceat(
            np.append(values[self.columns.indices], values[:1]), self.columns.indptr[:-1]
        )

    def columns_of(self, choices: Mask) -> Indices:
        return np.unique(self.columns.indices[choices[self._entry_owner]])

    def tightest_rows(self, rows: Mask, slack: Vector, ways: Vector, count: int) -> Mask:
        """Of these rows, the few that would first stop each column from rising, or from falling."""
        matrix = self.form.lp.rows.matrix
        order = np.flatnonzero(rows)
        order = order[np.argsort(slack[order], kind="stable")]
        entries, row = members(matrix.indptr, order), order.repeat(np.diff(matrix.indptr)[order])
        keys = 2 * matrix.indices[entries] + (matrix.data[entries] * ways[row] > 0)
        order = np.argsort(keys, kind="stable")
        rank = np.arange(keys.size) - starts(np.bincount(keys))[keys[order]]
        return np.bincount(row[order[rank < count]], minlength=rows.size) > 0

    def distances(self, sources: Indices, random: Random, tolls: Vector | float = 0.0) -> Vector:
        """To each column, along the rows. A long row or column is, more or less, a long way."""
        weights = self._degrees ** random.uniform(0, 2) * random.uniform(
            0.5, 1.5, self._degrees.size
        )
        weights = weights * (1 + tolls)
        graph = with_values(self._graph, weights[self._graph.indices])
        return dijkstra(graph, indices=sources, min_only=True)[: self.form.lp.width].clip(max=1e100)


@dataclass(frozen=True)
class Centre:
    """The point that a neighbourhood lies around."""

    v: Vector
    missed: Vector  # by each disjunct
    taken: Mask
    relaxed: Vector
    slack: Vector  # of each variable, within the disjuncts that are taken
    priced: Mask  # the choices whose disjuncts are known to cost something

    def seeds(self, structure: Structure, random: Random, count: int) -> Indices:
        """Columns of choices; mostly of those that stand in the way."""
        is_aimed = random.random() < _AIMED and self.priced.any()
        columns = structure.columns_of(self.priced) if is_aimed else structure.columns.indices
        return random.choice(columns if columns.size else structure.columns.indices, count)


def by_columns(structure: Structure, centre: Centre, random: Random) -> Vector:
    """All the choices of a few columns, such as one room of a layout."""
    ranks = random.random(structure.form.lp.width)
    ranks[centre.seeds(structure, random, int(random.integers(1, 8)))] = 0.0
    return structure.over_columns(np.minimum, ranks)


def by_walk(structure: Structure, centre: Centre, random: Random) -> Vector:
    """Those near a few columns, such as a stretch of hours."""
    seeds = centre.seeds(structure, random, int(random.integers(1, 4)))
    return structure.over_columns(np.minimum, structure.distances(seeds, random))


def by_tight_rows(structure: Structure, centre: Centre, random: Random) -> Vector:
    """Those among the columns that tight rows tie to one, such as a stretch of a critical path."""
    slack = centre.slack.copy()
    slack[: structure.form.lp.width] = 0.0
    loose = slack[(slack > PRIMAL) & (slack < np.inf)]
    tolls = 30 * np.minimum(slack / (np.median(loose) if loose.size else 1.0), 10)
    seeds = centre.seeds(structure, random, 1)
    return structure.over_columns(np.maximum, structure.distances(seeds, random, tolls))


def by_value(structure: Structure, centre: Centre, random: Random) -> Vector:
    """Those among the columns whose values are near one, such as a window of a schedule."""
    form = structure.form
    values = (centre.v * form.units)[: form.lp.width]
    apart = np.abs(values - values[centre.seeds(structure, random, 1)])
    return structure.over_columns(np.maximum, apart + 1e-9 * random.random(apart.size))


def by_nearness(structure: Structure, centre: Centre, random: Random) -> Vector:
    """Those for which another disjunct is all but met."""
    disjunctions = structure.form.disjunctions
    distances = centre.missed[disjunctions.cheapest(centre.missed, ~centre.taken)]
    usual = np.median(distances) if disjunctions.count else 1.0
    distances = np.append(distances, np.full(structure.integers.size, usual)) + 0.05 * usual
    return distances * np.exp(random.normal(size=distances.size))


def by_relaxation(structure: Structure, centre: Centre, random: Random) -> Vector:
    """Those on which the relaxation disagrees (Danna, Rothberg and Le Pape, 2005)."""
    disjunctions, relaxed = structure.form.disjunctions, centre.relaxed
    apart = np.abs(relaxed - centre.v)[structure.integers]
    apart = np.append(disjunctions.violations(disjunctions.levels(relaxed))[centre.taken], apart)
    return random.random(apart.size) * np.where(apart > 1e-6, 0.1, 1.0)


Rule = Callable[[Structure, Centre, Random], Vector]
RULES: tuple[Rule, ...] = by_walk, by_columns, by_nearness, by_relaxation, by_value, by_tight_rows
