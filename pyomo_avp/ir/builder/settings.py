"""What may differ between two formulations of one graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...core.options import Options
from ..graph.expression_nodes import Node
from ..graph.operator import INCREASING
from .keys import Interval


@dataclass(frozen=True)
class Settings:
    strict_gap: float = Options.strict_gap
    feasibility_tol: float = Options.feasibility_tol
    # By the key of a variable:
    bounds: Mapping[int, Interval] = field(default_factory=dict)  # in place of the stated ones
    implied: Mapping[int, Interval] = field(default_factory=dict)  # by the rows
    as_tables: frozenset[Node] = frozenset()  # the norms that the model proved to be decreasing in
    monotonicity: tuple[int, int] = INCREASING, INCREASING  # in a ratio's two parts
    takes_smooth: bool = False  # whether what has no linear formulation becomes a smooth term
    # The equations that may hold on one side, with the key and the way of what each one defines.
    defining: Mapping[Any, tuple[int, int]] = field(default_factory=dict)
    ties_as_evaluated: bool = False  # or else a rounding may go either way where paper differs

    @classmethod
    def of(cls, options: Options) -> "Settings":
        return cls(options.strict_gap, options.feasibility_tol)
