import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import log_loss

from mpi_agents import InputError, Logistic, Softmax
from mpi_agents.model.problem import LocalProblem
from mpi_agents.numerics.curvature import sum_dense

random = np.random.default_rng(0)
A, b = random.normal(size=(12, 3)) * (random.random((12, 3)) < 0.7), np.arange(12) % 4
WEIGHTS, X = random.uniform(0, 2, 12), random.normal(size=12)
forms = pytest.mark.parametrize("form", [np.array, sparse.csr_array])


def derivative(function, x):
    return (
        np.array([function(x + 1e-5 * e) - function(x - 1e-5 * e) for e in np.eye(len(x))]) / 2e-5
    )


@forms
def test_the_value_is_the_log_loss_and_the_gradient_its_derivative(form):
    term, odds = Softmax(form(A), b, 4, WEIGHTS), np.exp(A @ X.reshape(4, 3).T)
    chances = odds / odds.sum(axis=1, keepdims=True)
    assert term.value(X) == pytest.approx(
        log_loss(b, chances, normalize=False, sample_weight=WEIGHTS), rel=1e-13
    )
    assert np.abs(term.subgradient(X) - derivative(term.value, X)).max() < 1e-8


@forms
def test_every_form_of_the_hessian_is_the_same_matrix(form):
    term = Softmax(form(A), b, 4, WEIGHTS)
    bend, expected = term.hessian(X), derivative(term.subgradient, X)
    root = bend.root().dense()
    for matrix in (sum_dense([bend], 12), root.T @ root, [*map(bend.times, np.eye(12))]):
        assert np.abs(matrix - expected).max() < 1e-8
    assert np.abs(bend.diagonal() - expected.diagonal()).max() < 1e-8
    assert np.abs(bend.roughly().times(X) - expected @ X).max() < 1e-5
    assert np.linalg.eigvalsh(sum_dense([term.hessian_bound()], 12) - expected)[0] > -1e-8


@forms
def test_the_typical_curvature_is_that_at_0_but_has_no_flat_direction(form):
    term = Softmax(form(A), b, 4, WEIGHTS)
    typical, at_0 = term.typical_curvature(X), sum_dense([term.hessian(0 * X)], 12)
    root = typical.root().dense()
    assert np.abs(root.T @ root - sum_dense([typical], 12)).max() < 1e-14
    assert np.abs(root.T @ root - at_0).max() < 1e-3 and np.linalg.matrix_rank(root) == 12


@forms
def test_it_is_the_same_function_in_a_basis_that_mixes_the_classes(form):
    term, basis = Softmax(form(A), b, 4, WEIGHTS), np.random.default_rng(1).normal(size=(12, 12))
    seen, x = term.in_basis(basis), basis @ X
    assert seen.value(X) == pytest.approx(term.value(x), rel=1e-13)
    assert np.allclose(seen.subgradient(X), term.subgradient(x) @ basis, 1e-12, 1e-12)
    for ours, theirs in (
        (seen.hessian(X), term.hessian(x)),
        (seen.hessian_bound(), term.hessian_bound()),
    ):
        assert np.allclose(
            sum_dense([ours], 12), basis.T @ sum_dense([theirs], 12) @ basis, 1e-11, 1e-11
        )


def test_two_classes_are_logistic_regression_even_where_a_row_is_all_but_certain():
    for x in ([0.3, -1, 2], [40.0, 0, 0], [-900.0, 5000, 0]):
        two, one = Softmax(A, A[:, 0] > 0, 2), Logistic(A, A[:, 0] > 0)
        both = np.append(np.zeros(3), x)
        assert two.value(both) == pytest.approx(one.value(np.array(x)), rel=1e-12)
        assert np.allclose(two.subgradient(both)[3:], one.subgradient(np.array(x)), 1e-12, 0)
    assert Softmax([[1.0]], [1], 2).value(np.array([0, 50.0])) == pytest.approx(np.exp(-50), abs=0)


def test_labels_may_be_words_and_some_may_have_no_row():
    frame, classes = pd.DataFrame(A, columns=[*"uvw"]), ["oak", "ash", "elm", "yew", "fir"]
    term, x = Softmax(frame, pd.Series(np.take(classes, b)), classes), np.append(X, [1, 2, 3])
    assert term.value(x) == Softmax(A, b, 5).value(x) == (2 * term).value(x) / 2
    assert term.names[:4] == ["oak:u", "oak:v", "oak:w", "ash:u"]
    assert (2 * term).predictor.labels == (*classes,)
    assert Softmax(np.empty((0, 3)), [], classes).value(x) == 0


def test_a_wide_one_forms_no_square_matrix():
    term = Softmax(sparse.eye_array(50, 10**5), np.arange(50) % 10, 10)
    assert term.hessian(np.zeros(10**6)).times(np.arange(1e6)).shape == (10**6,)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Softmax(A, b, 3), r"b\[3\] is 3, which is not among the classes 0, 1, 2"),
        (lambda: Softmax(A, b + 0.5, 4), "not among the classes"),
        (lambda: Softmax(A, b, 1), "classes must be their number"),
        (lambda: Softmax(A, b, {0, 1, 2, 3}), "in the same order"),
        (lambda: Softmax(A, b, [0, 1, 2, 3, 1]), "lists 1 twice"),
        (lambda: Softmax(A, np.eye(4)[b], 4), "one label for each row"),
        (lambda: Softmax(A, b[1:], 4), "11 entries but A has 12 rows"),
        (lambda: Softmax(A, b, 4, -WEIGHTS), "negative"),
        (
            lambda: LocalProblem([Softmax(A, b, 4), Softmax(A, b, [3, 2, 1, 0])], None),
            "the classes differ",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
