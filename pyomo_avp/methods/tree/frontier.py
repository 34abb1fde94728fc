"""The open nodes of the tree, in bounded memory."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from ...forms.form import Region

_MEMORY = 256 * 2**20  # bytes of open nodes, beyond which the search goes depth first


@dataclass(slots=True)
class Node:
    bound: float  # proved for everything below this node
    region: Region
    basis: Any = None  # the parent's; None when the LP is already on it
    origin: tuple[int, int, float, float] | None = None  # choice, side, distance, parent's value
    unfinished: int = -1  # a disjunction whose halving has not yet cut off the parent's point


class Frontier:
    """Gives the node with the lowest bound, or the newest one once memory is short.

    Depth first, the open nodes grow by no more than the depth of the tree.
    """

    def __init__(self, root: Region) -> None:
        self._root = np.concatenate([root.floor, root.ceiling])
        self._arms = root.alive.size
        # A basis takes up to eight bytes for each row and column; the rest is Python's overhead.
        self._capacity = _MEMORY // (2000 + 8 * root.floor.size + self._arms // 8)
        self._heap: list[tuple[float, int, tuple[Any, ...]]] = []
        self._stack: list[tuple[float, int, tuple[Any, ...]]] = []
        self._newest_first = count(0, -1)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        return min((entry[0] for entry in self._heap[:1] + self._stack), default=np.inf)

    def push(self, node: Node) -> None:
        bounds = np.concatenate([node.region.floor, node.region.ceiling])
        changed = (bounds != self._root).nonzero()[0].astype(np.int32)
        packed = (
            changed,
            bounds[changed],
            np.packbits(node.region.alive),
            node.basis,
            node.origin,
            node.unfinished,
        )
        entry = node.bound, next(self._newest_first), packed
        if self._stack or len(self._heap) >= self._capacity:
            self._stack.append(entry)
        else:
            heapq.heappush(self._heap, entry)

    def __iter__(self) -> Iterator[Node]:
        return (self._unpacked(entry) for entry in self._heap + self._stack)

    def pop(self) -> Node:
        return self._unpacked(self._stack.pop() if self._stack else heapq.heappop(self._heap))

    def _unpacked(self, entry: tuple[float, int, tuple[Any, ...]]) -> Node:
        bound, _, (changed, values, arms, *rest) = entry
        bounds = self._root.copy()
        bounds[changed] = values
        alive = np.unpackbits(arms, count=self._arms).view(bool)
        return Node(bound, Region(alive, *bounds.reshape(2, -1)), *rest)
