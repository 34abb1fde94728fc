"""The open nodes of the kernel's search between its rounds, in bounded memory."""

import numpy as np

from ...kernel.searcher import Nodes

_MEMORY = 256 * 2**20


class Pool:
    """Gives the most promising nodes, or the newest ones once memory is short.

    Depth first, the open nodes grow by no more than the depth of the tree.
    """

    def __init__(self, root: Nodes) -> None:
        parts = root.bounds, root.flags, root.facts
        self._capacity = max(_MEMORY // sum(part.nbytes for part in parts), 1)
        self._nodes, self._age = root[[0]], np.zeros(1, dtype=np.intp)  # −1 marks a free row
        self._clock = 0

    def __len__(self) -> int:
        return int((self._age >= 0).sum())

    @property
    def bound(self) -> float:
        return float(self._nodes.facts["bound"][self._age >= 0].min(initial=np.inf))

    @property
    def nodes(self) -> Nodes:
        return self._nodes[self._age >= 0]

    def add(self, nodes: Nodes) -> None:
        if (missing := len(nodes) - self._age.size + len(self)) > 0:
            self._grow(missing)
        rows = np.flatnonzero(self._age < 0)[: len(nodes)]
        self._nodes[rows], self._age[rows] = nodes, self._clock + 1 + np.arange(rows.size)
        self._clock += rows.size

    def _grow(self, missing: int) -> None:
        """In place where the allocator can, so that two copies never exist."""
        size = self._age.size
        extra = max(missing, min(size, self._capacity - size), size // 50)
        for part in (self._nodes.bounds, self._nodes.flags, self._nodes.facts):
            part.resize((size + extra, *part.shape[1:]), refcheck=False)
        self._age = np.append(self._age, np.full(extra, -1))

    def take(self, count: int, *, newest: bool) -> Nodes:
        """The best comes last."""
        rows, facts = np.flatnonzero(self._age >= 0), self._nodes.facts
        if newest or rows.size > 0.9 * self._capacity:
            rows = rows[np.argsort(self._age[rows])[-count:]]
        else:
            promise = np.maximum(facts["bound"][rows], facts["estimate"][rows])
            rows = rows[np.lexsort((self._age[rows], -promise))[-count:]]
        self._age[rows] = -1
        return self._nodes[rows]
