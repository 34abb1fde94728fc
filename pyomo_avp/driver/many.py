"""Many problems at once, on any executor."""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from ..core.errors import OptionError
from ..core.options import parse_options
from ..core.problem import Problem
from ..core.result import Result
from ..core.status import Reason, Status
from ..engines.highs import release_threads
from .arrays import solve

Progress = Callable[[int, int], None]


def _failure(error: BaseException) -> Result:
    message = f"{type(error).__name__}: {error}"
    return Result(status=Status.UNKNOWN, reason=Reason.ERROR, message=message)


def _print_progress(done: int, total: int) -> None:
    end = "\r" if sys.stderr.isatty() and done < total else "\n"
    print(f"{done} of {total} problems done", end=end, file=sys.stderr, flush=True)


class _Batch:
    def __init__(self, problems: list[Problem], progress: Progress | None, options: Any) -> None:
        self._problems, self._progress, self._options = problems, progress, options
        self.results: dict[int, Result] = {}
        self.interrupted = False

    def record(self, index: int, result: Result) -> None:
        self.results[index] = result
        if self._progress is not None:
            self._progress(len(self.results), len(self._problems))

    def run(self, executor: Executor, indices: Iterable[int]) -> dict[int, BaseException]:
        """Solve these problems. Returns those that were lost because a worker process died."""
        futures: dict[Future[Result], int] = {}
        lost: dict[int, BaseException] = {}
        try:
            for index in indices:
                try:
                    futures[executor.submit(solve, self._problems[index], **self._options)] = index
                except BrokenProcessPool as error:
                    lost[index] = error
            for future in as_completed(futures):
                try:
                    self.record(futures[future], future.result())
                except BrokenProcessPool as error:
                    lost[futures[future]] = error
                except Exception as error:
                    if future.cancelled() or error is future.exception():
                        self.record(futures[future], _failure(error))
                    else:  # the caller's own progress function raised
                        raise
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            for future in futures:
                future.cancel()
        return lost


def solve_many(
    problems: Iterable[Problem],
    executor: Executor | None = None,
    *,
    progress: bool | Progress = False,
    **options: Any,
) -> list[Result]:
    """Solve each problem with the same options, and return the results in order.

    The default executor is a process pool; one that is passed in is left open. A problem that
    raises gets the status `unknown`, the reason `error` and the cause in `message`. `progress` is
    True to count on standard error, or a function of (done, total).
    """
    parse_options(options)
    if executor is not None and not isinstance(executor, Executor):
        raise OptionError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
    problems = list(problems)
    report = progress if callable(progress) else _print_progress if progress else None
    batch = _Batch(problems, report, options)
    if executor is not None:
        for index, error in batch.run(executor, range(len(problems))).items():
            batch.record(index, _failure(error))
    elif problems:
        _run_in_own_pools(batch, list(range(len(problems))))
    stopped = Result(status=Status.UNKNOWN, reason=Reason.INTERRUPTED, message="Not finished.")
    return [batch.results.get(index, stopped) for index in range(len(problems))]


def _run_in_own_pools(batch: _Batch, indices: list[int]) -> None:
    """A worker that dies breaks its whole pool. Halving what was lost isolates the cause."""
    release_threads()
    with ProcessPoolExecutor(min(len(indices), _usable_cores())) as pool:
        lost = batch.run(pool, indices)
    if len(indices) == 1:
        for index, error in lost.items():
            batch.record(index, _failure(error))
        return
    for half in (sorted(lost)[::2], sorted(lost)[1::2]):
        if half and not batch.interrupted:
            _run_in_own_pools(batch, half)


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, 61)  # Windows allows no more workers
