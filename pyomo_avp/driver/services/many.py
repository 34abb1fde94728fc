"""Many problems at once, on any executor."""

import sys
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
)
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from ...core.errors import AvpError, OptionError
from ...core.options import overridden, parse_options, usable_cores, without_tuning
from ...core.problem import Problem
from ...core.result import Result
from ...core.status import Reason, Status
from .standard_form import solve

Progress = Callable[[int, int], None]
_MOST_SUBMITTED = 5000  # to an executor of the user's: enough for any cluster, and cheap to wait on
_NO_GUARD = (
    'Each worker imports the main script, so call solve_many under `if __name__ == "__main__":`.'
)


def _solve_one(_index: int, problem: Problem, options: dict[str, Any]) -> Result:
    """Dask gives calls with equal arguments one result. The index tells them apart."""
    return solve(problem, **options)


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

    def run(self, executor: Executor, waiting: deque[int], window: int) -> list[int]:
        """Solve waiting problems, at most `window` at a time, until none is left or a worker dies.

        Returns those that were running when it died.
        """
        running: dict[Future[Result], int] = {}
        lost: list[int] = []
        ended = SimpleQueue[
            Future[Result]
        ]()  # `wait` misses a future that a shutdown has cancelled
        try:
            while running or (waiting and not lost):
                while waiting and not lost and len(running) < window:
                    index = waiting.popleft()
                    try:
                        future = executor.submit(
                            _solve_one, index, self._problems[index], self._options
                        )
                        running[future] = index
                        future.add_done_callback(ended.put)
                    except BrokenExecutor:
                        lost.append(index)
                    except Exception as error:  # such as a problem that cannot be sent
                        self.record(index, _failure(error))
                if running:
                    index = running.pop(future := ended.get())
                    cause = CancelledError() if future.cancelled() else future.exception()
                    if isinstance(cause, BrokenExecutor):
                        lost.append(index)
                    else:
                        self.record(index, future.result() if cause is None else _failure(cause))
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            for future in running:
                future.cancel()
        return lost

    def give_up(self, indices: Iterable[int]) -> None:
        for index in indices:
            self.record(index, _failure(BrokenExecutor("a worker died")))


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
    settings = parse_options(options := without_tuning(options))
    settings.refuse("solve_many", ["callback", "solutions"])
    options = overridden(options, {"threads": settings.threads or 1})
    if executor is not None and not isinstance(executor, Executor):
        raise OptionError(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "For Dask, pass client.get_executor()."
        )
    problems = list(problems)
    report = progress if callable(progress) else _print_progress if progress else None
    batch = _Batch(problems, report, options)
    waiting = deque(range(len(problems)))
    if executor is None:
        _run_in_new_pools(batch, waiting, min(len(problems), usable_cores()))
    elif problems:
        if isinstance(executor, ProcessPoolExecutor):
            _require_workers(executor)
        if lost := batch.run(executor, waiting, _MOST_SUBMITTED):
            batch.give_up([*lost, *waiting])
    stopped = Result(status=Status.UNKNOWN, reason=Reason.INTERRUPTED, message="Not finished.")
    return [batch.results.get(index) or replace(stopped) for index in range(len(problems))]


def _require_workers(pool: Executor) -> None:
    """A worker that is spawned imports the main script, and dies if that starts workers again."""
    try:
        probe = pool.submit(int)
    except RuntimeError as error:
        if "bootstrapping" in str(error):  # this process is such a worker
            raise AvpError(_NO_GUARD) from None
        return  # a pool that is closed or broken, which each problem's result will say
    with suppress(CancelledError):
        if isinstance(probe.exception(), BrokenExecutor):
            raise AvpError(f"The worker processes could not start. {_NO_GUARD}")


def _run_in_new_pools(batch: _Batch, waiting: deque[int], workers: int) -> None:
    """A worker that dies breaks its pool. What was running is tried again alone, to find the cause.

    Nothing is queued ahead of the workers, so that Ctrl-C has no backlog to wait for.
    """
    while waiting and not batch.interrupted:
        with ProcessPoolExecutor(workers) as pool:
            _require_workers(pool)
            lost = batch.run(pool, waiting, workers)
        if workers == 1:
            batch.give_up(lost)
        else:
            _run_in_new_pools(batch, deque(lost), 1)
