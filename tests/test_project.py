"""The package's layers and metadata, and the examples and coverage of its docs."""

import ast
import configparser
import graphlib
import math
import re
import runpy
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support import ROOT, run_python, solve_model

import pyomo_avp
from pyomo_avp.core.options import OPTION_FIELDS

LAYERS = [
    "core",
    "ir",
    "forms",
    "reductions",
    "engines",
    "kernel",
    "methods",
    "driver",
    "dat",
    "modeling",
    "cli",
]
OWNERS = {
    "pyomo": "modeling",
    "swiglpk": "engines",
    "highspy": "engines",
    "cyipopt": "engines",
    "casadi": "engines",
    "clarabel": "engines",
    "numba": "kernel",
    "llvmlite": "kernel",
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_a_layer_imports_only_from_below():
    for path in (ROOT / "pyomo_avp").rglob("*.py"):
        place = path.relative_to(ROOT).with_suffix("").parts
        if place[1] not in LAYERS:
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                layer = (*place[: -node.level], *(node.module or "").split("."))[1]
                assert layer in LAYERS[: LAYERS.index(place[1]) + 1], path
            elif isinstance(node, ast.Import | ast.ImportFrom):
                package = getattr(node, "module", node.names[0].name).split(".")[0]
                assert OWNERS.get(package, place[1]) == place[1], path


def test_the_conda_environment_is_in_step_with_setup_cfg():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = setup["options.extras_require"]
    wanted = (
        setup["options"]["install_requires"]
        + extras["ipopt"]
        + extras["nonlinear"]
        + extras["scip"]
    )
    python = "python" + setup["options"]["python_requires"]
    listed = re.findall(r"^ +- (\S+)", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    assert set(listed) == {
        *re.sub(";.*", "", wanted).split(),
        python,
        "conda-forge",
        "pip",
        "pip:",
        "glpk",
        "ipopt",
    }


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    code = "\n".join(examples(page))
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    if page.name in ("README.md", "batches.md"):  # a first import, and a pool that imports a script
        finished = run_python("example.py")
        assert finished.returncode == 0, finished.stderr
        printed = finished.stdout
    else:
        runpy.run_path("example.py", run_name="__main__")
        printed = capsys.readouterr().out
    assert printed.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


def test_each_stumble_fails_as_the_docs_say_and_its_remedy_solves():
    page = (ROOT / "docs/constructs.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(.+)` \| `(.+)` \| `(.+?)`(?:, after `(.+)`)? \|$", page, re.MULTILINE)
    assert len(rows) >= 21
    for typed, error, remedy, first in rows:
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(-1.7, -1.7)), pyo.Var(bounds=(2.6, 2.6))
        m.n = pyo.Var(domain=pyo.Integers, bounds=(2, 2), initialize=2)
        modules = {"np": np, "math": math, "pyo": pyo, "Disjunction": Disjunction} | vars(pyomo_avp)
        names = modules | {"m": m, "x": m.x, "y": m.y, "n": m.n, "v": np.array([m.x, m.y])}
        with pytest.raises(Exception, match="^" + re.escape(error)):
            eval(typed, names)
        exec(first, names)
        part, meant = (
            eval(remedy, names),
            eval(typed, modules | {"x": -1.7, "y": 2.6, "n": 2, "v": np.array([-1.7, 2.6])}),
        )
        if isinstance(meant, bool):
            m.part = part if isinstance(part, Disjunction) else pyo.Constraint(expr=part)
            assert solve_model(m) == ("optimal" if meant else "infeasible"), remedy
        else:
            m.part = pyo.Objective(expr=part.sum() if isinstance(part, np.ndarray) else part)
            assert solve_model(m) == "optimal" and m.part() == pytest.approx(np.sum(meant)), remedy


def test_the_docs_cover_every_option_status_error_and_public_name():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [*OPTION_FIELDS, *pyomo_avp.Status, *pyomo_avp.Reason, *pyomo_avp.__all__]
    assert [name for name in map(str, names) if not re.search(rf"[`.]{name}[`(]", text)] == []


def test_the_docs_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in anchors, (page.name, target, anchor)


def imports():
    """Each module of the package with one that it imports, as dotted names."""
    package = ROOT / "pyomo_avp"
    paths = {
        ".".join(p.relative_to(package).with_suffix("").parts): p for p in package.rglob("*.py")
    }
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level and not name.endswith("__init__"):
                base = name.split(".")[: -node.level] + (node.module or "").split(".")
                found = (
                    ".".join(filter(None, [*base, last]))
                    for last in ["", *(a.name for a in node.names)]
                )
                yield from ((name, other) for other in found if other in paths)


@pytest.mark.parametrize("of_folders", [False, True])
def test_no_import_runs_in_a_circle(of_folders):
    order = graphlib.TopologicalSorter()
    for pair in imports():
        importer, imported = (name.rpartition(".")[0] if of_folders else name for name in pair)
        order.add(importer, *{imported} - {importer})
    assert len(list(order.static_order())) > 30


def test_no_two_modules_share_a_name():
    names = Counter(path.name for path in (ROOT / "pyomo_avp").rglob("*.py"))
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]


WITH_THE_NEW_OPERATOR = """
import pickle
import pyomo.environ as pyo
import pyomo_avp.ir.operators
from pyomo_avp.modeling.expressions import call

pyomo_avp.ir.operators.__path__.append("more")
for name, solver in [(None, "avp_sla"), (None, "avp_smooth"), ("avp.linearize", "highs"),
                     ("avp.sla", "highs"), ("avp.smooth", "avp_smooth")]:
    m = pyo.ConcreteModel()
    m.x, m.width = pyo.Var(bounds=(-9, 9), initialize=0), pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=3 * call("dead_band", m.x - 5, m.width) + m.x)
    m = pickle.loads(pickle.dumps(m.clone()))
    if name:
        pyo.TransformationFactory(name).apply_to(m)
    m.width = 2
    pyo.SolverFactory(solver).solve(m)
    for nu in [1e-2, 1e-4] * (name == "avp.smooth"):
        m.avp_smooth.nu = nu
        pyo.SolverFactory(solver).solve(m)
    print(round(m.x.value, 1), round(m.cost(), 1))
m.cost.activate(), m.avp_smooth.deactivate()
m.near = pyo.Constraint(expr=call("dead_band", m.x - 20, 2) <= 1)
print(*pyomo_avp.find_conflict(m).constraints)
"""


@pytest.mark.slow
def test_the_operator_of_the_docs_is_one_file_that_everything_takes(tmp_path, monkeypatch):
    page = (ROOT / "docs/development.md").read_text(encoding="utf-8")
    (code,) = re.findall(r'dead_band.py"\n(.*?)```', page, re.DOTALL)
    (tmp_path / "more").mkdir()
    (tmp_path / "more/dead_band.py").write_text(code, encoding="utf-8")
    (tmp_path / "example.py").write_text(WITH_THE_NEW_OPERATOR, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    finished = run_python("example.py")
    assert finished.stdout.splitlines() == ["3.0 3.0"] * 5 + ["near"], finished.stderr
