"""How the provers are getting on. They write it, and the other workers set their pace by it."""

import math
from dataclasses import dataclass

from ...core.arrays import Vector


@dataclass
class Statistics:
    root_work: float | None = None  # that the relaxation took
    tree_bound: float = -math.inf
    is_tree_on_pace: bool = True  # whether it is closing quickly enough to end, as far as is known
    is_tree_closing: bool = False  # whether it has shown that over some time
    is_in_parts: bool = False  # whether parts are searched apart, while the whole tree waits
    is_milp_leading: bool = False
    checked_nodes: float = 0  # the tree's; infinite once it is over
    nodes_to_check: float = 0  # before HiGHS's bound counts
    is_rounding: bool = False  # whether an LP that often gives a first point is being solved
    is_long_chain: bool = False
    # Of a chain, from the blocks of its bound:
    has_blocks: bool = False
    gaps_by_place: Vector | None = None  # the part of the gap that lies before each place
    linking_values: Vector | None = None  # each column at the mean of its copies
    patchwork: Vector | None = None  # nearly a point, which waits to be polished

    @property
    def needs_checked_nodes(self) -> bool:
        return self.checked_nodes < self.nodes_to_check
