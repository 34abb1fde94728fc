"""Reading and writing `.dat` files."""

import re
import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from oracle import by_sign_patterns
from support import ROOT, dense, run_python, seeds, small_problem, solve_model, status_of

from pyomo_avp import DatError, Problem, read_dat, standard_model, write_dat

NAMES = ["c", "d", "lower", "upper", "integer", "b", "p", "A", "B", "H", "K", "Q"]
STORED = (ROOT / "tests/data/every_syntax.dat").read_text()
STORED_PROBLEM = Problem(
    c=[1.5, 0, -0.001], d=[2, -0.25, 0], lower=[-5, -np.inf, -5], upper=[4, np.inf, np.inf],
    integer=[1, 0, 0], b=[0, 0], p=[-1, 7], A=[[1, 2, 3], [4, 5, 0]], B=[[0, 0, 2], [-1, 0, 0]],
    H=[[6, 0, 7], [0, 8, 9]], K=[[1, 1, 1], [1, 0, 1]], Q=np.diag([2, 0, 4]),
)  # fmt: skip


@pytest.fixture
def path(tmp_path):
    return tmp_path / "problem.dat"


@pytest.fixture
def read(path):
    def read_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_dat(path)

    return read_content


def assert_same(first, second):
    for name in NAMES:
        np.testing.assert_array_equal(
            dense(getattr(first, name)), dense(getattr(second, name)), name
        )


def by_pyomo(path):
    model, arrays = standard_model().create_instance(str(path)), {}
    for name in NAMES:
        parameter = model.component(name)
        shape = [len(axis) for axis in parameter.index_set().subsets()]
        arrays[name] = np.reshape([float(parameter[i]) for i in parameter.index_set()], shape)
    return Problem(**arrays)


