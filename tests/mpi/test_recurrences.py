"""Each method on MPI against a one-process transcription of its published recurrence."""

from itertools import islice

import numpy as np
import pytest

from tests.mpi.world import path_of, ring, size
from tests.support import oracle
from tests.support.problems import example

pytestmark = pytest.mark.mpi
STEPS = 25
SPECS, STARTS = example("example2", size, seed=3)
P, q = (np.array([terms[0][name] for terms, _ in SPECS]) for name in ("P", "q"))
r = np.array([[terms[1]["weight"]] for terms, _ in SPECS])
lower, upper = (np.array([sets[0][name] for _, sets in SPECS]) for name in ("lower", "upper"))
ADJACENCY = ring()
DEGREE = ADJACENCY.sum(axis=1)
WEIGHTS = ADJACENCY / (1 + np.maximum.outer(DEGREE, DEGREE))
LAPLACIAN = np.diag(WEIGHTS.sum(axis=1)) - WEIGHTS


def gradient(x):
    return np.einsum("ijk,ik->ij", P, x) + q


def prox(v, alpha):
    return np.clip(np.sign(v) * np.maximum(np.abs(v) - alpha * r, 0), lower, upper)


def sign_sum(x, adjacency):
    return np.einsum("ij,ijk->ik", adjacency, np.sign(x[:, None] - x[None]))


def euler(x, settings):
    while True:
        v = -gradient(x) - r * np.sign(x) - settings["penalty"] * sign_sum(x, ADJACENCY)
        v[((x == lower) & (v < 0)) | ((x == upper) & (v > 0))] = 0
        yield (x := np.clip(x + settings["step_size"] * v, lower, upper))


def sliding(x, settings):
    alpha, K = settings["step_size"], settings["penalty"] or np.inf
    sigma, gamma = 1 / (4 * alpha * max(DEGREE.max(), 1)), settings["relaxation"]
    edges = ADJACENCY[..., None]
    y, u = np.zeros((size, *x.shape)), (x[:, None] + x[None]) / 2  # u[i, j] is i's target on ij
    while True:
        a = gamma * x[:, None] + (1 - gamma) * u
        pulled = np.clip(y + sigma * (a - a.swapaxes(0, 1)), -K, K)
        y, u = pulled, a - (pulled - y) / (2 * sigma)
        force = (edges * (y + 2 * sigma * (x[:, None] - u))).sum(axis=1)
        yield (x := prox(x - alpha * (gradient(x) + force), alpha))


def subgradient(x, settings):
    for k in range(STEPS):
        v = (np.eye(size) - LAPLACIAN) @ x
        alpha = settings["step_size"] / (1 + settings["decay"] * k)
        yield (x := np.clip(v - alpha * (gradient(v) + r * np.sign(v)), lower, upper))


def primal_dual(x, settings):
    alpha, dual = settings["step_size"], np.zeros_like(x)
    L = settings["mixing"] / alpha * LAPLACIAN
    while True:
        x, dual = prox(x - alpha * (gradient(x) + L @ dual + L @ x), alpha), dual + alpha * L @ x
        yield x


def pg_extra(x, settings):
    alpha, W = settings["step_size"], np.eye(size) - settings["mixing"] * LAPLACIAN
    half = W @ x - alpha * gradient(x)
    while True:
        yield (new := prox(half, alpha))
        half += W @ new - (x + W @ x) / 2 - alpha * (gradient(new) - gradient(x))
        x = new


def nids(x, settings):
    alpha = settings["step_size"]
    V = np.eye(size) - LAPLACIAN / (np.linalg.eigvalsh(LAPLACIAN)[-1] or 1)
    z = x - alpha * gradient(x)
    while True:
        old, x = x, prox(z, alpha)
        yield x
        z = z - x + V @ (2 * x - old - alpha * (gradient(x) - gradient(old)))


def local_minimum(i, linear, weight):
    """argmin of f_i(z) + linearᵀz + weight/2 ‖z‖² over Ω_i."""
    extra = [{"kind": "linear", "q": linear}, {"kind": "squared_l2", "weight": weight}]
    return oracle.minimise([*SPECS[i][0], *extra], SPECS[i][1], 10)[0]


