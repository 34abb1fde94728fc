"""The values of the helpers at a point."""

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Indices, Vector, starts
from ....ir.programs.program import Affine, Program
from ..assembly import affine
from ..program_builder import Filler, Refill

_KEPT = {Refill.IF_LOWER: np.minimum, Refill.IF_HIGHER: np.maximum}


@dataclass(frozen=True)
class Filling:
    fillers: list[Filler]
    columns: list[Indices]  # of each
    arguments: Affine
    start: list[int]  # of each one's arguments

    @classmethod
    def of(cls, fillers: list[Filler], column: Indices, width: int) -> "Filling":
        """Without those whose helpers are not in the program."""
        is_there = (column >= 0).tolist()
        fillers = [
            own
            for own in fillers
            if is_there[own.keys[0]] and all(is_there[k] for e in own.arguments for k in e.linear)
        ]
        arguments = affine([e for own in fillers for e in own.arguments], column, width)
        start = starts([len(own.arguments) for own in fillers]).tolist()
        return cls(fillers, [column[own.keys] for own in fillers], arguments, start)

    @property
    def may_be_loose(self) -> bool:
        return any(own.refill is not Refill.NEVER for own in self.fillers)

    def filled(self, program: Program, x: Vector, *, is_found: bool) -> Vector:
        """If x `is_found` by a search, its helpers have values already, which may only tighten."""
        x, given = x.copy(), x
        for _ in self.fillers:  # each pass settles one level of their nesting
            before, at = x.copy(), self.arguments.at(program.extend(x)[0]).tolist()
            for number, (own, columns) in enumerate(zip(self.fillers, self.columns, strict=True)):
                if not (is_found and own.refill is Refill.NEVER):
                    rule = own.refilled if is_found and own.refilled else own.values
                    values = rule(at[self.start[number] : self.start[number + 1]])
                    kept = _KEPT.get(own.refill) if is_found else None
                    x[columns] = values if kept is None else kept(given[columns], values)
            if np.array_equal(x, before, equal_nan=True):
                break
        return x
