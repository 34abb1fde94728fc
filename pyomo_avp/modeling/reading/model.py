"""A whole model as a program: its variables' domains, and the way back to it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.kernel.variable import IVariable
from pyomo.gdp import Disjunct, Disjunction

from ...core.arrays import Indices, Sparse, Vector
from ...core.errors import ModelError
from ...core.garbage import paused_collector
from ...core.rounding import stated_bounds
from ...ir.programs.convexity import analyse
from ...ir.programs.program import Affine, Program
from ...ir.programs.propagation import with_implied_bounds
from ..checking.long_sums import LongSums
from .assembly import affine, assemble, hessian_of, terms_in_use
from .components import active_components
from .constructs.disjunctions import close_disjunctions
from .constructs.ratios import least_size
from .helpers.filling import Filling
from .helpers.spans import Span
from .reader import Observed, Reader, Written
from .refusals import brief, refusal
from .settings import Settings
from .table import NODES, close_helpers, read_components
from .walking import Values, is_whole_domain, variables_in

_ROOM = 1e-4


@dataclass(frozen=True)
class Divisor:
    """Of an objective that is a ratio. The program's own objective is the numerator."""

    linear: Affine  # one expression
    hessian: Sparse | None
    least: float  # its size at any solution
    written: tuple[Any, Any]  # the numerator and this, as Pyomo expressions


@dataclass(frozen=True)
class ModelProgram:
    """A model as a minimisation, and the components that its arrays stand for."""

    program: Program
    variables: list[Any]  # of the first entries of x; the rest are the constructs' own
    constraints: dict[Any, int]  # the row of each that has one
    objective: Any  # None if there is none
    sense: float  # -1 when the model maximises
    column: Indices  # each key's entry of w
    product_nodes: dict[tuple[int, int], Any]  # by keys
    arm_indicators: list[tuple[Any, int, int]]  # a binary, its choice, and its arm within that
    booleans: list[tuple[Any, Any]]  # each with the binary that stands for it
    cone_rows: list[int]
    cone_factors: Affine  # the row as it was written, over the row as it is
    written: list[Written]
    observed: list[Observed]
    observed_values: Affine  # what the program takes each of those for
    may_differ: bool  # whether a point can pass the program's check, and still fail the model's
    filling: Filling
    listed: list[Any]  # the variables whose domains are lists or ranges
    second_rows: dict[Any, int]  # of the constraints that have two
    ratio_rows: list[int]
    ratio_divisors: Affine  # what each of those was multiplied by
    tied: list[Observed]  # roundings that paper and Pyomo can find differently
    tied_values: Affine
    curved: dict[int, tuple[Any, Any]]  # the component and node of each norm, by its term
    divisor: Divisor | None
    has_helpers: bool
    follows_pushes: bool  # whether other pushes on the objective would call for other rows
    lacking: list[tuple[Any, Exception]]  # components with a node that is left free
    long_sums: LongSums | None = None  # worth finding only for a model that is solved again

    @property
    def checked(self) -> list[Any]:
        """The expressions that the last check evaluates."""
        costs = [] if self.objective is None else [self.objective.expr]
        return costs + [body for *_, body, _ in self.written]

    def row_factors(self, x: Vector) -> Vector:
        factors, w = np.ones(self.program.rows.count), self.program.extend(x)[0]
        factors[self.cone_rows] = self.cone_factors.at(w)
        factors[self.ratio_rows] /= self.ratio_divisors.at(w).clip(1e-300)
        return factors

    def observed_at(self, x: Vector) -> Vector:
        return self.observed_values.at(self.program.extend(x)[0])

    def rising_norms(self) -> list[tuple[Any, Any]]:
        """The components and nodes of those that are pushed up."""
        if not self.curved:
            return []
        return list(compress(self.curved.values(), analyse(self.program).up[list(self.curved)]))

    def refuse_rising_norms(self) -> None:
        for component, node in self.rising_norms():
            raise refusal(
                component,
                f"{brief(node)} is nonconvex here, as the model gains when it is higher. A norm "
                "can only be minimised or bounded from above",
            )

    def product_at(self, columns: tuple[int, int]) -> str:
        """As the user wrote it."""
        first, second = sorted(int(np.flatnonzero(self.column == c)[0]) for c in columns)
        if (first, second) in self.product_nodes:
            return brief(self.product_nodes[first, second])
        # It arose when factors were multiplied out.
        variables = {id(self.variables[c]) for c in columns if c < len(self.variables)}
        nodes = self.product_nodes.values()
        return brief(max(nodes, key=lambda n: len(variables & set(map(id, variables_in(n))))))

    def values_by_id(self, x: Vector) -> Values:
        """With the indicators that have no column, and the Boolean variables."""
        known: Values = dict(zip(map(id, self.variables), x.tolist(), strict=False))
        if self.arm_indicators:
            program, choices = self.program, self.program.choices
            levels = choices.levels(program.expressions.at(program.extend(x)[0]))
            taken = choices.nearest(levels, choices.every_arm).tolist()
            first = choices.arm_start.tolist()
            for binary, choice, arm in self.arm_indicators:
                known[id(binary)] = float(taken[first[choice] + arm])
        for own, binary in self.booleans:
            known[id(own)] = known.get(id(binary), binary.value) > 0.5
        return known

    def values(self, x: Vector) -> list[tuple[Any, Any]]:
        """Each of the model's variables that the point decides, with its value."""
        known = self.values_by_id(x)
        own = (own for own, binary in self.booleans if not (own.fixed or own is binary))
        decided = chain(self.variables, (binary for binary, *_ in self.arm_indicators), own)
        return [(variable, known[id(variable)]) for variable in decided]

    def point(self, values: Vector) -> Vector:
        """x, from the values of the model's own variables."""
        x = np.zeros(self.program.n)
        x[: values.size] = values
        return self.filling.filled(self.program, x, is_found=False)

    def point_or_part(self, values: Vector) -> Vector:
        """The same where some values may be NaN, and then so are the helpers'."""
        if np.isnan(values).any():
            return np.append(values, np.full(self.program.n - values.size, np.nan))
        return self.point(values)


