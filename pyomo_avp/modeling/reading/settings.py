"""What may differ between two readings of one model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...core.options import Options
from .helpers.pushes import DOWN
from .helpers.spans import Span


@dataclass(frozen=True)
class Settings:
    strict_gap: float = Options.strict_gap
    feasibility_tol: float = Options.feasibility_tol
    # By the id of a variable:
    bounds: Mapping[int, Span] = field(default_factory=dict)  # in place of its own
    implied: Mapping[int, Span] = field(default_factory=dict)  # by the rows, in an earlier reading
    as_tables: frozenset[int] = frozenset()  # the ids of the norms that proved to be pushed up
    pushes: tuple[int, int] = DOWN, DOWN  # on a ratio's numerator and on its denominator
    wants_point: bool = False  # any one, so that of the objective only its domain counts
    ties_as_pyomo: bool = False  # or else a rounding may go either way where paper differs

    @classmethod
    def of(cls, options: Options) -> "Settings":
        return cls(options.strict_gap, options.feasibility_tol)
