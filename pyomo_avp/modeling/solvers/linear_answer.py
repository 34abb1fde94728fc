"""The answer for a model that is linear in its variables and terms."""

from functools import cached_property

from ...core.arrays import Vector
from ...driver.request import Solved
from ...driver.services.sensitivity import Sensitivity, sensitivity
from ...reductions.formulation.formulated import Formulation
from .answer import Answer, row_room


class LinearAnswer(Answer):
    model: Formulation

    def __init__(self, solved: Solved) -> None:
        self.model, self._solved, self.result = solved.formulation, solved, solved.finished.result

    @property
    def is_curved(self) -> bool:
        form = self._solved.finished.search.form
        return form.is_curved or form.to_w is not None

    @cached_property
    def _sensitivity(self) -> Sensitivity | None:
        return sensitivity(self._solved.finished) if self._solved.factor else None

    def _prices(self) -> tuple[Vector, Vector] | None:
        if (found := self._sensitivity) is None:
            return None
        assert self.result.x is not None
        factors, factor = self.model.row_factors(self.result.x).clip(1e-300), self._solved.factor
        return factor * found.rows[: factors.size] / factors, factor * found.variables

    def _row_slacks(self) -> Vector:
        program, x = self.model.program, self.result.x
        assert x is not None
        return row_room(program.rows, program.extend(x)[0]) * self.model.row_factors(x)
