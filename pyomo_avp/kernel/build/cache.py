"""Where the compiled kernel is kept, and compiling it there once for an install."""

import getpass
import hashlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from ...core.isolation import start_python

_HERE = Path(__file__).parent
_KERNEL = _HERE.parent
_HEARTBEAT, _SILENCE = 1.0, 20.0  # seconds: a compiler that is silent for so long has died
_NUMBA_SETTINGS = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK"
_BUILD = f"from {__name__} import build; build(pickle.load(sys.stdin.buffer))"


def _target() -> list[object]:
    """All that Numba's `magic_tuple` comes from. To import Numba and ask takes half a second."""
    from llvmlite import binding

    facts: list[object] = [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # LLVM knows no features of some processors
        facts.append(binding.get_host_cpu_features().flatten())
    with suppress(OSError):
        facts.append(Path(".numba_config.yaml").read_bytes())
    return facts + [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS]


def _fingerprint() -> str:
    """Of all that the machine code depends on."""
    shared = (_KERNEL.parent / "core" / name for name in ("rounding.py", "tolerances.py"))
    sources = [*sorted(_KERNEL.glob("*/*.py")), *shared]
    facts: list[object] = [str(_HERE), *(path.read_bytes() for path in sources)]
    facts.append(int((_HERE / "compiled.py").stat().st_mtime))  # an older Numba goes by that
    tools = sys.version, version("numba"), _target()
    return hashlib.sha256(repr((facts, tools)).encode()).hexdigest()[:16]


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    else:
        yield _HERE / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    with suppress(OSError, KeyError):
        place = Path(tempfile.gettempdir(), f"pyomo-avp-{getpass.getuser()}")
        place.mkdir(mode=0o700, exist_ok=True)
        # What is kept there is run as code, so no other user may have made it.
        if not hasattr(os, "getuid") or place.lstat().st_uid == os.getuid():
            yield place


def _adopt(source: Path, target: Path) -> None:
    """Copy a compiled kernel. Its mark comes last, so that no one loads half of it."""
    if is_ready(source) and not is_ready(target) and claim(target):
        with suppress(OSError):
            for path in source.glob("*/*"):
                (target / path.parent.name).mkdir(exist_ok=True)
                shutil.copyfile(path, target / path.relative_to(source))
            (target / "ready").touch()
        (target / "building").unlink(missing_ok=True)


@cache
def folder() -> Path | None:
    """The first place that can be written to. Numba also needs that to read from it.

    A kernel in a place that cannot, as when root has built an image, is copied there.
    """
    name, tried = f"pyomo-avp-kernel-{_fingerprint()}", list[Path]()
    for place in _places():
        with suppress(OSError):
            (place / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place / name).close()
            for other in tried:
                _adopt(other / name, place / name)
            return place / name
        tried.append(place)
    return None


def is_ready(place: Path) -> bool:
    return os.path.exists(place / "ready")  # false, too, where it may not be read


def is_being_built(place: Path) -> bool:
    with suppress(OSError):
        return time.time() - (place / "building").stat().st_mtime < _SILENCE
    return False


def claim(place: Path) -> bool:
    """Whether this process may compile. Of several that ask at once, one may."""
    with suppress(OSError):
        if (place / "building").exists() and not is_being_built(place):
            (place / "building").unlink()
    try:
        (place / "building").touch(exist_ok=False)
    except OSError:
        return False
    return True


def build(place: Path) -> None:
    """Compile into a folder that has been claimed."""
    done = threading.Event()

    def beat() -> None:
        with suppress(OSError):
            while not done.wait(_HEARTBEAT):
                os.utime(place / "building")

    threading.Thread(target=beat, daemon=True).start()
    try:
        from .compiled import entry_points

        entry_points(place)
        (place / "ready").touch()
    finally:
        done.set()
        (place / "building").unlink(missing_ok=True)


def build_in_background(place: Path) -> "subprocess.Popen[bytes]":
    """In a process that outlives this one, so that short runs get warm too."""

    process, greeting = start_python(_BUILD, stdout=subprocess.DEVNULL, start_new_session=True)
    assert process.stdin is not None
    with process.stdin:
        process.stdin.write(greeting + pickle.dumps(place))
    threading.Thread(target=process.wait, daemon=True).start()
    return process
