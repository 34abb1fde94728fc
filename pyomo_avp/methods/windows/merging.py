"""Which neighbouring tiles to solve as one. That ends the dispute over the links between them."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Vector
from .chain import Chain
from .order import crossings
from .solving import SETUP
from .tiles import Tile, Tiling, unsolved

_AT_PEACE = 0.02  # the share of its gap that a tile is thought to lose at a seam with no dispute
_RANGE = 4.0  # of the rates of the merges in one round
_GROWTH = 0.6


@dataclass(frozen=True)
class Merge:
    first: int
    count: int  # one, for a tile that only needs more work
    gain: float  # these two are guesses
    work: float


def merged(chain: Chain, tiles: list[Tile]) -> Tile:
    """Unsolved. The links between them get their whole cost again."""
    if len(tiles) == 1:
        return tiles[0]
    left, right = tiles
    window = chain.joined(left.window, right.window)
    return Tile(window, unsolved(left.solved.bound + right.solved.bound), (), right.merge_work)


def open_seams(tiling: Tiling) -> Vector:
    chain, order, disputed = tiling.chain, tiling.chain.order, tiling.disputed
    disputed = disputed[~order.is_hub[disputed]]
    cuts = [tile.window.end for tile in tiling.tiles[:-1]]
    return crossings(order.first[disputed], order.last[disputed], chain.length)[cuts] > 0


def best_merges(tiling: Tiling, gaps: Vector) -> list[Merge]:
    """Those that promise most for their work, with no tile in two. `gaps` are the tiles'."""
    tiles = tiling.tiles
    works = np.array([tile.solved.work for tile in tiles])
    own_gaps = np.fmin(
        gaps, [(t.solved.value - t.solved.bound) * (not t.solved.is_over) for t in tiles]
    )
    weights = np.where(open_seams(tiling), 1.0, _AT_PEACE)
    shares = (gaps - own_gaps) / (np.append(weights, 0) + np.append(0, weights)).clip(0.5)
    # Two trees multiply, unless one is all but empty.
    hardness = (works / SETUP - 0.8).clip(0.1) * 5
    joint = SETUP * (
        0.8 + (hardness[:-1] * hardness[1:]) ** _GROWTH / 5 + (hardness[:-1] + hardness[1:]) / 5
    )
    joint = np.maximum(joint, [4 * tile.merge_work for tile in tiles[:-1]])
    gain = np.append(weights * (shares[:-1] + shares[1:]), own_gaps)
    work, seams = np.append(joint, 4 * works), len(tiles) - 1
    rates, is_taken, merges = gain / work, np.zeros(len(tiles), dtype=bool), []
    for k in np.argsort(-rates, kind="stable")[: (rates > 0).sum()].tolist():
        first, count = (k, 2) if k < seams else (k - seams, 1)
        if (
            len(merges) >= max(8, len(tiles) // 8)
            and rates[k] * _RANGE < merges[0].gain / merges[0].work
        ):
            break
        if not is_taken[first : first + count].any():
            is_taken[first : first + count] = True
            merges.append(Merge(first, count, gain[k], work[k]))
    return merges
