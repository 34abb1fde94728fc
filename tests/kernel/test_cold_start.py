"""Nobody waits for the compiler. Each test has a process and an empty cache of its own."""

import os
import shutil

import pytest
from support import ROOT, run_python

from pyomo_avp.cli import main
from pyomo_avp.kernel.build import cache

_PRELUDE = """
import atexit, io, os, signal, sys, threading
from benchmarks.models.problems import boxed
from pyomo_avp import solve, solve_many, zero_gap_problem
from pyomo_avp.kernel.build import cache, runtime
atexit.register(lambda: runtime._compiler._builder and runtime._compiler._builder.kill())
"""


def printed(script, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    finished = run_python("-c", _PRELUDE + script, env=environment, cwd=ROOT)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.split(), finished.stderr


def test_easy_models_never_load_numba(tmp_path):
    script = """
problems = [zero_gap_problem(100, 100, 200, seed=0).problem, boxed(2, 1, 5, 0)]
print(*(solve(problem).status for problem in problems), "numba" in sys.modules)
"""
    assert printed(script, tmp_path)[0] == ["optimal", "optimal", "False"]
    assert not list(tmp_path.rglob("building"))


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
@pytest.mark.slow
def test_a_stopped_cold_run_has_a_point_and_leaves_the_compiler_running(stop, tmp_path):
    script = f"""
log, limit = io.StringIO(), 6 if {stop == "time_limit"} else None
if limit is None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    threading.Timer(6, signal.raise_signal, [signal.SIGINT]).start()
result = solve(boxed(80, 30, 160, 0), time_limit=limit, tee=log)
print(result.status, result.reason, log.getvalue().count("Compiling the kernel"))
print(cache.is_being_built(cache.folder()), cache.claim(cache.folder()))
"""
    assert printed(script, tmp_path)[0] == ["feasible", stop, "1", "True", "False"]


def test_without_numba_it_is_slower_and_says_so(tmp_path):
    script = """
sys.modules["numba"] = None
print(solve(boxed(20, 8, 40, 2)).status)
"""
    words, warnings = printed(script, tmp_path)
    assert words == ["optimal"] and "cannot be compiled" in warnings


def test_a_folder_that_cannot_be_written_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    script = f'os.environ["XDG_CACHE_HOME"] = {str(tmp_path)!r}; print(cache.folder().parent)'
    assert printed(script, tmp_path / "file")[0] == [str(tmp_path)]


@pytest.mark.usefixtures("compiled")
def test_warm_up(capsys):
    assert main(["warm-up"]) == 0 and "already" in capsys.readouterr().out


def test_the_folder_changes_with_the_processor_that_numba_compiles_for(tmp_path):
    script = """
print(cache.folder().name)
for name, value in ("CPU_NAME", "haswell"), ("CPU_FEATURES", "+sse2"), ("ENABLE_AVX", "0"):
    os.environ[f"NUMBA_{name}"] = value
    print(cache.folder.__wrapped__().name)
from numba.core.registry import cpu_target
print(cpu_target.target_context.codegen().magic_tuple()[0] in cache._target())
"""
    *names, has_triple = printed(script, tmp_path)[0]
    assert len(set(names)) == 4 and has_triple == "True"


@pytest.mark.usefixtures("compiled")
def test_a_kernel_that_may_only_be_read_is_copied(tmp_path):
    image, home = tmp_path / "image", tmp_path / "home"
    shutil.copytree(cache.folder(), image / cache.folder().name)
    script = f"""
import tempfile
os.environ["XDG_CACHE_HOME"], usual = {str(home)!r}, tempfile.TemporaryFile
def as_plain_user(dir):  # root may write anywhere
    return usual(dir=f"{{dir}}/absent" if "image" in str(dir) else dir)
tempfile.TemporaryFile = as_plain_user
before = sorted(cache.folder().rglob("*"))
print(cache.folder().parent.name, runtime.warm_up(), before == sorted(cache.folder().rglob("*")))
"""
    assert printed(script, image)[0] == ["home", "True", "True"]
