"""`sum_largest` and `kth_largest` in a nonlinear model.

With pᵢ = max(vᵢ − t, 0), the sum is k·t + Σ pᵢ at the t that makes it least, which is the k-th
largest. The conditions for that are 0 <= uᵢ ⊥ pᵢ − vᵢ + t, 0 <= 1 − uᵢ ⊥ pᵢ and Σ u = k − ½. A sum
that is only pushed down finds its t without them.
"""

from functools import partial
from typing import Any

import numpy as np

from ....ir.programs.nonlinear import HINGE
from ...function_nodes import SumLargestExpression
from ..algebra import Sum, total
from ..constructs.rankings import without_ranks
from ..walking import number
from .reader import NonlinearReader


def _make_exact(
    reader: NonlinearReader,
    node: Any,
    component: Any,
    excesses: list[Sum],
    order: list[int],
    k: int,
) -> None:
    shares, pairs = [], []
    for excess, rank in zip(excesses, order, strict=True):
        shares.append(u := reader.new_variable(node, float(np.clip(k - 0.5 - rank, 0, 1)), 0, 1))
        above = reader.apply(HINGE, node, excess)
        pairs += [[u, above.minus(excess)], [u.times(-1).plus(1), above]]
    reader.component = component
    reader.conditions.append((component, None, pairs))
    reader.add_row(k - 0.5, total(shares), k - 0.5)


def read_ranking(reader: NonlinearReader, node: Any) -> Sum:
    *values, rank = node.args
    if (plain := without_ranks(node, k := node.rank(number(rank), len(values)))) is not None:
        return reader.read(plain)
    at = np.nan_to_num([*map(reader.at_point, values)])
    level = reader.new_variable(node, float(np.sort(at)[-k]))
    excesses = [reader.read(value).minus(level) for value in values]
    order = np.argsort(np.argsort(-at, kind="stable")).tolist()
    make_exact = partial(_make_exact, reader, node, reader.component, excesses, order, k)
    if not isinstance(node, SumLargestExpression):
        make_exact()
        return level
    above = total([reader.apply(HINGE, node, excess) for excess in excesses])
    reader.loose.append((above, make_exact))
    return total([level.times(k), above])
