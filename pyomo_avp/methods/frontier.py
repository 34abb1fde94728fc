"""The open nodes of the tree, in bounded memory."""

import heapq
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from ..core.arrays import Vector

_MEMORY = 256 * 2**20  # bytes of open nodes, beyond which the search goes depth first


@dataclass(slots=True)
class Node:
    bound: float  # proved for everything below this node
    lower: Vector
    upper: Vector
    basis: Any = None  # the parent's; None when the LP is already on it
    origin: tuple[int, int, float, float] | None = None  # choice, side, measure, parent's value


class Frontier:
    """Gives the node with the lowest bound, or the newest one once memory is short.

    Depth first, the open nodes grow by no more than the depth of the tree.
    """

    def __init__(self, lower: Vector, upper: Vector, height: int) -> None:
        self._root = np.concatenate([lower, upper])
        # A basis takes up to eight bytes for each row and column; the rest is Python's overhead.
        self._capacity = _MEMORY // (2000 + 8 * (lower.size + height))
        self._heap: list[tuple[float, int, tuple[Any, ...]]] = []
        self._stack: list[tuple[float, int, tuple[Any, ...]]] = []
        self._newest_first = count(0, -1)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        return min((entry[0] for entry in self._heap[:1] + self._stack), default=np.inf)

    def push(self, node: Node) -> None:
        bounds = np.concatenate([node.lower, node.upper])
        changed = (bounds != self._root).nonzero()[0].astype(np.int32)
        packed = changed, bounds[changed], node.basis, node.origin
        entry = node.bound, next(self._newest_first), packed
        if self._stack or len(self._heap) >= self._capacity:
            self._stack.append(entry)
        else:
            heapq.heappush(self._heap, entry)

    def pop(self) -> Node:
        bound, _, packed = self._stack.pop() if self._stack else heapq.heappop(self._heap)
        changed, values, basis, origin = packed
        bounds = self._root.copy()
        bounds[changed] = values
        width = bounds.size // 2
        return Node(bound, bounds[:width], bounds[width:], basis, origin)
