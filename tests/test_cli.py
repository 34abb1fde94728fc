"""The command line."""

import json
import sys

import pytest
from support import ROOT

from pyomo_avp.cli import main


@pytest.fixture
def run(capsys):
    def run_main(*arguments):
        return main(["solve", *map(str, arguments)]), *capsys.readouterr()

    return run_main


@pytest.mark.parametrize(
    ("name", "objective", "x"), [("convex", 6, [1, 2]), ("nonconvex", 9.5, [-2, 3, 3])]
)
def test_the_example_files(run, name, objective, x):
    code, out, err = run(ROOT / f"models/{name}.dat", "--json", "--lp-solver=highs", "--rel_gap", 0)
    result = json.loads(out)
    assert (code, err, result["status"]) == (0, "", "optimal")
    assert [result["objective"], result["bound"], *result["x"]] == pytest.approx(
        [objective] * 2 + x
    )
    assert f"objective  {objective}\n" in run(ROOT / f"models/{name}.dat")[1]


@pytest.mark.parametrize(
    ("text", "status"),
    [("param c := 1 1;", "unbounded"), ("param m := 1; param b := 1 1;", "infeasible")],
)
def test_no_solution_exits_with_one_and_strict_json(run, tmp_path, text, status):
    (tmp_path / "p.dat").write_text("param n := 1;" + text)
    code, out, _ = run(tmp_path / "p.dat", "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (code, result["status"], result["bound"]) == (1, status, None)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("param n := 1;\nparam c := 2 1;", [], "line 2"),
        ("param n := 1; param Q := 1 1 -1;", [], "nonconvex"),
        ("param n := 1;", ["--time-limt=3"], "Did you mean '--time-limit'"),
        ("param n := 1;", ["--seed=x"], "whole number"),
        (None, [], "cannot be read"),
    ],
)
def test_bad_input_exits_with_two(run, tmp_path, text, flags, message):
    if text is not None:
        (tmp_path / "p.dat").write_text(text)
    code, out, err = run(tmp_path / "p.dat", *flags)
    assert (code, out, err.count("\n")) == (2, "", 1) and message in err


def test_progress_shows_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "Incumbent" in run(ROOT / "models/convex.dat")[2]
    assert run(ROOT / "models/convex.dat", "--no-progress")[2] == ""


@pytest.mark.parametrize(
    ("name", "text", "format_"),
    [
        ("model.mps", "NAME model\nROWS\n N cost\n", "MPS"),
        ("model.txt", "* a comment\nNAME model\nROWS\n", "MPS"),
        ("model.lp", "\\* Source Pyomo model *\\\n\nmin\ncost: +1 x\nend\n", "LP"),
        ("model.dat", "Maximize\n x\nEnd\n", "LP"),
        ("model.nl", "g3 1 1 0\t# problem\n 1 0 1 0 0\n", "NL"),
    ],
)
def test_another_format_is_named(name, text, format_, tmp_path, capsys):
    (path := tmp_path / name).write_text(text)
    assert main(["solve", str(path)]) == 2
    assert f"{format_} format, and only the standard form in a .dat" in capsys.readouterr().err
    path.write_text("param n := 1;")
    assert main(["solve", str(path)]) == 0
