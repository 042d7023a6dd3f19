import numpy as np
import pytest

from mpi_agents.runtime.history import CAPACITY, COUNTS, TIMELINE, History


@pytest.mark.parametrize("m", [3, 1000, 6000])
def test_any_length_and_dimension_fits_and_stays_evenly_spread(m):
    history, step, x = History(m), 0, np.ones(m)
    while step < 10**12:
        history.add(step, 0.0, 0.0, [0] * len(COUNTS + TIMELINE), x)
        step = history.next_due(step)
    steps = history.rows[:, 0]
    assert len(steps) <= CAPACITY and history.rows.nbytes < 18e6
    assert steps[0] == 0 and steps[-1] > 0.9e12
    assert (np.diff(steps) <= np.maximum(steps[:-1] / 8, 1)).all()
