"""The first tiles of a chain, at the relaxation's prices. Each is about as quick as its set-up."""

from collections.abc import Callable

import numpy as np

from ...core.tolerances import SETTLED
from ..order.chain import Chain
from ..search.worker import MILLISECOND
from ..subproblems.subproblem import SETUP
from .partition import Job, Round, Tile, Tiling
from .sizing import Sizing, Solved

_USUAL_WORK, _MOST_WORK = 1.5 * SETUP, 15 * MILLISECOND
_FIRST_WAVE = 4


def _relaxed_tile(chain: Chain, start: int, end: int) -> Tile:
    """Its part of the relaxation's point solves its own relaxation, and may keep to its disjuncts."""
    window, lower = chain.window(start, end), float(chain.bound_shares[start:end].sum())
    z = chain.relaxed[window.columns]
    fractions = np.abs(z - z.round())[chain.form.integer[window.columns]]  # a link's, too
    if not chain.ruler.is_calm(start, end) or (fractions > SETTLED).any():
        return Tile(window, Solved(lower))
    return Tile(window, Solved(lower, z, lower, is_over=True), (z,))


def first_tiles(chain: Chain, report: Callable[[Tiling], None]) -> Round:
    """In waves, each of which tells the size for the next. A tile that is too hard is halved."""
    sizing, start, y = Sizing(_USUAL_WORK), 0, chain.y[chain.spanning]
    done: list[Tile] = []
    waiting: list[Tile] = []

    def add(start: int, end: int) -> None:
        tile = _relaxed_tile(chain, start, end)
        (done if tile.solved.is_over else waiting).append(tile)

    while True:
        wave = max(_FIRST_WAVE, len(done))
        while start < chain.length and len(waiting) < wave:
            add(start, start := chain.ruler.best_cut(start, sizing.size))
        jobs, waiting = [Job(tile, _USUAL_WORK, _MOST_WORK) for tile in waiting], []
        for tile in (yield jobs):
            first, end = tile.window.start, tile.window.end
            sizing.learn(size := chain.ruler.size(first, end), tile.solved)
            if (
                tile.solved.is_over
                or not first < (middle := chain.ruler.best_cut(first, size / 2)) < end
            ):
                done.append(tile)
            else:
                add(first, middle)
                add(middle, end)
        rest = [_relaxed_tile(chain, start, chain.length)] if start < chain.length else []
        tiling = Tiling(chain, sorted(done + waiting + rest, key=lambda t: t.window.start), y)
        if not (waiting or rest):
            return tiling
        report(tiling)
