"""Each term's scale: how much it changes when the variables move by their natural step."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector
from ...ir.programs.nonlinear import NonlinearProgram
from ...reductions.nonlinear.lifting import Lifted

_PROBES, _PROBE_SHARE = 4, 0.1


@dataclass(frozen=True)
class Scales:
    cost: float
    slacks: Vector  # a row for each pair


def natural_steps(program: NonlinearProgram, x: Vector) -> Vector:
    """One, or a tenth of the value if that is more, and at most half the room in the bounds."""
    return np.minimum(np.maximum(1.0, np.abs(x) / 10), (program.upper - program.lower) / 2)


def scales_at(lifted: Lifted, x: Vector) -> Scales:
    program, random = lifted.original, np.random.default_rng(0)

    def measured(point: Vector) -> Vector:
        w = program.extend(point)
        return np.append(program.cost.at(w), lifted.levels.at(w))

    here, steps = measured(x), _PROBE_SHARE * natural_steps(program, x)
    change = np.zeros(here.size)
    for _ in range(_PROBES):
        move = steps * random.uniform(-1, 1, x.size)
        for point in (x + move, x - move):
            moved = np.abs(measured(point.clip(program.lower, program.upper)) - here)
            change = np.maximum(change, np.where(np.isfinite(moved), moved, 0.0))
    scales = np.where(change > 0, change / _PROBE_SHARE, 1.0).clip(1e-12, 1e12)
    return Scales(scales[0], scales[1:].reshape(-1, 2))