@pytest.mark.parametrize(
    "saved",
    [
        STORED,
        *(
            STORED.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("# café – 5 €\n" + STORED.replace("  ", "\xa0")).encode("cp1252"),
        *(STORED.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\u2028")),
        *(STORED.replace(" ", space) for space in ("\t", "\xa0", "\u202f", "\u3000")),
        STORED.replace("-", "\u2212"),
        STORED.replace("Infinity", "inf") + "\x1a",
        " ".join(STORED.split("\n")[1:]),
        "\n".join(STORED.split("\n", 1)[1].split()),
    ],
    ids=lambda _: "",
)
def test_the_stored_file_however_it_was_saved(read, saved):
    assert_same(read(saved), STORED_PROBLEM)


@pytest.mark.parametrize(
    ("text", "line", "token", "cause"),
    [
        ("param c := 1 1,5;", 2, "1,5", "decimal comma"),
        ("param c := 1 ,5;", 2, ",5", "decimal comma"),
        ("param C := 1 1;", 2, "C", "case-sensitive: write 'c'"),
        ("Param c := 1 1;", 2, "Param", "case-sensitive"),
        ("param c DEFAULT 1;", 2, "DEFAULT", "case-sensitive"),
        ("param lowr := 1 1;", 2, "lowr", "Did you mean 'lower'"),
        ("set I := 1;", 2, "set", "expected a 'param'"),
        ("param A : 1 2 3 :=\n1 1 2 3\n2 4 5;", 4, "2", "short"),
        ("param A : 1 2 3 :=\n1 1 2\n2 4 5 6;", 3, "1", "short"),
        ("param A : 1 2 3 :=\n1 7 8\n2 2 4 5 6;", 3, "1", "short"),
        ("param c := 1 1 2;", 2, "2", "short"),
        ("param c := 1 1\n1 2;", 3, "1", r"c\[1\] is repeated"),
        ("param A := 1 2 3;\nparam A : 2 := 1 4;", 3, "1", r"A\[1,2\] is repeated"),
        ("param n := 4;", 2, "4", "repeated"),
        ("param c := 4 1;", 2, "4", "out of range"),
        ("param c := 0 1;", 2, "0", "out of range"),
        ("param A := [1.5,*] 1 1;", 2, "1.5", "out of range"),
        ("param p := 1 1;", 2, "1", "k = 0"),
        ("param c := 1 NaN;", 2, "NaN", "NaN is not allowed"),
        ("param c := 1 Infinity;", 2, "Infinity", "finite"),
        ("param lower := 1 Infinity;", 2, "Infinity", "-Infinity"),
        ("param upper := 1 1e999;", 2, "1e999", "too large"),
        ("param c := 1 1_0;", 2, "1_0", "expected a number"),
        ("param c := 1 ٣;", 2, "٣", "expected a number"),
        ("param integer := 1 2;", 2, "2", "0 or 1"),
        ("param c := 1 1\nparam d := 1 1;", 3, "param", "lacks its ';'"),
        ("param c := 1 1\n2 3", 3, "3", "ends inside the statement"),
        ("/* open", 2, "/*", "ends inside this comment"),
        ("end;\nparam c := 1 1;", 3, "param", "after 'end;'"),
        ("param : c A := 1 1 1;", 2, "A", "all vectors or all matrices"),
        ("param k := 99999999999;", 2, "99999999999", "past the limit"),
        ("param k := 9000000;\nparam H default 1;", 3, "1", "dense"),
    ],
)
def test_a_fault_is_located(read, path, text, line, token, cause):
    where = re.escape(f"{path}, line {line}, at {token!r}: ")
    with pytest.raises(DatError, match=f"{where}.*{cause}"):
        read("param n := 3; param m := 2;\n" + text)


def test_files_that_hold_no_problem(read, path):
    for missing in (path, path.parent):
        with pytest.raises(DatError, match="cannot be read"):
            read_dat(missing)
    with pytest.raises(DatError, match="n, the number of variables, is missing"):
        read("# nothing")
    with pytest.raises(DatError, match="utf-16"):
        read(STORED.encode("utf-16")[:-1])


def test_memory_follows_the_nonzeros(read):
    tracemalloc.start()
    problem = read("param n := 200000; param m := 200000; param A default 0 := 7 200000 1;")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert problem.A[6, 199_999] == 1 and peak < 50e6


def test_every_float_round_trips_through_both_parsers(path):
    for seed in seeds(15):
        random = np.random.default_rng(seed)
        floats = random.integers(0, 2**64, 400, dtype=np.uint64).view(float)
        floats = np.r_[5e-324, -1.7976931348623157e308, 1e22, -0.0, floats[np.isfinite(floats)]]
        take = iter(floats)
        data = small_problem(seed, integers=True, quadratic=True)
        for name in set(NAMES) - {"integer"}:
            used = np.isfinite(data[name]) & (data[name] != 0)
            data[name][used] = [next(take) for _ in range(used.sum())]
        problem = Problem(**data | {"B": sp.csr_array(data["B"])})
        write_dat(problem, path)
        assert_same(read_dat(path), problem)
        assert_same(by_pyomo(path), problem)
    write_dat(Problem(c=floats), path)
    assert read_dat(path).c.tobytes() == floats.tobytes()


@pytest.mark.parametrize(
    "odd",
    ["-0.0", "5e-324", "1e-999", "+1", ".5", "-.5E+3", "5.", "1" * 40, "0.1" + "0" * 30 + "1"],
)
def test_a_long_run_of_numbers_is_read_as_python_reads_each(read, odd):
    floats = np.random.default_rng(0).integers(0, 2**64, 12_000, dtype=np.uint64).view(float)
    tokens = [odd, *map(repr, floats[np.isfinite(floats)].tolist())]
    body = "\n".join(f"{j} {token}" for j, token in enumerate(tokens, 1))
    text = f"param n := {len(tokens)}; param c :=\n{body};"
    assert read(text).c.tobytes() == np.array([float(token) for token in tokens]).tobytes()
    for fault in ("1.2.3", "1-2", "1e", "1e999"):
        with pytest.raises(DatError, match=re.escape(f"line 2, at '{fault}'")):
            read(text.replace(odd, fault, 1))


def test_the_standard_model_is_the_same_problem(path):
    for seed in seeds(40):
        data = small_problem(seed, integers=bool(seed % 2), quadratic=seed % 3 == 0)
        write_dat(Problem(**data), path)
        model, answer = standard_model().create_instance(str(path)), by_sign_patterns(data)
        assert solve_model(model) == status_of(answer), seed
        if np.isfinite(answer):
            assert pyo.value(model.objective) == pytest.approx(answer, abs=1e-6)


def random_text(random):
    """A file in the syntax that Pyomo's parser reads too."""
    n, m = random.integers(2, 5, 2)

    def number():
        return random.choice(["{:.0f}", "{:.3f}", "{:.2e}", "{!r}"]).format(random.normal() * 10)

    def some(size):
        return random.permutation(size)[: random.integers(1, size + 1)] + 1

    def table(rows, columns):
        lines = [f"{i} " + " ".join(number() for _ in columns) for i in rows]
        return f": {' '.join(map(str, columns))} :=\n" + "\n".join(lines)

    def matrix(name):
        rows, columns = some(m), some(n)
        bodies = [
            table(rows, columns),
            "(tr) " + table(columns, rows),
            ":= " + "\n".join(f"{i} {j} {number()}" for i in rows for j in columns),
            ":= "
            + "\n".join(f"[{i},*] " + " ".join(f"{j} {number()}" for j in columns) for i in rows),
            ":= "
            + "\n".join(f"[*,{j}] " + " ".join(f"{i} {number()}" for i in rows) for j in columns),
        ]
        return f"param {name} {random.choice(bodies)};"

    joint = "\n".join(f"{j} {number()} {random.choice([number(), '.'])}" for j in some(n))
    side = " ".join(f"{i} {number()}" for i in some(m))
    parts = [f"param n := {n};", f"param m := {m}; # rows", f"param : c d :=\n{joint};"]
    return "\n".join([*parts, f"param b default {number()} := {side};", matrix("A"), matrix("B")])


def test_against_pyomos_parser(read, path):
    for seed in seeds(100):
        assert_same(read(random_text(np.random.default_rng(seed))), by_pyomo(path))


def test_any_input_gives_a_problem_or_our_error(read):
    pieces = re.findall(r"\s+|\w+|:=|.", STORED)
    extra = [*set(pieces), "1e999", "nan", "\x00", "99999999999", "-1", "inf", "'", "#", "\ufeff"]
    extra.sort()
    outcomes = set()
    for seed in seeds(1000):
        random, changed = np.random.default_rng(seed), list(pieces)
        for _ in range(random.integers(1, 4)):
            at = random.integers(len(changed))
            changed[at : at + random.integers(4)] = random.choice(extra, random.integers(3))
        content = "".join(changed).encode(random.choice(["utf-8", "utf-16"]))
        if seed % 10 == 0:
            content = content[: random.integers(len(content))] + random.bytes(random.integers(4))
        try:
            outcomes.add(type(read(content)))
        except DatError:
            outcomes.add(DatError)
    assert outcomes == {Problem, DatError}


def test_a_failed_write_leaves_the_old_file(path):
    write_dat(STORED_PROBLEM, path)
    script = """
import resource, signal, sys, numpy as np, pyomo_avp as avp
write, problem = avp.write_dat, avp.Problem(A=np.ones((300, 300)))
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
write(problem, sys.argv[1])
"""
    assert "DatError" in run_python("-c", script, path).stderr
    assert_same(read_dat(path), STORED_PROBLEM)
    assert list(path.parent.iterdir()) == [path]
