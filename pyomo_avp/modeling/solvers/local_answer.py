"""The answer for a nonlinear model."""

from ...core.arrays import Vector
from ...driver.local_run import LocalResult
from ...reductions.nonlinear.piece import Piece
from .answer import Answer, row_room


class LocalAnswer(Answer):
    model: Piece

    def __init__(self, piece: Piece, local: LocalResult) -> None:
        self.model, self._local, self.result = piece, local, local.result

    def _prices(self) -> tuple[Vector, Vector] | None:
        return self._local.prices

    def _row_slacks(self) -> Vector:
        assert self.result.x is not None
        return row_room(self.model.program.rows, self.model.program.extend(self.result.x))
