"""Keeps the time limit through a library call that cannot be stopped, such as one factorisation.

The call runs in a process of its own, which is killed when the clock says stop. That costs a third
of a second, so callers ask for it only when the call may be long. The process is not forked, and
never imports the user's script.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

from .clock import Clock

T = TypeVar("T")

# The package's __init__ is left out, as it would import Pyomo.
_BOOTSTRAP = """
import os, pickle, signal, sys, types
signal.signal(signal.SIGINT, signal.SIG_IGN)
name, folder, sys.path[:] = pickle.load(sys.stdin.buffer)
sys.modules[name] = types.ModuleType(name)
sys.modules[name].__path__ = [folder]
"""
_CALL = """
import numpy
numpy.seterr(all="ignore")
reply = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), reply)
reply.flush()
os._exit(0)
"""


def can_start_python() -> bool:
    return bool(sys.executable) and not getattr(sys, "frozen", False)


def start_python(code: str, **keywords: Any) -> tuple["subprocess.Popen[bytes]", bytes]:
    """A Python that will run the code with this package's modules, and its first input."""
    package = __name__.partition(".")[0], str(Path(__file__).parents[1]), sys.path
    command = [sys.executable, "-c", _BOOTSTRAP + code]
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, **keywords
    )
    return process, pickle.dumps(package)


def begin(threads: Executor, function: Callable[..., T], *arguments: Any) -> "Future[T]":
    """Submit the call, or make it here if Python starts no more threads, as when it exits."""
    try:
        return threads.submit(function, *arguments)
    except RuntimeError:
        done: Future[T] = Future()
        done.set_result(function(*arguments))
        return done


def call_within(
    clock: Clock, function: Callable[..., T], *arguments: Any, apart: bool, grace: float = 0.0
) -> T:
    """`function(*arguments)`. If `apart`, it raises `Stopped` when the clock does, plus `grace`."""
    if not (apart and can_start_python()):
        return function(*arguments)
    clock.check()
    try:
        process, greeting = start_python(_CALL, stdout=subprocess.PIPE)
    except OSError:
        return function(*arguments)
    with process, ThreadPoolExecutor(1) as waiter:
        try:
            request = greeting + pickle.dumps((function, arguments))
            exchange = begin(waiter, process.communicate, request)
            while not wait([exchange], timeout=0.05).done:
                if clock.should_stop() and not wait([exchange], timeout=grace).done:
                    clock.check()
        finally:
            process.kill()
    reply = exchange.result()[0]
    # If that process failed, the call is repeated here, where its error can be seen.
    return function(*arguments) if process.returncode else pickle.loads(reply)