def relaxed_admm(x, settings):
    rho, alpha = 1 / settings["step_size"], settings["relaxation"]
    z = rho * ADJACENCY[..., None] * x[:, None]
    for _ in range(3):
        q = ADJACENCY[..., None] * (2 * rho * x[:, None] - z)
        z = (1 - alpha) * z + alpha * q.swapaxes(0, 1)
        yield (
            x := np.array(
                [local_minimum(i, -z[i].sum(axis=0), rho * DEGREE[i]) for i in range(size)]
            )
        )


def coca(x, settings):
    c, dual, sent, silences = 1 / settings["step_size"], np.zeros_like(x), x, 0
    for k in range(4):
        speaks = np.linalg.norm(x - sent, axis=1) >= settings["threshold"] * settings["decay"] ** k
        sent, silences = np.where(speaks[:, None], x, sent), silences + (k > 0) * sum(~speaks)
        dual = dual + c * (np.diag(DEGREE) - ADJACENCY) @ sent
        linear = dual - c * (np.diag(DEGREE) + ADJACENCY) @ sent
        yield (x := np.array([local_minimum(i, linear[i], 2 * c * DEGREE[i]) for i in range(size)]))
    assert 0 < silences < 3 * size


def admm(x, settings):
    c, dual = 1 / settings["step_size"], np.zeros_like(x)

    def argmin(i):
        pulls = [
            {"kind": "squared_l2", "weight": 2 * c, "center": (x[i] + x[j]) / 2}
            for j in np.flatnonzero(ADJACENCY[i])
        ]
        terms = [*SPECS[i][0], {"kind": "linear", "q": dual[i]}, *pulls]
        return oracle.minimise(terms, SPECS[i][1], 10)[0]

    for _ in range(4):
        dual = dual + c * (np.diag(DEGREE) - ADJACENCY) @ x
        yield (x := np.array([argmin(i) for i in range(size)]))


@pytest.mark.parametrize(
    ("method", "recurrence", "options", "accuracy"),
    [
        ("euler", euler, {"step_size": 0.02, "penalty": 5}, 1e-12),
        ("sliding", sliding, {"step_size": 0.02, "penalty": 5}, 1e-12),
        ("sliding:relaxation=1.6", sliding, {"step_size": 0.02, "penalty": 5}, 1e-12),
        ("sliding:relaxation=1.6", sliding, {"step_size": 0.02}, 1e-12),
        ("nids", nids, {"step_size": 0.1}, 1e-12),
        *[("relaxed-admm", relaxed_admm, {"step_size": 0.5}, 1e-8)] * (size > 1),
        *[("coca:threshold=2.5:decay=0.7", coca, {"step_size": 0.5}, 1e-8)] * (size > 1),
        ("subgradient", subgradient, {}, 1e-12),
        ("primal-dual", primal_dual, {"step_size": 0.05}, 1e-12),
        ("pg-extra", pg_extra, {"step_size": 0.05}, 1e-12),
        *[("admm", admm, {"step_size": 0.5}, 1e-8)] * (size > 1),
    ],
)
def test_first_steps(method, recurrence, options, accuracy):
    result, path = path_of(method, SPECS, STARTS, steps=STEPS, **options)
    expected = [*islice(recurrence(STARTS, result.parameters | result.settings), STEPS)]
    assert np.abs(path[1 : len(expected) + 1] - expected).max() < accuracy


def test_euler_on_balls_takes_the_tangent_before_it_projects():
    specs, x = example("example1", size)
    a, b = (np.array([t[k][name] for t, _ in specs]) for k, name in enumerate(("center", "q")))
    c, d = (np.array([[*np.ravel(s[0][name])] for _, s in specs]) for name in ("center", "radius"))
    _, path = path_of("euler", specs, x, steps=200, step_size=0.03, penalty=0.5)
    touched = False
    for actual in path[1:]:
        v = -np.sign(x - a) - b - 0.5 * sign_sum(x, ADJACENCY)
        on_sphere = np.isclose(np.linalg.norm(x - c, axis=1, keepdims=True), d, rtol=1e-12, atol=0)
        to_user = on_sphere * np.maximum(np.sum(v * (x - c) / d, axis=1, keepdims=True), 0)
        z = x + 0.03 * (v - to_user * (x - c) / d) - c
        x = c + z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True) / d, 1)
        touched |= to_user.any()
        assert np.abs(actual - x).max() < 1e-11
    assert touched
