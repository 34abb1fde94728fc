"""The solver log."""

import io
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import IO, Any, TextIO

import numpy as np

from ...core.clock import Clock
from ...core.errors import OptionError
from ...core.options import Options
from ...core.residual import Check
from ...core.result import Result
from ...core.version import __version__
from ...ir.programs.nonlinear import KINKS, NonlinearProgram
from ...methods.search.main_search import MainSearch

_PACE = 1.0  # seconds between lines that bring no better point
_COLUMNS = "{:>9} {:>9} {:>16} {:>16} {:>9}  {}"
_PATH_COLUMNS = "{:>9} {:>9} {:>16} {:>10}"


def streams_of(tee: Any) -> list[Any]:
    if hasattr(tee, "write"):
        return [tee]
    if tee not in (None, False, True):
        raise OptionError(f"tee={tee!r} must be True, False or a text stream.")
    return [sys.stdout] if tee else []


class LogFile(io.TextIOBase):
    """Opens on the first write, so that a refused model or option leaves an old log as it was."""

    def __init__(self, path: Any, mode: str = "w") -> None:
        self._path, self._mode = path, mode
        self._file: IO[Any] | None = None

    def write(self, text: str) -> int:
        try:
            self._file = self._file or open(self._path, self._mode, 1, "utf-8")  # noqa: SIM115
        except OSError as cause:
            raise OptionError(
                f"logfile {self._path} cannot be written: {cause.strerror}."
            ) from None
        return self._file.write(text)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


@contextmanager
def log_streams(options: Options, shown: Sequence[Any], kept: Sequence[Any] = ()) -> Iterator[Any]:
    """Those that `tee` has `shown`, unless they are turned off; and the others."""
    streams = [*kept, *(shown if options.output_flag else ())]
    if options.log_file is None:
        yield streams
    else:
        with closing(LogFile(options.log_file, "a")) as file:
            yield [*streams, file]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


class Log:
    """Writes to any number of streams. `sense` is -1 to show a maximisation in its own sign."""

    def __init__(self, streams: Sequence[TextIO], sense: float = 1.0) -> None:
        self._streams, self._sense = streams, sense
        self._last_time = 0.0
        self._notices: list[str] = []
        self._has_begun = False

    def __bool__(self) -> bool:
        return bool(self._streams)

    def remark(self, line: str) -> None:
        for stream in self._streams:
            stream.write(line + "\n")
            stream.flush()

    def _number(self, value: float | None) -> str:
        known = value is not None and math.isfinite(value)
        return f"{self._sense * (value or 0.0) + 0.0:.9g}" if known else "-"

    def begin(self, search: MainSearch) -> None:
        if self._has_begun:
            return
        form, program, self._has_begun = search.form, search.form.program, True
        self.remark(f"pyomo-avp {__version__}, method {search.options.method}")
        self.remark(
            f"Size: {_count(program.n, 'variable')} ({program.integer.sum()} integer), "
            f"{_count(program.rows.count, 'row')}, {_count(program.rows.matrix.nnz, 'nonzero')}, "
            f"{_count(program.terms.count, 'term')}, "
            f"{_count(program.choices.count, 'condition')}"
            + ("" if program.hessian is None else ", a quadratic objective")
            + (f", {_count(len(form.cones), 'square')}" if form.cones.size else "")
        )
        count = form.disjunctions.count
        shape = f"nonconvex, with {_count(count, 'disjunction')}" if count else "all convex"
        shape += ", but for the integers" * (not count and bool(form.integer.any()))
        if smooth := int(program.terms.is_smooth.sum()):
            shape = f"{_count(smooth, 'smooth term')}, and {_count(count, 'disjunction')}"
        self.remark(f"Convexity: {shape}")
        self.remark(_COLUMNS.format("Time", "Nodes", "Incumbent", "Bound", "Gap", "Found by"))

    def _pass_on_remarks(self, search: MainSearch) -> None:
        for notice in (search.kernel.notice, *search.remarks):
            if notice and notice not in self._notices:
                self._notices.append(notice)
                self.remark(notice)

    def tick(self, search: MainSearch) -> None:
        self._pass_on_remarks(search)
        if search.clock.elapsed - self._last_time >= _PACE:
            self.line(search)

    def point(self, search: MainSearch) -> None:
        self.line(search, search.finder.name)

    def line(self, search: MainSearch, finder: str = "") -> None:
        self._pass_on_remarks(search)
        self._last_time = search.clock.elapsed
        objective, bound = search.objective, min(search.bound, search.objective)
        gap = (objective - bound) / max(abs(objective), 1e-9)
        self.remark(
            _COLUMNS.format(
                f"{self._last_time:.2f}s",
                search.nodes,
                self._number(objective),
                self._number(bound),
                f"{gap:.2%}" if gap < 100 else "-",
                finder,
            ).rstrip()
        )

    def begin_ratio(self, options: Options, clock: Clock) -> None:
        self._clock = clock
        self.remark(f"pyomo-avp {__version__}, method {options.method}")
        self.remark("The objective is a ratio a / b. Each line is one solve of a - ratio * b.")
        self.remark(_COLUMNS.format("Time", "Nodes", "Incumbent", "Bound", "Solves", "").rstrip())

    def ratio_line(self, solves: int, nodes: int, value: float, bound: float) -> None:
        numbers = map(self._number, (value, bound))
        time = f"{self._clock.elapsed:.2f}s"
        self.remark(_COLUMNS.format(time, nodes, *numbers, solves, "").rstrip())

    def shares(self, seconds: Mapping[str, float]) -> None:
        """Of the time that the workers took, on all threads together."""
        if total := sum(seconds.values()):
            ranked = sorted(seconds.items(), key=lambda item: -item[1])
            shares = (
                f"{name} {spent / total:.0%}" for name, spent in ranked if spent > 0.005 * total
            )
            self.remark(f"Time: {', '.join(shares)}")

    def end(self, result: Result) -> None:
        self.remark(f"Status: {result.status}. {result.message}")
        totals = ", ".join(self._totals(result))
        self.remark(f"Objective {self._number(result.objective)}, {totals}, {result.seconds:.2f}s")

    def _totals(self, result: Result) -> list[str]:
        counts = _count(result.iterations, "iteration"), _count(result.nodes, "node")
        return [f"bound {self._number(result.bound)}", *counts]


class PathLog(Log):
    """For a nonlinear model: a line for each of Ipopt's solves, on the unsmoothed problem."""

    def begin_path(self, program: NonlinearProgram, clock: Clock) -> None:
        self._clock = clock
        self.remark(f"pyomo-avp {__version__}, method smooth")
        self.remark(
            f"Size: {_count(program.n, 'variable')}, {_count(program.rows.count, 'row')}, "
            f"{_count(np.isin(program.terms.kind, KINKS).sum(), 'kink')}, "
            f"{_count(program.sides.count // 2, 'condition')}"
        )
        self.remark("The model is nonlinear, so the search is local.")
        self.remark(_PATH_COLUMNS.format("Time", "nu", "Objective", "Violation"))

    def step(self, label: str, check: Check) -> None:
        time, objective = f"{self._clock.elapsed:.2f}s", self._number(check.objective)
        self.remark(_PATH_COLUMNS.format(time, label, objective, f"{check.violation:.1e}"))

    def _totals(self, result: Result) -> list[str]:
        return [_count(result.iterations, "iteration")]
