"""Large convex QPs, beside the same QP given to Clarabel by hand."""

import clarabel
import numpy as np
import scipy.sparse as sp

import pyomo_avp

from ..contenders import timed


def factor_portfolio(random, assets, factors=30):
    """Over (weights, exposures): long and short, with a cost on the size of each position."""
    loadings = sp.csr_array(random.normal(size=(factors, assets)) / np.sqrt(factors))
    A = sp.block_array([[loadings, -sp.eye_array(factors)], [np.ones((1, assets)), None]])
    return pyomo_avp.Problem(
        c=np.r_[-random.normal(0.05, 0.05, assets), np.zeros(factors)],
        d=np.r_[np.full(assets, 0.02), np.zeros(factors)],
        Q=sp.diags_array(np.r_[random.uniform(0.5, 2, assets), np.full(factors, 2.0)]),
        A=A,
        b=np.r_[np.zeros(factors), 1],
    )


def lasso(random, rows, columns):
    """Over (coefficients, residuals)."""
    X = sp.random_array((rows, columns), density=0.02, random_state=random, format="csr")
    X.data = random.normal(size=X.nnz)
    y = X @ (random.normal(size=columns) * (random.random(columns) < 0.05))
    return pyomo_avp.Problem(
        d=np.r_[np.ones(columns), np.zeros(rows)],
        Q=sp.diags_array(np.r_[np.zeros(columns), np.ones(rows)]),
        A=sp.hstack([X, -sp.eye_array(rows)]),
        b=y + random.normal(0, 0.1, rows),
    )


def _by_hand(problem, split):
    """Clarabel's data, with |x| as x⁺ + x⁻, or as a variable above x and −x."""
    inside = sp.eye_array(problem.n, format="csr")[np.flatnonzero(problem.d)]
    count, weights = inside.shape[0], inside @ problem.d
    one = sp.eye_array(count)
    to_x = sp.hstack([sp.eye_array(problem.n), -inside.T * float(split)], format="csc")
    to_x.eliminate_zeros()
    if split:
        signs, cost = -sp.block_diag([inside, one]), problem.c @ to_x + np.r_[problem.d, weights]
    else:
        signs, cost = sp.block_array([[inside, -one], [-inside, -one]]), np.r_[problem.c, weights]
    return (
        sp.triu(to_x.T @ problem.Q @ to_x, format="csc"),
        cost,
        sp.vstack([problem.A @ to_x, signs], format="csc"),
        np.r_[problem.b, np.zeros(2 * count)],
        [clarabel.ZeroConeT(problem.m), clarabel.NonnegativeConeT(2 * count)],
    )


def _clarabel(data):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    return clarabel.DefaultSolver(*data, settings).solve().obj_val


def convex(settings):
    random, shrink = np.random.default_rng(settings.seed), 5 if settings.quick else 1
    cases = {
        f"Factor portfolio, {10_000 // shrink:,} × 30": factor_portfolio(random, 10_000 // shrink),
        f"Lasso, {1000 // shrink:,} × {5000 // shrink:,}": lasso(
            random, 1000 // shrink, 5000 // shrink
        ),
    }
    for name, problem in cases.items():
        forms, ours, peer = [_by_hand(problem, split) for split in (True, False)], [], [[], []]
        for _ in range(3):
            seconds, result = timed(pyomo_avp.solve, problem)
            ours.append(seconds)
            for data, times in zip(forms, peer):
                seconds, value = timed(_clarabel, data)
                assert result.status == "optimal" and np.isclose(result.objective, value, 1e-6)
                times.append(seconds)
        settings.progress(f"{name}: ours {ours}, split {peer[0]}, two rows {peer[1]}")
        ours, peer = np.median(ours), np.median(peer, axis=1).min()
        yield (
            name,
            "Clarabel by hand",
            f"{ours / peer:.2f}× its time ({ours:.2f} s against {peer:.2f} s)",
        )
