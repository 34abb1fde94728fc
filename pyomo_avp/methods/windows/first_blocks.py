"""The first blocks of a chain, at the relaxation's multipliers. Each is as quick as its set-up."""

from collections.abc import Callable

import numpy as np

from ...core.tolerances import SETTLED
from ..order.chain import Chain
from ..search.worker import MILLISECOND
from ..subproblems.subproblem import SETUP
from .partition import Block, Job, Partition, Round
from .sizing import Sizing, Solved

_USUAL_WORK, _MOST_WORK = 1.5 * SETUP, 15 * MILLISECOND
_FIRST_WAVE = 4


def _relaxed_block(chain: Chain, start: int, end: int) -> Block:
    """Its part of the relaxation's point solves its relaxation, and may keep to its disjuncts."""
    window, lower = chain.window(start, end), float(chain.bound_shares[start:end].sum())
    z = chain.relaxed[window.columns]
    fractions = np.abs(z - z.round())[chain.form.integer[window.columns]]  # a link's, too
    if not chain.ruler.is_calm(start, end) or (fractions > SETTLED).any():
        return Block(window, Solved(lower))
    return Block(window, Solved(lower, z, lower, is_over=True), (z,))


def first_blocks(chain: Chain, report: Callable[[Partition], None]) -> Round:
    """In waves, each of which tells the size for the next. A block that is too hard is halved."""
    sizing, start, y = Sizing(_USUAL_WORK), 0, chain.y[chain.linking_numbers]
    done: list[Block] = []
    waiting: list[Block] = []

    def add(start: int, end: int) -> None:
        block = _relaxed_block(chain, start, end)
        (done if block.solved.is_over else waiting).append(block)

    while True:
        wave = max(_FIRST_WAVE, len(done))
        while start < chain.length and len(waiting) < wave:
            add(start, start := chain.ruler.best_cut(start, sizing.size))
        jobs, waiting = [Job(block, _USUAL_WORK, _MOST_WORK) for block in waiting], []
        for block in (yield jobs):
            first, end = block.window.start, block.window.end
            sizing.learn(size := chain.ruler.size(first, end), block.solved)
            if (
                block.solved.is_over
                or not first < (middle := chain.ruler.best_cut(first, size / 2)) < end
            ):
                done.append(block)
            else:
                add(first, middle)
                add(middle, end)
        rest = [_relaxed_block(chain, start, chain.length)] if start < chain.length else []
        partition = Partition(chain, sorted(done + waiting + rest, key=lambda t: t.window.start), y)
        if not (waiting or rest):
            return partition
        report(partition)