def domain_of(variable: Any, strict: bool) -> tuple[float, float, bool]:
    if variable.ctype is pyo.BooleanVar:
        return 0, 1, True
    try:
        lower, upper = variable.bounds
    except (ValueError, TypeError) as cause:
        raise refusal(variable, f"its bounds cannot be evaluated: {cause}") from None
    if lower != lower or upper != upper or lower == math.inf or upper == -math.inf:
        raise refusal(variable, f"its bounds are ({lower}, {upper}). Use finite ones, or None")
    continuous = variable.is_continuous()
    integer = not continuous and is_whole_domain(variable)
    if strict and variable.ctype is not pyo.Var and variable.ctype is not IVariable:
        raise refusal(variable, "it is not a plain variable. Discretise the model first")
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, integer


def _arrays(reader: Reader) -> tuple[Program, Indices, list[Any]]:
    """Also each key's column, and the model's own variables."""
    strict, given = not reader.symbolic, reader.settings.bounds
    costs = [*(cost for cost, _ in reader.aims()), *reader.row_divisors.values()]
    terms = terms_in_use(reader, costs) if strict else list(reader.terms.values())
    keys = [key for key in reader.keys.values() if key not in reader.hidden]
    variables = [reader.origins[key] for key in keys]
    hidden = {key: own for key, own in reader.hidden.items() if key not in reader.unused}
    with paused_collector:
        domains = [domain_of(own, strict) for own in variables]
        if given:
            pairs = zip(variables, domains, strict=True)
            domains = [(*given.get(id(v), own[:2]), own[2]) for v, own in pairs]
        lower, upper, integer = np.array([*domains, *hidden.values()], dtype=float).reshape(-1, 3).T
        bounds = stated_bounds(lower, upper, integer > 0)
        return *assemble(reader, terms, [*keys, *hidden], *bounds, integer > 0), variables


def finish(reader: Reader) -> ModelProgram:
    """The program of all that was read. For a transformation, any domain counts as an interval."""
    close_disjunctions(reader)
    return assembled(reader)


