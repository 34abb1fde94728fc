"""How far past `time_limit` a run goes, on problems whose single steps are long."""

import numpy as np
import scipy.sparse as sp

import pyomo_avp
from pyomo_avp import Problem

from ..contenders import timed
from ..models.problems import boxed
from .quadratic import lasso


def _sparse(random, rows, columns, in_a_row):
    return sp.random_array((rows, columns), density=in_a_row / columns, random_state=random)


def _runs(random):
    A, b = _sparse(random, 20_000, 40_000, 20), random.normal(size=20_000)
    pursuit = {"d": np.ones(40_000), "A": A, "b": b}
    for engine in ("glpk", "highs"):
        yield f"LP on {engine}", Problem(**pursuit), {"lp_solver": engine}
    yield "primal_dual", Problem(**pursuit), {"method": "primal_dual"}
    yield "QP with fill", Problem(**pursuit, Q=sp.eye_array(40_000)), {}
    yield "lasso", lasso(random, 4000, 20_000), {}
    yield "Q with fill", Problem(Q=A @ A.T, c=b, lower=0), {}
    cover = {
        "H": _sparse(random, 30_000, 30_000, 8) + sp.eye_array(30_000),
        "p": np.full(30_000, 0.9),
    }
    yield "MILP", Problem(c=np.ones(30_000), **cover, lower=0, upper=1, integer=True), {}
    yield "tree", boxed(400, 150, 800, 0), {}
    yield "local", boxed(400, 150, 800, 0), {"method": "local"}
    yield "smooth", Problem(H=A, K=A, p=-abs(b)), {"method": "smooth"}
    square = A.tocsr()[:, :20_000] + sp.eye_array(20_000)
    yield "Newton", (square, -sp.eye_array(20_000), b), {}


def overshoot(settings):
    limit, over = 3, {}
    for name, given, options in _runs(np.random.default_rng(settings.seed)):
        call = (
            (pyomo_avp.solve, given)
            if isinstance(given, Problem)
            else (pyomo_avp.solve_ave, *given)
        )
        seconds, result = timed(*call, time_limit=limit, **options)
        over[name] = seconds - limit
        settings.progress(f"{name}: {seconds:.2f} s, {result.status}, {result.reason}")
    worst = max(over, key=over.get)
    work = f"`time_limit={limit}` on {len(over)} problems with long steps"
    yield work, "the limit", f"at most {over[worst]:.2f} s over ({worst})"
