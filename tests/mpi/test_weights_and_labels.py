"""A weight for each row, and the labels of frames."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mpi_agents import InputError, LeastSquares, SquaredL2, solve
from tests.mpi.world import answer, rank, size, solve_specs

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("loss", ["least_squares", "absolute", "huber", "logistic", "hinge"])
@pytest.mark.parametrize(("rows", "m", "is_sparse"), [(12, 4, False), (60, 70, True)])
@pytest.mark.thinned(5)
def test_weighted_rows_against_cvxpy(loss, rows, m, is_sparse):
    random, specs = np.random.default_rng(m), []
    for _ in range(size):
        A = random.normal(size=(rows, m)) * (random.random((rows, m)) < (0.1 if is_sparse else 1))
        b = random.normal(size=rows)
        weight = 10 ** random.uniform(-2, 2, rows) * (random.random(rows) < 0.8)
        term = {"kind": loss, "A": sparse.csr_array(A) if is_sparse else A, "weight": weight}
        term |= {"b": np.sign(b) if loss in ("logistic", "hinge") else b}
        term |= {"delta": 0.5} if loss == "huber" else {}
        specs.append(([term, {"kind": "squared_l2", "weight": 0.5}], []))
    result, (x, value) = solve_specs(specs), answer(specs, m)
    assert result.status == "converged" and result.objective == pytest.approx(value, rel=1e-6)
    assert result.x == pytest.approx(x, abs=1e-6 * max(1, np.abs(x).max()))


@pytest.mark.parametrize(
    ("mine", "theirs"), [("abc", "abd"), (["Age", "Pay"], ["pay", "age"]), ("ab", "ba")]
)
def test_agents_whose_columns_clash_are_refused(mine, theirs):
    frame = pd.DataFrame(np.eye(len(mine)), columns=[*(theirs if rank else mine)])
    with pytest.raises(InputError, match=r"agent 0.*agent 1"):
        solve(LeastSquares(frame, np.ones(len(mine))))


def test_unrelated_columns_pair_by_position():
    frame = pd.DataFrame(np.eye(2), columns=[f"u{rank}", f"v{rank}"])
    assert solve(LeastSquares(frame, [1, 5])).x == pytest.approx([1, 5])


def test_an_adjacency_frame_is_read_by_its_labels():
    star, sent = nx.Graph([(2, k) for k in range(size) if k != 2]), []
    frame = nx.to_pandas_adjacency(star)
    for graph in (frame, frame.iloc[:, ::-1]):
        solve(SquaredL2(center=[rank]), graph=graph, steps=1, callback=sent.append)
        assert sent[-1].messages == star.degree[rank]