def assembled(reader: Reader) -> ModelProgram:
    program, column, variables = _arrays(reader)
    objective, below, width = reader.objective, reader.divisor, program.cost.size
    curved = {int(column[k]) - program.n: own for k, own in reader.curved.items() if column[k] >= 0}
    observed, tied = (
        [seen for seen in own if all(column[key] >= 0 for key in seen.value.linear)]
        for own in (reader.observed, reader.tied)
    )
    divisor = None
    if below is not None and reader.divisor_written is not None:
        parts = affine([below], column, width), hessian_of(below, column, width)
        divisor = Divisor(*parts, least_size(reader, below), reader.divisor_written)
    is_rewritten = reader.has_product_rows or reader.has_ratio_rows
    return ModelProgram(
        program=program,
        variables=variables,
        constraints=reader.constraints,
        objective=objective,
        sense=1.0 if objective is None else float(objective.sense),
        column=column,
        product_nodes=reader.product_nodes,
        arm_indicators=reader.arm_indicators,
        booleans=list(reader.booleans.values()),
        cone_rows=list(reader.row_factors),
        cone_factors=affine(list(reader.row_factors.values()), column, width),
        written=reader.to_check(),
        observed=observed,
        observed_values=affine([seen.value for seen in observed], column, width),
        may_differ=bool(observed or curved or is_rewritten),
        filling=Filling.of(reader.fillers, column, width),
        listed=reader.listed_variables,
        second_rows=reader.second_rows,
        ratio_rows=list(reader.row_divisors),
        ratio_divisors=affine(list(reader.row_divisors.values()), column, width),
        tied=tied,
        tied_values=affine([seen.value for seen in tied], column, width),
        curved=curved,
        divisor=divisor,
        has_helpers=bool(reader.helpers.count or reader.has_ratio_rows or divisor),
        follows_pushes=reader.helpers.follows_pushes,
        lacking=reader.lacking,
    )


def implied_bounds(read: ModelProgram) -> dict[int, Span]:
    """By the id of each variable whose bounds the rows tighten.

    Those of a continuous one have some room, so that they never take a row's multiplier.
    """
    own, implied = read.program, with_implied_bounds(read.program)
    closer = np.flatnonzero((implied.lower > own.lower) | (implied.upper < own.upper)).tolist()
    lower, upper = (
        np.where(own.integer, end, end + way * _ROOM * (1 + np.abs(end)))
        for way, end in ((-1, implied.lower), (1, implied.upper))
    )
    ends = np.array([np.fmax(lower, own.lower), np.fmin(upper, own.upper)]).T.tolist()
    return {id(read.variables[j]): tuple(ends[j]) for j in closer if j < len(read.variables)}


def new_reader(model: Any, components: list[Any], settings: Settings) -> Reader:
    """One that is ready to read these components of the model."""
    reader = Reader(NODES, model, settings)
    reader.components = components
    for component in components:
        if component.ctype is Disjunction:
            reader.guards.list_disjunction(component)
        elif component.ctype is Disjunct:
            reader.guards.walked.add(id(component))
    return reader


def _read(
    model: Any, components: list[Any], settings: Settings, also: Callable[[Reader], None] | None
) -> tuple[ModelProgram, bool]:
    reader = new_reader(model, components, settings)
    read_components(reader, components)
    if also is not None:
        also(reader)
    close_helpers(reader)
    return finish(reader), reader.spans.is_wanting


def read_parts(
    model: Any,
    components: list[Any],
    settings: Settings,
    also: Callable[[Reader], None] | None = None,
) -> ModelProgram:
    """These components of the model. A node that lacks bounds is left free, which relaxes it."""
    with paused_collector, np.errstate(all="ignore"):
        read, is_wanting = _read(model, components, settings, also)
        if is_wanting and (implied := implied_bounds(read)):
            read = _read(model, components, settings := replace(settings, implied=implied), also)[0]
        if read.divisor is None and (rising := read.rising_norms()):
            as_tables = frozenset(id(node) for _, node in rising)  # their arguments may be integers
            with suppress(ModelError):
                read = _read(model, components, replace(settings, as_tables=as_tables), also)[0]
            read.refuse_rising_norms()
        return read


def read_model(model: Any, settings: Settings | None = None) -> ModelProgram:
    """The model as a program, or an error that names what cannot be part of one."""
    with paused_collector:
        read = read_parts(model, active_components(model), settings or Settings())
    for component, cause in read.lacking:
        raise refusal(component, cause)
    return read
