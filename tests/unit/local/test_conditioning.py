import tracemalloc

import numpy as np
import pytest

from mpi_agents.local.conditioning import nearly_collinear
from mpi_agents.numerics.curvature import Curvature


def with_a_near_copy(height, gap):
    A = np.random.default_rng(0).normal(size=(height, 20))
    A[:, 7] = A[:, 2] + gap * A[:, 7]
    return A * np.logspace(-4, 4, 20)


@pytest.mark.parametrize("height", [50, 50_000])
@pytest.mark.parametrize(("gap", "columns"), [(1e-3, []), (1e-9, [2, 7]), (0, [])])
def test_only_a_near_copy_is_nearly_collinear(height, gap, columns):
    found = nearly_collinear([Curvature(1.0, with_a_near_copy(height, gap))], 20)
    assert np.flatnonzero(found).tolist() == columns


def test_the_search_holds_less_than_two_copies_of_the_data():
    A = with_a_near_copy(100_000, 1e-9)
    tracemalloc.start()
    try:
        found = nearly_collinear([Curvature(1.0, A)], 20)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.any()
    assert peak < 2 * A.nbytes


def test_the_search_goes_on_where_numpy_gives_up(monkeypatch):
    def give_up(*_, **__):
        raise np.linalg.LinAlgError("SVD did not converge")

    monkeypatch.setattr(np.linalg, "svd", give_up)
    found = nearly_collinear([Curvature(1.0, with_a_near_copy(50, 1e-9))], 20)
    assert np.flatnonzero(found).tolist() == [2, 7]
