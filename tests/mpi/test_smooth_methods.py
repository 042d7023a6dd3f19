"""The methods for smooth problems on MPI, against one-process transcriptions."""

from itertools import count, islice

import numpy as np
import pytest

from mpi_agents.core.streams import Stream, generator
from tests.mpi.world import answer, path_of, ring, size, solve_specs
from tests.support.problems import example

pytestmark = pytest.mark.mpi
STEPS, KAPPA = 30, 20
SPECS, _ = example("example3", size, 2, KAPPA)
STARTS = np.random.default_rng(0).normal(size=(size, 10))
A, b = (np.array([terms[0][name] for terms, _ in SPECS]) for name in "Ab")
MU = 1 / (KAPPA - 1)
DEGREE = ring().sum(axis=1)
OFF_DIAGONAL = ring() / (1 + np.maximum.outer(DEGREE, DEGREE))
W = OFF_DIAGONAL + np.diag(1 - OFF_DIAGONAL.sum(axis=1))
IDENTITY = np.eye(size)
EIGHT = "nids,relaxed-admm,coca,gradient-tracking,push-pull,opapc,proxskip,lead"


def g(x):
    margins = b * np.einsum("irk,ik->ir", A, x)
    return np.einsum("ir,irk->ik", -b / (1 + np.exp(margins)), A) + MU * x


def gradient_tracking(x, a):
    d = g(x)
    while True:
        yield (new := W @ x - a * d)
        x, d = new, W @ d + g(new) - g(x)


def push_pull(x, a):
    R = C = (IDENTITY + np.roll(IDENTITY, 1, axis=0)) / 2  # i hears i − 1
    y = g(x)
    while True:
        yield (new := R @ x - a * y)
        x, y = new, C @ (y + g(new) - g(x))


def proxskip(x, a, p=0.4):
    y = 0
    for k in count():
        x = z = x - a * g(x) - y
        if generator(0, Stream.COIN, k).random() < p:
            x = (IDENTITY + W) / 2 @ z
            y = y + p * (z - x)
        yield x


def lead(x, eta, Q=lambda v: v):
    D = H = 0
    while True:
        Y = x - eta * (g(x) + D)
        estimate = H + Q(Y - H)
        H, D = (H + estimate) / 2, D + (IDENTITY - W) @ estimate / (2 * eta)
        yield (x := x - eta * (g(x) + D))


@pytest.mark.parametrize(
    ("method", "recurrence", "options"),
    [
        ("gradient-tracking", gradient_tracking, {}),
        ("push-pull", push_pull, {"graph": "directed-ring"}),
        ("proxskip:p=0.4", proxskip, {}),
        ("lead", lead, {}),
    ],
)
def test_first_steps(method, recurrence, options):
    _, path = path_of(method, SPECS, STARTS, steps=STEPS, step_size=0.15, **options)
    assert np.abs(path[1:] - [*islice(recurrence(STARTS, 0.15), STEPS)]).max() < 1e-12


if size > 2:

    def test_lead_compresses_the_difference():
        def largest_seven(v):
            return v * (np.abs(v) >= np.sort(np.abs(v))[:, [3]])

        _, path = path_of("lead", SPECS, STARTS, steps=8, step_size=0.15, codec="topk:7")
        expected = [*islice(lead(STARTS, 0.15, largest_seven), 8)]
        assert np.abs(path[1:] - expected).max() < 1e-5  # the values travel as float32

    def test_first_steps_of_opapc():
        options = {"graph": "path", "step_size": 0.5, "exact_setup": True}  # for MU and KAPPA
        result, path = path_of("opapc", SPECS, STARTS, steps=STEPS, **options)
        links = np.eye(size, k=1) + np.eye(size, k=-1)
        laplacian = (np.diag(links.sum(axis=1)) - links) / 3
        low, high = np.linalg.eigvalsh(laplacian)[[1, -1]]
        chi, eta = high / low, 0.5
        T, c1, c2 = int(chi**0.5), (chi**0.5 - 1) / (chi**0.5 + 1), (chi + 1) / (chi - 1)
        M = IDENTITY - 2 * chi / ((1 + chi) * high) * laplacian
        tau = min(1, (1 + c1**T) / (2 * (1 - c1**T) * KAPPA**0.5))
        theta = (1 + c1 ** (2 * T)) / (eta * (1 + c1**T) ** 2)

        def gossip(v):
            old, new, a_old, a = v, c2 * M @ v, 1, c2
            for _ in range(T - 1):
                old, new, a_old, a = new, 2 * c2 * M @ new - old, a, 2 * c2 * a - a_old
            return v - new / a

        x, x_f, y = STARTS, STARTS, 0
        for actual in path[T::T]:
            x_g = tau * x + (1 - tau) * x_f
            G = g(x_g) - MU * x_g
            y = y + theta * gossip((x - eta * (G + y)) / (1 + eta * MU))
            x, before = (x - eta * (G + y)) / (1 + eta * MU), x
            x_f = x_g + 2 * tau / (2 - tau) * (x - before)
            assert np.abs(actual - x).max() < 1e-11
        assert T > 1 and result.work.gradients == size * (1 + STEPS // T)


@pytest.fixture(scope="module")
def star():
    return answer(SPECS, 10)[0]


@pytest.mark.parametrize(
    "options",
    [
        {"method": EIGHT},
        {"method": "push-pull", "graph": "directed-ring,directed-exponential"},
        {"method": "lead", "codec": "qsgd:2"},
        {"method": "gradient-tracking", "schedule": "matchings"},
    ],
    ids=str,
)
def test_defaults_converge(options, star):
    for result in solve_specs(SPECS, **options).runs:
        assert result.status == "converged" and np.abs(result.x - star).max() < 1e-6, result.label


if size > 1:

    @pytest.mark.parametrize("pair", ["proxskip,proxskip:p=1", "coca,coca:threshold=0"])
    def test_skipping_saves_messages(pair):
        skipping, plain = solve_specs(example("example3", size)[0], method=pair).runs
        assert skipping.ok and plain.ok and skipping.traffic.messages < plain.traffic.messages

    @pytest.mark.parametrize("method", ["sliding", "admm", "pg-extra", "gradient-tracking", "lead"])
    @pytest.mark.thinned(5)
    def test_a_wrong_point_of_rest_is_never_converged(method, star):
        options = {"packet_loss": 0.3, "ignore_assumptions": True, "max_steps": 700}
        result = solve_specs(SPECS, STARTS, method=method, **options)
        assert result.status != "converged" or np.abs(result.x - star).max() < 1e-6
        assert (result.status == "converged") == (method == "sliding")
        assert method != "admm" or np.abs(result.x - star).max() > 1e-3
