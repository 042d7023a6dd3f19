"""Model predictive control of six cars, and least squares on drifting data."""

from functools import partial

import matplotlib
import numpy as np
import pytest

from mpi_agents import InputError, Solver, SquaredL2, plot_tracking, spawn
from tests.benchmarks.tracking import Drift
from tests.support.closed_loop import Drive, car, central

CARS, SAMPLES = 6, 30
WAYS = {
    "cold": {"is_cold": True},
    "warm": {},
    "shifted": {"shift": 1},
    "budget": {"shift": 1, "steps": 5},
    "lossy": {"shift": 1, "steps": 5, "options": {"packet_loss": 0.2}},
}


@pytest.mark.slow
def test_a_platoon_drives_as_under_a_central_controller():
    by_rank = spawn(lambda *at: [car(*at, SAMPLES, **way) for way in WAYS.values()], CARS)
    cold, warm, shifted, budget, lossy = map(Drive.of, zip(*by_rank, strict=True))
    best = central(CARS, SAMPLES)
    for drive, share in ((warm, 0.7), (shifted, 0.4)):
        assert np.abs(drive.states - best.states).max() < 1e-5
        assert np.median(drive.rounds[1:]) <= share * np.median(cold.rounds[1:])
    for drive in (budget, lossy):
        assert abs(drive.cost / best.cost - 1) < 0.01 and drive.spacings.min() > 8
        assert np.abs(drive.thrusts).max() <= 2.5 + 1e-9


def tuned_admm_error(drift, budget):
    """Relaxed ADMM on a ring, with exact steps, at its best penalty and relaxation."""
    data = [*map(drift.data, range(drift.agents))]
    H, slopes = np.array([A.T @ A for A, _ in data]), np.array([b @ A for A, b in data])

    def error(rho, alpha):
        inverses = np.linalg.inv(H + 2 * rho * np.eye(drift.columns))
        left, right = np.zeros((2, drift.agents, drift.columns))
        estimates = []
        for slope in slopes.swapaxes(0, 1):
            for step in range(budget + 1):
                x = np.einsum("ijk,ik->ij", inverses, slope + left + right)
                if step < budget:
                    heard = np.roll(2 * rho * x - right, 1, 0), np.roll(2 * rho * x - left, -1, 0)
                    left, right = (1 - alpha) * np.array([left, right]) + alpha * np.array(heard)
            estimates.append(x)
        return drift.error(np.swapaxes(estimates, 0, 1))

    return min(error(rho, alpha) for rho in (2, 4, 6, 8, 11, 16) for alpha in (0.8, 0.9, 0.99))


@pytest.mark.slow
def test_untuned_it_tracks_as_well_as_a_tuned_admm():
    drift = Drift(5, "ring", 10, 4, bias=0.5, noise=0.02, seed=11)
    by_rank = spawn(drift.ours, drift.agents)
    for budget in (1, 5):
        ours = drift.error([estimates[budget] for estimates in by_rank])
        assert ours <= tuned_admm_error(drift, budget)


def ledger(budget, rank, size, knows=True):
    with Solver(SquaredL2(center=[rank + 1])) as solver:
        for sample in range(20):
            solver.update(objective=SquaredL2(center=[1 + rank * np.cos(sample)]))
            solver.solve(steps=budget, optimum=[1 + np.cos(sample)] if knows else None)
    return solver.frame()


def test_the_plots_of_tracking():
    matplotlib.use("Agg")
    ledgers = [partial(ledger, 1), partial(ledger, 4), partial(ledger, 1, knows=False)]
    by_rank = spawn(lambda *at: [each(*at) for each in ledgers], 3)
    frames = [own[:2] for own in by_rank]
    worst = np.max([[frame["error"] for frame in own] for own in frames], axis=0)
    in_time = plot_tracking(frames)
    assert [line.get_label() for line in in_time.lines] == [
        "sliding, 1 round a sample",
        "sliding, 4 rounds a sample",
    ]
    assert np.array_equal([line.get_ydata() for line in in_time.lines], worst)
    (curve,) = plot_tracking({"$ours": frames}, against="rounds").lines
    assert curve.get_label() == r"\$ours" and [*curve.get_xdata()] == [1, 4]
    assert np.allclose(curve.get_ydata(), worst[:, 10:].mean(axis=1))
    for given, against, message in [
        (by_rank[0][2], "sample", "give optimum="),
        ([1], "sample", "give frames"),
        (frames, "round", "did you mean 'rounds'"),
    ]:
        with pytest.raises(InputError, match=message):
            plot_tracking(given, against)
