import numpy as np

from mpi_agents.runtime.running.history import (
    CAPACITY,
    COLUMNS,
    COUNTS,
    KEPT_COORDINATES,
    TIMELINE,
    History,
)


def test_any_length_and_dimension_fits_and_stays_evenly_spread():
    history, step, x = History(1000), 0, np.ones(1000)
    while step < 10**12:
        history.add(step, 0.0, 0.0, [0] * len(COUNTS + TIMELINE), x)
        step = history.next_due(step)
    steps = history.rows[:, 0]
    assert history.rows.size <= CAPACITY * (KEPT_COORDINATES + len(COLUMNS))
    assert steps[0] == 0 and steps[-1] > 0.9e12
    assert (np.diff(steps) <= np.maximum(steps[:-1] / 8, 1)).all()
