"""One run on a model that has been read."""

import numpy as np

from ...core.clock import Clock
from ...core.options import Options
from ...driver.conclusion import Finished
from ...driver.log import Log
from ...driver.run import run
from ...forms import witness
from ...methods.search.head_start import HeadStart
from ...reductions.convex_objective import NonconvexQuadratic
from ..checking.last_check import LastCheck
from ..reading.model import ModelProgram
from ..reading.refusals import refusal
from ..reading.walking import Values
from .answer import given_values


def run_model(
    read: ModelProgram,
    options: Options,
    clock: Clock,
    log: Log,
    warm: bool,
    given: Values | None = None,
    head_start: HeadStart | None = None,
) -> Finished:
    """It starts from these values of the model's variables, or else from their own."""
    if (known := witness.current()) is not None and known.value_of is not None:
        known.x = read.point(np.array([*map(known.value_of, read.variables)], dtype=float))
        witness.in_program("reading", read.program)
    values = given_values(read.variables, given)
    start = np.append(values, np.full(read.program.n - values.size, np.nan))
    if warm and not np.isnan(values).any():
        start = read.point(values)
    referee = None if read.lacking else LastCheck(read)
    try:
        return run(
            read.program,
            options,
            clock,
            log,
            referee=referee,
            start=start,
            warm=warm,
            head_start=head_start,
        )
    except NonconvexQuadratic as error:
        raise refusal(
            read.objective,
            f"its quadratic part, which holds {read.product_at(error.columns)}, is nonconvex. It "
            "must be convex when minimised and concave when maximised",
        ) from None
