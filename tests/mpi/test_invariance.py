"""A problem written in other units is the same problem, and takes as many steps."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse

from mpi_agents import (
    L1,
    Affine,
    Box,
    Hinge,
    LeastSquares,
    Linear,
    Logistic,
    Polyhedron,
    SquaredL2,
    solve,
)
from tests.mpi.world import rank, size

pytestmark = pytest.mark.mpi

# The loss, the rows and columns, and the density; by the local step that `sliding` takes.
FITS = {
    "gradient": (LeastSquares, 400, 8, 1),
    "multipliers": (Hinge, 60, 6, 1),
    "stored factorisation": (Logistic, 400, 100, 1),
    "conjugate gradients": (LeastSquares, 400, 1200, 0.01),
}
CHANGES = {
    "unit": (1e5, 0, 1),
    "small unit": (1e-4, 0, 1),
    "shift": (1, 2005, 1),
    "objective": (1, 0, 1e7),
}


@cache
def fitted(step, method, unit=1, shift=0, height=1):
    """The first column is changed. x comes back in the units of the plain problem."""
    loss, rows, m, density = FITS[step]
    random = np.random.default_rng(rank)
    X = random.normal(size=(rows, m)) * (random.random((rows, m)) < density)
    X[:, 0] = random.normal(size=rows)
    b = X[:, :4].sum(axis=1) + random.normal(size=rows)
    X[:, 0] = unit * X[:, 0] + shift
    A, weight = np.c_[X, np.ones(rows)], np.r_[unit, np.ones(m - 1), 0]
    data = loss(A if density == 1 else sparse.csr_array(A), b if loss is LeastSquares else b > 0)
    result = solve(
        height * (data + L1(weight) + SquaredL2(weight**2)), method=method, max_steps=4000
    )
    return result, np.r_[unit * result.x[0], result.x[1:-1], result.x[-1] + shift * result.x[0]]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("step", "method"),
    [
        *((step, "sliding") for step in FITS),
        *(("gradient", method) for method in ("admm", "pg-extra", "nids")),
        ("stored factorisation", "relaxed-admm"),
    ],
)
@pytest.mark.thinned(7)
def test_fits(step, method, change):
    (plain, x), (changed, same_x) = fitted(step, method), fitted(step, method, *CHANGES[change])
    assert plain.status == changed.status == "converged" and np.abs(x - same_x).max() < 1e-5
    assert changed.steps == pytest.approx(plain.steps, rel=0.25)
    assert method != "sliding" or plain.means["local_step"] == changed.means["local_step"] == step


@cache
def programs(form, columns=0, rows=0, height=1):
    """The steps of a few linear programs together, since one's count hangs on rounding."""
    steps = 0
    for seed in range(3):
        shared, own = np.random.default_rng(seed), np.random.default_rng([seed, rank + 1])
        x, unit = shared.exponential(size=12), 10 ** (columns * shared.uniform(-1, 1, 12))
        G = own.normal(size=(5, 12)) * (own.random((5, 12)) < 0.5)
        h, row_unit = G @ x + np.r_[0, own.random(4)], 10 ** (rows * own.uniform(-1, 1, 5))
        G, h = row_unit[:, None] * G / unit, row_unit * h
        omega = Box(lower=0) & Affine(form(G[:1]), h[:1]) & Polyhedron(form(G[1:]), h[1:])
        result = solve(Linear(height * shared.uniform(0.1, 1, 12) / unit), omega, tol=1e-7)
        assert result.status == "converged"
        steps += result.steps
    return steps


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("change", [{"columns": 3}, {"rows": 6}, {"height": 1e-7}], ids=str)
@pytest.mark.slow
def test_linear_programs(form, change):
    assert programs(form, **change) == pytest.approx(programs(form), rel=0.25)


def test_a_year_that_is_not_beside_a_free_intercept():
    """Nothing can be centred, so the self edge must let the year move with its partner."""
    random = np.random.default_rng(rank)
    A = np.c_[random.integers(1990, 2020, 400), random.normal(size=(400, 100)), np.ones(400)]
    b = A[:, 1:5].sum(axis=1) + (A[:, 0] - 2005) / 2 + random.normal(size=400)
    result = solve(LeastSquares(A, b) + L1(np.r_[np.full(101, 10 / size), 1e-3]), max_steps=400)
    assert result.status == "converged" and result.x[0] == pytest.approx(0.5, abs=0.02)
    assert result.means["metric"] == "full" and result.means["local_step"] == "stored factorisation"
