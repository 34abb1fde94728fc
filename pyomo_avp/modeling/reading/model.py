"""A whole model as a program: its variables' domains, and the way back to it."""

import math
from dataclasses import dataclass
from itertools import chain, compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.core.kernel.variable import IVariable
from pyomo.gdp import Disjunct, Disjunction

from ...core.arrays import Indices, Vector
from ...core.garbage import paused_collector
from ...core.options import Options
from ...core.rounding import stated_bounds
from ...forms.convexity import analyse
from ...forms.program import Affine, Program
from .assembly import affine, assemble, terms_in_use
from .components import active_components
from .program_builder import Filler
from .reader import Observed, Reader, Written
from .refusals import TO_SMOOTH, brief, refusal
from .table import LAST_STEPS, NODES, read_components
from .walking import Values

_MOST_VERBATIM = 1000  # rows that the last check repeats, though the program's own check has them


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
    fillers: list[Filler]

    def row_factors(self, x: Vector) -> Vector:
        factors = np.ones(self.program.rows.count)
        factors[self.cone_rows] = self.cone_factors.at(self.program.extend(x)[0])
        return factors

    def product_at(self, columns: tuple[int, int]) -> str:
        """As the user wrote it."""
        first, second = sorted(int(np.flatnonzero(self.column == c)[0]) for c in columns)
        if (first, second) in self.product_nodes:
            return brief(self.product_nodes[first, second])
        # It arose when factors were multiplied out.
        variables = {id(self.variables[c]) for c in columns if c < len(self.variables)}
        nodes = self.product_nodes.values()
        return brief(max(nodes, key=lambda n: len(variables & set(map(id, identify_variables(n))))))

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
        for _ in self.fillers:  # each pass settles one level of their nesting
            before, w = x.copy(), self.program.extend(x)[0][self.column].tolist()
            for own in self.fillers:
                at = [
                    e.constant + sum(a * w[k] for k, a in e.linear.items()) for e in own.arguments
                ]
                x[self.column[own.keys]] = own.values(at)
            if np.array_equal(x, before, equal_nan=True):
                break
        return x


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
    integer = not continuous and variable.is_integer()
    if strict:
        if not (integer or continuous):
            fault = f"its domain {variable.domain} is neither an interval nor a run of integers"
            raise refusal(variable, f"{fault}. Write it with integer variables")
        if variable.ctype is not pyo.Var and variable.ctype is not IVariable:
            raise refusal(variable, "it is not a plain variable. Discretise the model first")
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, integer


def finish(reader: Reader) -> ModelProgram:
    """The program of all that was read. For a transformation, any domain counts as an interval."""
    for step in LAST_STEPS:
        step(reader)
    strict = not reader.symbolic
    terms = terms_in_use(reader) if strict else list(reader.terms.values())
    keys, objective = list(reader.keys.values()), reader.objective
    variables = [reader.origins[key] for key in keys]
    with paused_collector:
        domains = [*(domain_of(own, strict) for own in variables), *reader.hidden.values()]
        lower, upper, integer = np.array(domains, dtype=float).reshape(-1, 3).T
        bounds = stated_bounds(lower, upper, integer > 0)
        program, column = assemble(reader, terms, [*keys, *reader.hidden], *bounds, integer > 0)
    if curved := [key for key in reader.curved if column[key] >= 0]:
        pushed_up = analyse(program).up[column[curved] - program.n]
        for component, node in compress(map(reader.curved.__getitem__, curved), pushed_up):
            raise refusal(
                component,
                f"{brief(node)} is nonconvex here, as the model gains when it is higher. A norm "
                f"can only be minimised or bounded from above. {TO_SMOOTH}",
            )
    factors, width = reader.row_factors, program.cost.size
    observed = [
        seen for seen in reader.observed if all(column[key] >= 0 for key in seen.value.linear)
    ]
    return ModelProgram(
        program,
        variables,
        reader.constraints,
        objective,
        1.0 if objective is None else float(objective.sense),
        column,
        reader.product_nodes,
        reader.arm_indicators,
        list(reader.booleans.values()),
        list(factors),
        affine(list(factors.values()), column, width),
        reader.written + reader.verbatim[:: 1 + len(reader.verbatim) // _MOST_VERBATIM],
        observed,
        affine([seen.value for seen in observed], column, width),
        bool(observed or curved or reader.has_product_rows),
        reader.fillers,
    )


def reader_of(
    model: Any, components: list[Any], strict_gap: float, *, trusts_bounds: bool = True
) -> Reader:
    """A reader that has read these components of the model."""
    reader = Reader(NODES, model, strict_gap)
    reader.components, reader.trusts_bounds = components, trusts_bounds
    for component in components:
        if component.ctype is Disjunction:
            reader.guards.list_disjunction(component)
        elif component.ctype is Disjunct:
            reader.guards.walked.add(id(component))
    with np.errstate(all="ignore"):
        read_components(reader, components)
    return reader


def read_model(model: Any, strict_gap: float = Options.strict_gap) -> ModelProgram:
    """The model as a program, or an error that names what cannot be part of one."""
    with paused_collector, np.errstate(all="ignore"):
        return finish(reader_of(model, active_components(model), strict_gap))
