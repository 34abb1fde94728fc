"""A graph as a program, with the map that carries a point back."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ...core.arrays import Indices, Sparse, Vector
from ...ir.builder.expansion import Builder
from ...ir.builder.program_builder import Observed
from ...ir.graph.algebra import Sum
from ...ir.graph.expression_nodes import Node
from ...ir.graph.statements import Cost, Statement
from ...ir.graph.term_graph import Source, TermGraph
from ...ir.linearization.ratios import least_size
from ...ir.programs.convexity import analyse
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from .assembly import affine, assemble, hessian_of
from .filling import Filling

_MOST_VERBATIM = 1000  # rows that the last check repeats, though the program's check has them


@dataclass(frozen=True)
class Divisor:
    """Of an objective that is a ratio. The program's objective is the numerator."""

    linear: Affine  # one expression
    hessian: Sparse | None
    least: float  # its size at any solution
    nodes: tuple[Node, Node]  # the numerator and this


@dataclass(frozen=True)
class Formulated:
    """What a linear and a nonlinear formulation share. Both are minimisations."""

    source: Source
    variables: list[Any]  # the origins of all the graph's
    keys: Indices  # of the first entries of x; the rest are auxiliary
    objective: Cost | None
    constraints: dict[Any, int]  # the row of each that has one
    second_rows: dict[Any, int]  # of the constraints that have two
    to_check: list[Statement]  # on the user's model
    observed: list[Observed]
    listed_keys: list[int]  # of the variables whose domains are lists or ranges

    @property
    def sense(self) -> float:
        return 1.0 if self.objective is None else float(self.objective.sense)

    def carried_back(self, x: Vector) -> Vector:
        """The value of each of the graph's variables. NaN for one that has none."""
        values = np.full(len(self.variables), np.nan)
        values[self.keys] = x[: self.keys.size]
        return values


def statements_to_check(builder: Builder) -> list[Statement]:
    return builder.rewritten + builder.verbatim[:: 1 + len(builder.verbatim) // _MOST_VERBATIM]


@dataclass(frozen=True)
class Formulation(Formulated):
    program: Program
    graph: TermGraph | None  # kept only if it may have to be formulated in another way
    column: Indices  # each key's entry of w
    indicators: list[tuple[int, int, int]]  # that have no column: key, choice, disjunct
    filling: Filling
    observed_values: Affine  # what the program takes each of those for
    tied: list[Observed]  # roundings that paper and doubles can find differently
    tied_values: Affine
    cone_rows: list[int]
    cone_factors: Affine  # the row as it was written, over the row as it is
    ratio_rows: list[int]
    ratio_divisors: Affine  # what each of those was multiplied by
    divisor: Divisor | None
    product_nodes: dict[tuple[int, int], Node]  # by keys
    curved: dict[int, tuple[Any, Node]]  # the component and node of each norm, by its term
    smooth: dict[int, tuple[Any, Node]]  # and of each smooth term
    lacking: list[tuple[Any, Exception]]  # components with a node that is left free
    may_differ: bool  # whether a point can pass the program's check, and still fail the model's
    has_auxiliaries: bool
    follows_monotonicity: bool  # whether another objective could call for other rows

    @classmethod
    def of(cls, builder: Builder) -> "Formulation":
        program, column = assemble(builder)
        width, below, divisor = program.cost.size, builder.divisor, None

        def in_w(sums: Iterable[Sum]) -> Affine:
            return affine(list(sums), column, width)

        observed, tied = (
            [seen for seen in group if all(column[key] >= 0 for key in seen.value.linear)]
            for group in (builder.observed, builder.tied)
        )
        curved, smooth = (
            {int(column[k]) - program.n: at for k, at in places.items() if column[k] >= 0}
            for places in (builder.curved, builder.smooth)
        )
        if below is not None and builder.ratio is not None:
            hessian = hessian_of(below, column, width)
            divisor = Divisor(in_w([below]), hessian, least_size(builder, below), builder.ratio)
        is_rewritten = (
            builder.has_product_rows or builder.has_ratio_rows or builder.settings.takes_smooth
        )
        return cls(
            source=builder.source,
            variables=builder.variables.origins,
            keys=np.flatnonzero(column[: len(builder.variables.origins)] >= 0),
            objective=builder.objective,
            constraints=builder.constraints,
            second_rows=builder.second_rows,
            to_check=statements_to_check(builder),
            observed=observed,
            listed_keys=builder.listed_keys,
            program=program,
            graph=builder.graph if tied or divisor else None,
            column=column,
            indicators=builder.indicators,
            filling=Filling.of(builder.fillers, column, width),
            observed_values=in_w(seen.value for seen in observed),
            tied=tied,
            tied_values=in_w(seen.value for seen in tied),
            cone_rows=list(builder.row_factors),
            cone_factors=in_w(builder.row_factors.values()),
            ratio_rows=list(builder.row_divisors),
            ratio_divisors=in_w(builder.row_divisors.values()),
            divisor=divisor,
            product_nodes=builder.product_nodes,
            curved=curved,
            smooth=smooth,
            lacking=builder.lacking,
            may_differ=bool(curved or is_rewritten) or not all(seen.is_exact for seen in observed),
            has_auxiliaries=bool(builder.auxiliaries.count or builder.has_ratio_rows or divisor),
            follows_monotonicity=builder.auxiliaries.follows_monotonicity,
        )

    def carried_back(self, x: Vector) -> Vector:
        values, choices = super().carried_back(x), self.program.choices
        if self.indicators:
            levels = choices.levels(self.program.expressions.at(self.program.extend(x)[0]))
            key, choice, disjunct = np.array(self.indicators).T
            taken = choices.nearest(levels, choices.every_disjunct)
            values[key] = taken[choices.disjunct_start[choice] + disjunct]
        return values

    def point(self, values: Vector) -> Vector:
        """x, from the values of the graph's variables. If one is NaN, so are the auxiliary ones."""
        x = np.append(given := values[self.keys], np.zeros(self.program.n - given.size))
        if np.isnan(given).any():
            x[given.size :] = np.nan
            return x
        return self.filling.filled(self.program, x, is_found=False)

    def row_factors(self, x: Vector) -> Vector:
        factors, w = np.ones(self.program.rows.count), self.program.extend(x)[0]
        factors[self.cone_rows] = self.cone_factors.at(w)
        factors[self.ratio_rows] /= self.ratio_divisors.at(w).clip(1e-300)
        return factors

    def observed_at(self, x: Vector) -> Vector:
        return self.observed_values.at(self.program.extend(x)[0])

    def nonconvex_norms(self) -> list[tuple[Any, Node]]:
        """With their components."""
        if not self.curved:
            return []
        return list(
            compress(self.curved.values(), analyse(self.program).decreasing[list(self.curved)])
        )

    def refuse_nonconvex_norms(self) -> None:
        for component, node in self.nonconvex_norms():
            raise self.source.refusal(
                component,
                f"{self.source.text(node)} is nonconvex here, as the model gains when it is "
                "higher. A norm can only be minimised or bounded from above",
            )

    def product_at(self, columns: tuple[int, int]) -> str:
        """As the user wrote it."""
        first, second = sorted(int(np.flatnonzero(self.column == c)[0]) for c in columns)
        if (node := self.product_nodes.get((first, second))) is None:
            # It arose when factors were multiplied out.
            nodes, keys_in = self.product_nodes.values(), self.source.keys_in
            node = max(nodes, key=lambda node: len({first, second}.intersection(keys_in(node))))
        return self.source.text(node)
