import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from mpi_agents import L1, InputError, LeastSquares, Softmax, SquaredL2, Sum
from mpi_agents.local.steps import Subgradients, Work
from tests.support.problems import build, random_term

LOSSES = "least_squares", "absolute", "huber", "logistic", "hinge", "softmax"
X = np.array([0.3, -0.8, 0.5, 1.1])


def batches(*terms, seed=0, rank=0, work=None):
    return Subgradients(terms, work or Work(), seed, rank)


def draws(source, batch, count, x=X):
    return np.array([source(x, batch) for _ in range(count)])


@pytest.mark.parametrize("kind", LOSSES)
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_mean_over_all_batches_is_the_subgradient(kind, form):
    random = np.random.default_rng(2)
    spec = random_term(kind, 4, random)
    rows = len(spec["b"])
    loss = build(spec | {"A": form(spec["A"]), "weight": random.uniform(0, 3, rows)})
    every = [rows / 2 * loss.subgradient_of([*pair], X) for pair in combinations(range(rows), 2)]
    assert rows > 2 and np.abs(np.mean(every, axis=0) - loss.subgradient(X)).max() < 1e-13


def test_drawn_batches_are_unbiased_over_several_losses_and_other_terms():
    random = np.random.default_rng(0)
    terms = (
        Softmax(random.normal(size=(7, 2)), np.arange(7) % 2, 2, random.uniform(0, 3, 7)),
        3 * LeastSquares(random.normal(size=(4, 4)), random.normal(size=4)),
        SquaredL2(5),
        L1(2),
    )
    found = draws(batches(*terms), 3, 4000)
    errors = (found.mean(axis=0) - Sum(*terms).subgradient(X)) / (found.std(axis=0) / 4000**0.5)
    assert np.abs(errors).max() < 3.5


def test_rows_are_drawn_evenly_without_repeats_and_by_seed_and_rank():
    loss, x = LeastSquares(np.eye(10), np.zeros(10)), np.ones(10)
    found = draws(batches(loss), 4, 2000, x)
    assert {*found.ravel()} == {0, 2.5} and (found.sum(axis=1) == 10).all()
    assert np.abs(found.mean(axis=0) - 1).max() < 0.1
    assert np.array_equal(found[:9], draws(batches(loss), 4, 9, x))
    for other in ({"seed": 1}, {"rank": 1}):
        assert not np.array_equal(found[:9], draws(batches(loss, **other), 4, 9, x))


@pytest.mark.parametrize(("batch", "passes"), [(2, 0.25), (8, 1), (99, 1), (None, 1)])
def test_work_is_the_share_of_the_rows(batch, passes):
    work = Work()
    batches(LeastSquares(np.ones((8, 4)), 0), work=work)(X, batch)
    assert work.counts() == [1, 0, passes]


def test_with_no_rows_it_is_the_whole_subgradient():
    assert np.array_equal(draws(batches(SquaredL2(2)), 5, 1)[0], 2 * X)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_batch_makes_no_array_as_long_as_the_data(form):
    rows = 400_000
    source = batches(Softmax(form(np.ones((rows, 2))), np.arange(rows) % 2, 2, np.ones(rows)))
    draws(source, 32, 1)
    tracemalloc.start()
    draws(source, 32, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows / 4


@pytest.mark.parametrize("batch", [0, -1, 2.5, True, "8"])
def test_a_bad_batch(batch):
    with pytest.raises(InputError, match="batch must be a whole number"):
        draws(batches(LeastSquares(np.ones((8, 4)), 0)), batch, 1)
