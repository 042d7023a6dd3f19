"""The methods on mini-batches, against one-process transcriptions."""

from itertools import count, islice

import numpy as np
import pytest
from scipy.special import softmax

from mpi_agents import Algorithm, InputError, solve
from mpi_agents.core.streams import Stream, generator
from tests.mpi.resuming import assert_resuming_changes_nothing
from tests.mpi.test_smooth_methods import IDENTITY, W
from tests.mpi.world import answer, path_of, rank, size, solve_specs
from tests.support.datasets import made_up_classes
from tests.support.problems import build_agent

pytestmark = pytest.mark.mpi
ROWS, BATCH, STEPS, SEED, ALPHA, RIDGE = 60, 5, 30, 3, 0.01, 0.5
X, LABELS = made_up_classes("dense", ROWS * size, 4, 0, 3)
A, b = (part[LABELS.argsort(kind="stable")] for part in (X, LABELS))
A, b = A.reshape(size, ROWS, 4), b.reshape(size, ROWS)
TERMS = [
    [
        {"kind": "softmax", "A": own, "b": labels, "classes": 3},
        {"kind": "squared_l2", "weight": RIDGE},
    ]
    for own, labels in zip(A, b, strict=True)
]
SPECS, STARTS = [(terms, []) for terms in TERMS], np.random.default_rng(0).normal(size=(size, 12))
METHODS = [
    f"{name}:batch={BATCH}"
    for name in ("dsgd", "choco-sgd", "gradient-tracking", "lead", "proxskip")
]


def g(x, draw):
    slopes = RIDGE * x
    for i in range(size):
        rows = generator(SEED, Stream.BATCH, i, draw).choice(ROWS, BATCH, replace=False)
        misses = softmax(A[i, rows] @ x[i].reshape(3, 4).T, axis=1) - np.eye(3)[b[i, rows]]
        slopes[i] += ROWS / BATCH * np.ravel(misses.T @ A[i, rows])
    return slopes


def dsgd(x, every=1, alpha=lambda k: ALPHA, bound=np.inf):
    for k in count():
        h = x - alpha(k) * g(x, k)
        yield (x := np.clip(h if (k + 1) % every else W @ h, -bound, bound))


def choco_sgd(x, Q, gamma=0.3):
    x_hat = 0 * x
    for k in count():
        h = x - ALPHA * g(x, k)
        x_hat = x_hat + Q(h - x_hat)
        yield (x := h + gamma * (W - IDENTITY) @ x_hat)


def sign(v):
    return np.sign(v) * np.abs(v).mean(axis=1, keepdims=True).astype(np.float32)


def largest_three(v):
    return (v * (np.abs(v) >= np.sort(np.abs(v))[:, [-3]])).astype(np.float32)


def gradient_tracking(x):
    d = old = g(x, 0)
    for k in count(1):
        yield (x := W @ x - ALPHA * d)
        d, old = W @ d + (new := g(x, k)) - old, new


def lead(x):
    D = 0
    for k in count():
        slope = g(x, k)
        D = D + (IDENTITY - W) @ (x - ALPHA * (slope + D)) / (2 * ALPHA)
        yield (x := x - ALPHA * (slope + D))


def proxskip(x, p=0.4):
    y = 0
    for k in count():
        x = z = x - ALPHA * g(x, k) - y
        if generator(SEED, Stream.COIN, k).random() < p:
            x = (IDENTITY + W) / 2 @ z
            y = y + p * (z - x)
        yield x


def assert_follows(recurrence, method, specs=SPECS, **options):
    options = {"steps": STEPS, "step_size": ALPHA, "seed": SEED} | options
    result, path = path_of(f"{method}:batch={BATCH}", specs, STARTS, **options)
    assert np.abs(path[1:] - [*islice(recurrence, STEPS)]).max() < 1e-12
    return result


