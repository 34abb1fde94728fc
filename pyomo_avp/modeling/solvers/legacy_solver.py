"""The solver for `pyomo.environ.SolverFactory` and the `pyomo solve` command."""

import logging
import os
import shlex
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any, ClassVar

from pyomo.common.errors import ApplicationError
from pyomo.opt import OptSolver

from ...core.errors import OptionError
from ...core.first_use import import_scipy
from ...core.options import overridden, parse_options
from .availability import VERSION, missing_packages
from .contrib_solver import require_optimal

# Frameworks pass these to every solver. They concern files and executables, and there are none.
_WITHOUT_EFFECT = (
    "solver_io", "executable", "validate", "symbolic_solver_labels", "file_determinism",
    "io_options", "solnfile", "report_timing", "skip_trivial_constraints", "save_results",
    "output_fixed_variable_bounds",
)  # fmt: skip


def named_options(options: Any) -> dict[str, Any]:
    """Options from a mapping, or from text such as "method=local seed=3"."""
    if isinstance(options, str):
        try:
            options = dict(word.split("=", 1) for word in shlex.split(options))
        except ValueError:
            raise OptionError(f"Write options as name=value, not as {options!r}.") from None
    if options is not None and not isinstance(options, Mapping):
        raise OptionError(f"Options must be a dictionary or text, not {options!r}.")
    if (options or {}).get("timelimit") in (0, "0"):
        logging.getLogger("pyomo.avp").warning(
            "timelimit=0 stops the solve at once. Pyomo's GLPK, CBC and CPLEX interfaces take it "
            "as no limit: for that, pass timelimit=None."
        )
    # Unlike the other names, this one may stand beside `time_limit`, and the later one counts.
    return {
        "time_limit" if name == "timelimit" else name: value
        for name, value in (options or {}).items()
        if value is not None
    }


class LegacySla(OptSolver):
    """Absolute value programming. Options go in `options`, or straight into `solve`."""

    NAME = "avp_sla"
    DEFAULTS: ClassVar[dict[str, str]] = {}

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type=self.NAME, name=keywords.pop("name", self.NAME))
        for name in _WITHOUT_EFFECT:
            keywords.pop(name, None)
        for options in (keywords.pop("options", None), keywords.pop("solver_options", None)):
            self.set_options(options)
        self.set_options(keywords)
        for capability in (
            "linear",
            "integer",
            "quadratic_objective",
            "quadratic_constraint",
            "sos1",
            "sos2",
        ):
            self._capabilities[capability] = True

    def set_options(self, istr: Any) -> None:
        for name, value in named_options(istr).items():
            self.options[name] = value

    def available(self, exception_flag: bool = False) -> bool:
        missing = missing_packages({**self.DEFAULTS, **self.options}.get("method"))
        if missing and exception_flag:
            raise ApplicationError(f"{self.NAME} needs {', '.join(missing)}: install it first.")
        return not missing

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: Any = False,
        load_solutions: bool = True,
        warmstart: bool = False,
        logfile: Any = None,
        keepfiles: bool = False,
        suffixes: Any = None,
        raise_exception_on_nonoptimal_result: bool = False,
        **keywords: Any,
    ) -> Any:
        import_scipy()
        from ...driver.reporting.log import LogFile, log_streams, streams_of
        from .legacy_results import forget_solution, legacy_results
        from .solving import answer_for

        for name in _WITHOUT_EFFECT:
            keywords.pop(name, None)
        given = [
            keywords.pop(name, None) for name in ("options_string", "options", "solver_options")
        ]
        options: dict[str, Any] = {}
        for source in (*given, keywords):
            options |= named_options(source)
        settings = parse_options(overridden(self.DEFAULTS | named_options(self.options), options))
        if logfile is None and keepfiles:
            handle, logfile = tempfile.mkstemp(suffix=f".{self.NAME}.log")
            os.close(handle)
            print(f"Solver log file: '{logfile}'")
        self._log_file = logfile  # where `pyomo solve --print-logfile` looks
        with ExitStack() as files:
            streams = files.enter_context(log_streams(settings, streams_of(tee)))
            if logfile is not None:
                streams.append(files.enter_context(closing(LogFile(logfile))))
            answer = answer_for(model, settings, streams, bool(warmstart), self)

        if raise_exception_on_nonoptimal_result:
            require_optimal(answer.result)
        if load_solutions and not answer.has_solution:
            forget_solution(model)
        return legacy_results(model, answer, self.name, bool(load_solutions), suffixes)


class LegacySmooth(LegacySla):
    NAME = "avp_smooth"
    DEFAULTS: ClassVar[dict[str, str]] = {"method": "smooth"}
