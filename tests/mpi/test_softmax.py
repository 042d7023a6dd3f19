"""Softmax on MPI, against scikit-learn and CVXPY; and rows that are kept apart."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import datasets
from sklearn.linear_model import LogisticRegression

from mpi_agents import L1, Box, InputError, LeastSquares, Logistic, Softmax, SquaredL2, solve
from tests.mpi.resuming import assert_resuming_changes_nothing
from tests.mpi.world import comm, rank, size, solve_specs
from tests.support import oracle
from tests.support.datasets import made_up_classes, softmax_objective

pytestmark = pytest.mark.mpi
IRIS, SPECIES = datasets.load_iris(return_X_y=True)


def mine(b):
    """Sorted by class, so most agents lack most classes."""
    return np.array_split(b.argsort(kind="stable"), size)[rank]


def central(A, b, weights=None, **settings):
    model = LogisticRegression(solver="newton-cg", tol=1e-12, max_iter=10**4, **settings)
    return comm.bcast(model.fit(A, b, weights) if rank == 0 else None)


def ridged(A, b):
    return Softmax(A[mine(b)], b[mine(b)], b.max() + 1) + SquaredL2(1 / size)


@pytest.mark.parametrize("name", ["iris", "digits"])
@pytest.mark.parametrize("has_intercept", [False, True])
@pytest.mark.thinned(4)
def test_a_ridge_equals_scikit_learn_on_unscaled_rows_sorted_by_class(name, has_intercept):
    X, b = getattr(datasets, f"load_{name}")(return_X_y=True)
    means, classes = X.mean(axis=0) * has_intercept, b.max() + 1
    model = central(X - means, b, fit_intercept=has_intercept)  # which else stalls
    A = np.c_[X, np.ones(len(X))]
    star = np.c_[model.coef_, model.intercept_ - model.coef_ @ means]
    m, is_ridged = X.shape[1] + has_intercept, np.append(np.ones(X.shape[1]), 0)
    ridge = SquaredL2(np.tile(is_ridged[:m], classes) / size)
    result = solve(Softmax(A[mine(b), :m], b[mine(b)], classes) + ridge, max_steps=1500)
    least = softmax_objective(X, b, model.coef_, star[:, -1])
    assert result.status == "converged" and result.objective == pytest.approx(least, rel=1e-9)
    assert np.abs(result.x - star[:, :m].ravel()).max() < 1e-6 * np.abs(star).max()


def test_sparse_rows_with_weights_need_no_square_matrix():
    A, b = made_up_classes("text", 400, 6000, 12, 5)
    weights, own = np.arange(400) % 3 * 2.0, mine(b)
    result = solve(Softmax(A[own], b[own], 5, weights[own]) + SquaredL2(1 / size), max_steps=1500)
    assert result.status == "converged" and result.shared_curvature != "full"
    assert np.abs(result.x - central(A, b, weights, fit_intercept=False).coef_.ravel()).max() < 1e-6


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("sets", [[], [{"kind": "box", "lower": -1, "upper": 1.5}]], ids=len)
@pytest.mark.thinned(4)
def test_l1_and_bounds(form, sets):
    loss = {"kind": "softmax", "classes": 3}
    penalties = [{"kind": "l1", "weight": 2 / size}, {"kind": "squared_l2", "weight": 0.1 / size}]
    specs = [
        ([loss | {"A": form(IRIS[rows]), "b": SPECIES[rows]}, *penalties], sets)
        for rows in np.array_split(np.arange(150), size)
    ]
    result, (star, _) = solve_specs(specs), comm.bcast(oracle.answer(specs, 12))
    assert result.status == "converged" and np.abs(result.x - star).max() < 1e-6
    assert np.array_equal(result.x == 0, np.abs(star) < 1e-12) and (result.x == 0).any()


@pytest.mark.slow
def test_l1_on_the_digits_lets_the_edges_learn():
    A, b = datasets.load_digits(return_X_y=True)
    A, b = A[:400, 8:56], b[:400]
    result = solve(Softmax(A[mine(b)], b[mine(b)], 10) + L1(1 / size), max_steps=1000)
    assert result.status == "converged" and result.means["edge_weights"] == "learned"
    odds = np.exp(A @ result.x.reshape(10, -1).T)
    slope = np.ravel((odds / odds.sum(axis=1, keepdims=True) - np.eye(10)[b]).T @ A)
    assert np.abs(slope + np.where(result.x, np.sign(result.x), -slope.clip(-1, 1))).max() < 1e-5


@pytest.mark.slow
def test_classes_that_a_plane_separates_have_no_answer_without_a_penalty():
    A = np.c_[np.cos(angles := np.arange(24) // 8 * 2 + np.arange(24) % 8 / 10), np.sin(angles)]
    result = solve(Softmax(A[rank::size], (np.arange(24) // 8)[rank::size], 3), max_steps=6000)
    assert result.status == "diverged" and "separat" in result.reason


def test_words_name_the_coefficients_and_come_back_as_predictions():
    frame, names = pd.DataFrame(IRIS, columns=[*"abcd"]), ["setosa", "versicolor", "virginica"]
    words, own = np.take(names, SPECIES), mine(SPECIES)
    objective = Softmax(frame.iloc[own], words[own], names) + SquaredL2(1 / size)
    result, model = solve(objective, test=(frame, words)), central(IRIS, words, fit_intercept=False)
    assert result.names[3:5] == ["setosa:d", "versicolor:a"]
    assert [*result.predict(frame[[*"dcba"]])] == [*result.predict(IRIS)] == [*model.predict(IRIS)]
    assert result.test["accuracy"] == model.score(IRIS, words) and result.test["rows"] == 150


@pytest.mark.parametrize("method", ["sliding", "dsgd", "choco-sgd"])
def test_test_rows_change_nothing_but_the_score(method):
    options = {"method": method, "steps": 40, "codec": "qsgd:4"}
    tests = None, (IRIS, SPECIES), (1e9 * IRIS[:7], SPECIES[-7:])
    results = [solve(ridged(IRIS, SPECIES), test=test, **options) for test in tests]
    assert (
        len(
            {
                (r.x.tobytes(), astuple(r.traffic)[:2], r.traffic.setup_bytes, r.work)
                for r in results
            }
        )
        == 1
    )
    assert results[0].test is None and results[1].test["accuracy"] > results[2].test["accuracy"]


def test_the_history_scores_the_mean_model_and_the_agents_own():
    states, options = [], {"method": "dsgd:batch=4:local_steps=5", "steps": 23, "history": True}
    result = solve(
        ridged(IRIS, SPECIES),
        test=(IRIS, SPECIES),
        callback=lambda now: states.append(now.x.reshape(3, 4)),
        **options,
    )
    states = np.array(comm.allgather(states))
    own, mean = (
        ((x @ IRIS.T).argmax(axis=-2) == SPECIES).mean(axis=-1) for x in (states, states.mean(0))
    )
    history = comm.bcast(result.history() if rank == 0 else None)
    assert np.allclose(history["test_accuracy"], mean) and result.test["agents"] == [*own[:, -1]]
    for suffix, summary in {"": np.mean, "_min": np.min, "_max": np.max}.items():
        assert np.allclose(history[f"own_test_accuracy{suffix}"], summary(own, axis=0))


def test_a_regression_has_an_rmse_and_two_classes_an_accuracy():
    fit = solve(LeastSquares([[1.0]], [2]), test=([[1], [2]], [5, 0]))
    assert fit.test["rmse"] == pytest.approx(12.5**0.5) and fit.predict([[3]]) == pytest.approx(6)
    loss = Logistic([[1.0], [-1]], [1, 0]) + SquaredL2()
    fit = solve(loss, Box(upper=5), test=([[1], [-2], [3], [4]], [1, 0, 1, 0]))
    assert fit.test["accuracy"] == 0.75 and [*fit.predict([[2], [-2]])] == [1, 0]


@pytest.mark.parametrize("name", ["iris", "digits"])
def test_it_resumes_bit_for_bit(name):
    A, b = getattr(datasets, f"load_{name}")(return_X_y=True)
    assert_resuming_changes_nothing((ridged(A, b), None), test=(A, b))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"test": IRIS}, "must be a pair"),
        ({"test": (IRIS[:, :3], SPECIES)}, "A has 3 columns, but the model has 4"),
        ({"test": (IRIS, SPECIES + 7)}, "no row with one of the labels"),
        ({"test": (IRIS + rank, SPECIES)}, "different test rows"),
        ({"test": None if rank else (IRIS, SPECIES)}, "others not"),
        ({"objective": L1(center=[1, 2]), "test": (IRIS, SPECIES)}, "no model to score"),
        ({"objective": Softmax(IRIS, SPECIES, np.roll(range(3), rank))}, "the classes differ"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_bad_input_is_refused_on_every_rank(given, message):
    with pytest.raises(InputError, match=message):
        solve(**{"objective": ridged(IRIS, SPECIES)} | given)