@pytest.mark.parametrize(
    ("method", "codec", "recurrence"),
    [
        ("dsgd", "float64", dsgd),
        ("dsgd:local_steps=4", "float64", lambda x: dsgd(x, 4)),
        ("choco-sgd:gamma=0.3", "float64", lambda x: choco_sgd(x, lambda v: v)),
        ("choco-sgd:gamma=0.3", "sign", lambda x: choco_sgd(x, sign)),
        ("choco-sgd:gamma=0.3", "topk:3", lambda x: choco_sgd(x, largest_three)),
        ("gradient-tracking", "float64", gradient_tracking),
        ("lead", "float64", lead),
        ("proxskip:p=0.4", "float64", proxskip),
    ],
)
def test_first_steps(method, codec, recurrence):
    assert_follows(recurrence(STARTS), method, codec=codec)


def test_local_steps_send_nothing_and_stay_in_the_set():
    specs = [(terms, [{"kind": "box", "lower": -2.4, "upper": 2.4}]) for terms in TERMS]
    result = assert_follows(dsgd(STARTS, 4, bound=2.4), "dsgd:local_steps=4", specs)
    assert result.traffic.rounds == STEPS // 4
    assert result.work.data_passes == pytest.approx(size * STEPS * BATCH / ROWS)


def test_the_automatic_step_falls_to_nothing():
    options = {"steps": STEPS, "seed": SEED, "step_size": None}
    method = "dsgd:metric=off:fade=2"
    path = path_of(f"{method}:batch={BATCH}", SPECS, STARTS, **options)[1]
    first = np.linalg.norm((path[1] - path[0]).sum(0)) / np.linalg.norm(g(STARTS, 0).sum(0))
    assert_follows(dsgd(STARTS, alpha=lambda k: first * (1 - k / STEPS) ** 2), method, **options)


@pytest.mark.parametrize(
    ("method", "codec"),
    [(method, "float64") for method in METHODS]
    + [(METHODS[1], codec) for codec in ("qsgd:4", "qsgd:1", "sign", "topk:10%", "randk:25%")]
    + [(METHODS[3], "qsgd:2"), (f"{METHODS[0]}:local_steps=5", "float64")],
)
@pytest.mark.slow
def test_with_defaults_it_completes_its_passes_near_the_answer(method, codec):
    result, least = solve_specs(SPECS, method=method, codec=codec), answer(SPECS, 12)[1]
    assert result.status == "completed" and result.steps == 50 * ROWS // BATCH
    assert 0 < result.objective / least - 1 < 0.02


def test_a_run_whose_batch_is_all_rows_claims_no_more():
    result = solve_specs(SPECS, method=f"dsgd:batch={2 * ROWS}:passes=20")
    assert (result.status, result.steps, result.work.data_passes) == ("completed", 20, 20 * size)


@pytest.mark.slow
def test_tuning_covers_the_step_the_schedule_and_gamma():
    options = {"method": f"{METHODS[1]}:passes=3", "codec": "sign"}
    plain, tuned = (solve_specs(SPECS, tune=tune, **options) for tune in (False, True))
    assert {*tuned.tuning["parameters"]} <= {"fade", "gamma"} and tuned.tuning["settings"] > 6
    assert tuned.objective < plain.objective and tuned.steps == plain.steps


class LocalMeasures(Algorithm):
    default_steps = STEPS

    def update(self, inbox):
        mixed = self.x - self.agent.weights @ inbox.gaps()
        self.x = mixed - ALPHA * self.gradient(mixed, batch=BATCH)


def test_a_users_method_draws_the_same_batches():
    x = STARTS
    for k in range(STEPS):
        x = W @ x - ALPHA * g(W @ x, k)
    assert np.abs(path_of(LocalMeasures, SPECS, STARTS, seed=SEED)[1][-1] - x).max() < 1e-12


@pytest.mark.parametrize("method", [*METHODS, f"{METHODS[0]}:local_steps=3", LocalMeasures])
@pytest.mark.parametrize("codec", ["float64", "sign"])
@pytest.mark.thinned(5)
def test_it_resumes_bit_for_bit(method, codec):
    assert_resuming_changes_nothing(build_agent(SPECS[rank]), method=method, codec=codec)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("dsgd:batch=0", "batch"),
        ("lead:passes=3", "goes with a batch"),
        ("choco-sgd:gamma=2", "gamma"),
    ],
)
def test_bad_parameters(method, message):
    with pytest.raises(InputError, match=message):
        solve(*build_agent(SPECS[rank]), method=method)
