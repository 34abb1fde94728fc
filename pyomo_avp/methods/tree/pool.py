"""The open nodes between two slices, in bounded memory."""

from typing import Any

import numpy as np

from ...kernel.searcher import Nodes

_MEMORY = 256 * 2**20
_OVERHEAD = 400  # bytes of Python's, for each node
_MOST_DOMAIN_ENDS = 4000  # of a node that keeps its domain. A larger one propagates again.


class Pool:
    """Gives the most promising nodes, or the newest ones once memory is short.

    Depth first, the open nodes grow by no more than the depth of the tree. Each is kept as the
    bounds in which it differs from the root.
    """

    def __init__(self, root: Nodes) -> None:
        self._root, self._ends = root.bounds[0].copy(), root.bounds.shape[1] // 2
        self._keeps_domains, self._flag_count = self._ends <= _MOST_DOMAIN_ENDS, root.flags.shape[1]
        self._facts, self._age = root.facts[:0], np.zeros(0, dtype=np.intp)  # −1 marks a free row
        self._packed: list[Any] = []
        self._clock = self._bytes = self._count = 0
        self.add(root)

    def __len__(self) -> int:
        return self._count

    @property
    def bound(self) -> float:
        return float(self._facts["bound"][self._age >= 0].min(initial=np.inf))

    @property
    def nodes(self) -> Nodes:
        return self._unpacked(np.flatnonzero(self._age >= 0))

    def add(self, nodes: Nodes) -> None:
        if (missing := len(nodes) + self._count - self._age.size) > 0:
            extra = max(missing, self._age.size // 2)
            self._facts = np.append(self._facts, np.zeros(extra, self._facts.dtype))
            self._age = np.append(self._age, np.full(extra, -1))
            self._packed += [None] * extra
        rows, kept = (
            np.flatnonzero(self._age < 0)[: len(nodes)],
            self._ends * (1 + self._keeps_domains),
        )
        self._facts[rows], self._age[rows] = nodes.facts, self._clock + np.arange(rows.size)
        self._clock, self._count = self._clock + rows.size, self._count + rows.size
        for row, bounds, flags in zip(rows.tolist(), nodes.bounds, nodes.flags, strict=True):
            changed = (bounds[:kept] != self._root[:kept]).nonzero()[0].astype(np.int32)
            self._packed[row] = bounds[changed].tobytes(), changed.tobytes(), flags.tobytes()
            self._bytes += self._size(row)

    def _size(self, row: int) -> int:
        return _OVERHEAD + sum(map(len, self._packed[row]))

    def _unpacked(self, rows: Any) -> Nodes:
        flags = np.empty((rows.size, self._flag_count), dtype=np.int8)
        nodes, ends = (
            Nodes(np.tile(self._root, (rows.size, 1)), flags, self._facts[rows]),
            self._ends,
        )
        for number, row in enumerate(rows.tolist()):
            values, changed, packed = self._packed[row]
            nodes.bounds[number, np.frombuffer(changed, np.int32)] = np.frombuffer(values)
            flags[number] = np.frombuffer(packed, np.int8)
        if not self._keeps_domains:
            np.minimum(nodes.bounds[:, ends:], nodes.bounds[:, :ends], out=nodes.bounds[:, ends:])
            nodes.facts["choice"] = -1
        return nodes

    def take(self, count: int, *, newest: bool) -> Nodes:
        """The best comes last."""
        rows, facts = np.flatnonzero(self._age >= 0), self._facts
        if newest or self._bytes > 0.9 * _MEMORY:
            rows = rows[np.argsort(self._age[rows])[-count:]]
        else:
            promise = np.fmax(facts["bound"][rows], facts["estimate"][rows])
            if rows.size > count:
                is_among = promise <= np.partition(promise, count - 1)[count - 1]
                rows, promise = rows[is_among], promise[is_among]
            rows = rows[np.lexsort((self._age[rows], -promise))[-count:]]
        nodes = self._unpacked(rows)
        self._age[rows], self._count = -1, self._count - rows.size
        for row in rows.tolist():
            self._bytes, self._packed[row] = self._bytes - self._size(row), None
        return nodes
