"""The answer in the model's terms. Both solver classes build on this."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from ...core.arrays import Vector
from ...core.result import Result
from ...core.status import Reason, Status
from ...driver.solution_pool import Pooled
from ...ir.programs.linear import Rows
from ...reductions.formulation.formulated import Formulation
from ...reductions.nonlinear.piece import Piece
from ..reading.source import source_of

NO_DUALS = (
    "There are no duals, as the point is not known to be optimal with its integers and other "
    "choices fixed. A smaller gap or a longer time limit may give them."
)


def row_room(rows: Rows, w: Vector) -> Vector:
    activity = rows.matrix @ w
    return np.minimum(activity - rows.lower, rows.upper - activity)


def is_optimum(result: Result) -> bool:
    """Pyomo's checks make no difference between a proved optimum and Ipopt's."""
    return result.status is Status.OPTIMAL or result.reason is Reason.LOCALLY_OPTIMAL


class Answer(ABC):
    model: Formulation | Piece
    result: Result
    others: Sequence[Pooled] = ()  # the next best points, if more than one was asked for

    def values(self, number: int = 0) -> Any:
        """By variable. Zero is the best point."""
        assert self.result.x is not None
        found = self.others[number - 1].values if number else self.model.carried_back(self.result.x)
        return ComponentMap(source_of(self.model).decided(found))

    def objective_of(self, number: int) -> float | None:
        if not number or self.objective is None:
            return self.objective
        return self.model.sense * self.others[number - 1].objective + 0.0

    def leave_out_rows(self, origins: Iterable[Any]) -> None:
        """Those that the solve has added, so that they get no dual."""
        ids = set(map(id, origins))
        kept = {
            origin: row for origin, row in self.model.constraints.items() if id(origin) not in ids
        }
        self.model = replace(self.model, constraints=kept)

    @property
    def is_curved(self) -> bool:
        """Whether its rows hold only to the tolerance, even at a vertex."""
        return True

    @abstractmethod
    def _prices(self) -> tuple[Vector, Vector] | None:
        """The duals and reduced costs of the minimisation, if the point has them."""

    @abstractmethod
    def _row_slacks(self) -> Vector:
        """How far each row is from its nearer bound, as in `Constraint.slack`."""

    @property
    def has_solution(self) -> bool:
        return self.result.status in (Status.OPTIMAL, Status.FEASIBLE)

    @property
    def has_duals(self) -> bool:
        return self._prices() is not None

    @property
    def objective(self) -> float | None:
        if self.model.objective is None or self.result.objective is None or not self.has_solution:
            return None
        return self.model.sense * self.result.objective + 0.0

    @property
    def bound(self) -> float | None:
        return None if self.model.objective is None else self.model.sense * self.result.bound + 0.0

    def _by_constraint(self, rows: Vector, of_two: Any = operator.add) -> dict[Any, float]:
        values = (rows + 0.0).tolist()
        found = {constraint: values[row] for constraint, row in self.model.constraints.items()}
        for constraint, row in self.model.second_rows.items():
            found[constraint] = of_two(found[constraint], values[row])
        return found

    def duals(self) -> dict[Any, float] | None:
        prices = self._prices()
        return None if prices is None else self._by_constraint(self.model.sense * prices[0])

    def reduced_costs(self) -> Any:
        if (prices := self._prices()) is None:
            return None
        costs = (self.model.sense * prices[1] + 0.0).tolist()
        return ComponentMap(
            zip(map(self.model.variables.__getitem__, self.model.keys), costs, strict=False)
        )

    def slacks(self) -> dict[Any, float]:
        return self._by_constraint(self._row_slacks(), min)

    def load_suffixes(self, suffixes: Mapping[str, Any]) -> None:
        """A point without multipliers leaves those suffixes empty."""
        for name, values in (
            ("dual", self.duals),
            ("rc", self.reduced_costs),
            ("slack", self.slacks),
        ):
            if name in suffixes:
                suffixes[name].clear()
                suffixes[name].update(values() or {})
