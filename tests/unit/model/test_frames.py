"""Arrays and frames mean what their libraries say."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mpi_agents import Absolute, Box, Hinge, Huber, InputError, LeastSquares, Logistic, Polyhedron

T, Y = np.array([1.0, 0, 3, 4]), np.array([2.0, 0, 6, 8])
FRAME = pd.DataFrame({"t": T, "y": Y})
HIDDEN = np.ma.masked_equal([1.0, 2, 3, -9999], -9999)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LeastSquares(T, HIDDEN), r"b\[3\] is masked"),
        (lambda: LeastSquares(HIDDEN[:, None], Y), r"A\[3, 0\] is masked"),
        (lambda: Box(upper=HIDDEN), r"upper\[3\] is masked"),
        (lambda: LeastSquares(FRAME.replace(0, np.nan).convert_dtypes(), Y), r"A\[1, 0\] is NaN"),
        (lambda: Logistic(T, pd.array([True, None, False, True])), r"b\[1\] is NaN"),
        (lambda: LeastSquares(FRAME[["t"]], FRAME.y[::-1]), "labels of A and b differ"),
        (lambda: Polyhedron(FRAME[["t"]], FRAME.y[::-1]), "labels of A and b differ"),
        (lambda: LeastSquares(FRAME[["t"]], Y, weight=FRAME.y[::-1]), "labels of A and weight"),
        (lambda: LeastSquares(T, Y, weight=[1, 2]), "weight"),
        (lambda: LeastSquares(T, Y, weight=[1, 2, -1, 1]), "negative"),
    ],
)
def test_what_is_not_there_or_does_not_pair_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "A",
    [
        FRAME[["t"]].astype("Sparse[float]"),
        (FRAME[["t"]] + 1).astype(pd.SparseDtype(float, 1)) - 1,
        FRAME[["t"]].astype(pd.SparseDtype(float, 3)),
        FRAME.t.astype(pd.SparseDtype(float, 0)),
        FRAME[["t"]].set_axis([*"abcd"]),
        np.ma.masked_equal(T, -9999),
    ],
)
def test_each_form_equals_its_dense_one(A):
    assert LeastSquares(A, FRAME.y).value(np.array([3.0])) == T @ T / 2


@pytest.mark.parametrize("form", ["coo", "csr", "csc"])
def test_a_repeated_true_is_one(form):
    places = {"coo": [([0, 0, 1], [0, 0, 0])], "csr": ([0, 0, 0], [0, 2, 3])}
    parts = np.ones(3, bool), *places.get(form, ([0, 0, 1], [0, 3]))
    A = getattr(sparse, f"{form}_array")(parts, shape=(2, 1))
    assert LeastSquares(A, [0, 0]).value(np.ones(1)) == 1 and A.nnz == 3


@pytest.mark.parametrize("loss", [LeastSquares, Absolute, Huber, Logistic, Hinge])
def test_a_whole_weight_is_that_many_copies_of_the_row(loss):
    random, counts = np.random.default_rng(0), [2, 0, 1, 5, 3]
    A, b, x = random.normal(size=(5, 3)), np.array([1, -1, -1, 1, -1]), random.normal(size=3)
    weighted, copied = loss(A, b, weight=counts), loss(A.repeat(counts, 0), b.repeat(counts))
    assert (2 * weighted).value(x) == pytest.approx(2 * copied.value(x))
    assert weighted.subgradient(x) == pytest.approx(copied.subgradient(x))
    assert weighted.prox(x, 0.3) == pytest.approx(copied.prox(x, 0.3), abs=1e-8)


def test_rows_that_have_lost_their_numbers_are_not_paired_unasked():
    A, b = pd.DataFrame(np.eye(3)), pd.Series([1.0, 2, 3], index=[7, 0, 2])
    with pytest.raises(InputError, match=r"to_numpy"):
        LeastSquares(A, b)
    assert LeastSquares(A, b.to_numpy()).b.tolist() == [1, 2, 3]
