"""The values of the auxiliary variables at a point."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Indices, Vector, starts
from ...ir.builder.program_builder import Filler, Refill
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from .assembly import affine

_KEPT = {Refill.IF_LOWER: np.minimum, Refill.IF_HIGHER: np.maximum}


@dataclass(frozen=True)
class Filling:
    fillers: list[Filler]
    columns: list[Indices]  # of each
    arguments: Affine
    start: list[int]  # of each one's arguments

    @classmethod
    def of(cls, fillers: list[Filler], column: Indices, width: int) -> "Filling":
        """Without those whose auxiliaries are not in the program."""
        is_there = (column >= 0).tolist()
        fillers = [
            filler
            for filler in fillers
            if is_there[filler.keys[0]]
            and all(is_there[k] for e in filler.arguments for k in e.linear)
        ]
        arguments = affine([e for filler in fillers for e in filler.arguments], column, width)
        start = starts([len(filler.arguments) for filler in fillers]).tolist()
        return cls(fillers, [column[filler.keys] for filler in fillers], arguments, start)

    @property
    def may_be_loose(self) -> bool:
        return any(filler.refill is not Refill.NEVER for filler in self.fillers)

    def filled(self, program: Program, x: Vector, *, is_found: bool) -> Vector:
        """If x `is_found` by a search, they have values already, which may only tighten."""
        x, given = x.copy(), x
        for _ in self.fillers:  # each pass settles one level of their nesting
            before, at = x.copy(), self.arguments.at(program.extend(x)[0]).tolist()
            for number, (filler, columns) in enumerate(
                zip(self.fillers, self.columns, strict=True)
            ):
                if not (is_found and filler.refill is Refill.NEVER):
                    rule = filler.refilled if is_found and filler.refilled else filler.values
                    values = rule(at[self.start[number] : self.start[number + 1]])
                    kept = _KEPT.get(filler.refill) if is_found else None
                    x[columns] = values if kept is None else kept(given[columns], values)
            if np.array_equal(x, before, equal_nan=True):
                break
        return x
