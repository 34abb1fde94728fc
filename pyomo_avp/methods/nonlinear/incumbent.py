"""The best of all that a local run has seen, measured on the original problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Vector
from ...core.residual import Check, SolutionChecker
from ...ir.programs.nonlinear import NonlinearProgram


@dataclass(frozen=True)
class Found:
    x: Vector
    check: Check
    prices: tuple[Vector, Vector] | None = None  # duals and reduced costs, at a local optimum


class Record:
    def __init__(
        self,
        program: NonlinearProgram,
        checker: SolutionChecker,
        tolerance: float,
        report: Callable[[str, Check], None],
    ) -> None:
        self._program, self.tolerance, self._report = program, tolerance, report
        self._checker, self.refusal = checker, ""  # its last objection
        self.optimum: Found | None = None  # the best that meets the first-order conditions
        self.feasible: Found | None = None
        self.latest: Found | None = None  # the last point, if that was feasible
        self.nearest: Found | None = None  # the least violation
        self.iterations = 0  # Ipopt's
        self.has_diverged = False

    def offer(self, z: Vector, label: str) -> Found:
        """z may go on with more variables. The label is for the log."""
        program = self._program
        x = np.clip(z[: program.n], program.lower, program.upper) + 0.0
        check = program.check(x)
        if check.passes(self.tolerance):
            ruling = self._checker(x, check.objective, self.tolerance)
            x, self.refusal = ruling.x, ruling.fault or self.refusal
            check = (
                replace(check, excess=np.inf)
                if ruling.fault
                else replace(check, objective=ruling.objective)
            )
        found = Found(x, check)
        self._report(label, check)
        if self.nearest is None or check.violation < self.nearest.check.violation:
            self.nearest = found
        self.latest = found if check.passes(self.tolerance) else None
        if self.latest is not None and _improves(found, self.feasible):
            self.feasible = found
        return found

    def accept_only_point(self, found: Found) -> bool:
        """For a program with no free variable. Returns whether its point is feasible."""
        if found.check.passes(self.tolerance):
            self.optimum = found
        return self.optimum is not None

    def offer_optimum(self, found: Found) -> None:
        if _improves(found, self.optimum):
            self.optimum = found


def _improves(found: Found, best: Found | None) -> bool:
    return best is None or found.check.objective < best.check.objective
