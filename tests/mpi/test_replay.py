"""A free run's record gives the same bits again."""

import numpy as np
import pytest

from mpi_agents import L1, Algorithm, InputError, Logistic, Needs, SquaredL2, solve
from tests.mpi.resuming import numbers
from tests.mpi.world import comm, rank, shared_folder, size
from tests.support.problems import NETWORKS, build_agent, example, random_mix

pytestmark = pytest.mark.mpi
RANDOM = np.random.default_rng(rank)
PROBLEMS = {
    "closed form": build_agent(example("example2", size)[0][rank]),
    "balls": build_agent(example("example1", size)[0][rank]),
    "mix": build_agent(random_mix(6, size)[0][rank]),
    "stored": (Logistic(RANDOM.normal(size=(200, 120)), RANDOM.random(200) < 0.5) + L1(2.0), None),
}
SMALL = PROBLEMS["closed form"]


@pytest.fixture
def folder():
    with shared_folder() as path:
        yield path


def assert_it_replays(problem, first, folder, **options):
    again = solve(*problem, replay=folder, **options)
    for one, other in zip(first.runs, again.runs, strict=True):
        assert numbers(one) == numbers(other) and one.status == other.status
        assert (one.agent_steps, one.objective) == (other.agent_steps, other.objective)
    assert all(comm.allgather(np.array_equal(first.estimate, again.estimate)))


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.thinned(4)
def test_every_local_step(folder, kind):
    options = {"method": "sliding,relaxed-admm", "max_steps": 300, "pace": 1e-4, "stalls": "0.1:9"}
    first = solve(*PROBLEMS[kind], free=True, out=folder, **options)
    assert_it_replays(PROBLEMS[kind], first, folder)


@pytest.mark.parametrize("network", [{"codec": "qsgd:3"}, NETWORKS[-1], {"steps": 0}], ids=str)
@pytest.mark.slow
def test_on_any_network_at_another_pace_and_from_a_replays_own_folder(folder, network):
    options = {"method": "sliding,relaxed-admm", "seed": "0-1", "max_steps": 60} | network
    first = solve(*SMALL, free=True, out=folder / "first", **options)
    assert_it_replays(SMALL, first, folder / "first", out=folder / "again", pace=1e-4, slow="1:9")
    assert_it_replays(SMALL, first, folder / "again")


@pytest.mark.parametrize("network", [{}, {"codec": "delta:4"} | NETWORKS[-1]], ids=str)
@pytest.mark.parametrize("method", ["sliding", "relaxed-admm"])
@pytest.mark.thinned(4)
def test_a_checkpoint_is_a_moment_that_could_have_been(folder, method, network):
    """Resumed from one that was taken in full flight, the whole run replays from step 0."""
    options = {"method": method, "pace": 1e-4, "stalls": "0.2:9", "checkpoint_every": 4} | network
    solve(*SMALL, free=True, max_steps=40, out=folder, **options)
    max(folder.glob(f"checkpoints/rank-{rank}/*.npz")).unlink()
    steps = []
    resumed = solve(
        *SMALL,
        resume=folder,
        max_steps=9000,
        checkpoint_every=100,
        pace=1e-5,
        callback=lambda now: steps.append(now.step),
    )
    assert resumed.status == "converged" and min(comm.allgather(steps[0])) > 4
    assert_it_replays(SMALL, resumed, folder)


def test_a_replay_that_was_cut_short_goes_on_as_a_free_run(folder):
    solve(*SMALL, free=True, out=folder / "first")
    cut = solve(*SMALL, replay=folder / "first", out=folder / "again", pace=0.1, time_limit=0.5)
    assert cut.status == "interrupted"
    assert solve(*SMALL, resume=folder / "again", pace=0).status == "converged"


def test_a_replay_that_departs_says_so(folder):
    class Fickle(Algorithm):
        needs, default_steps = Needs.TWO_WAY, 5

        def update(self, inbox):
            self.x = np.random.default_rng().random(len(self.x))

    solve(*SMALL, method=Fickle, free=True, out=folder)
    assert "did not give the recorded x" in solve(*SMALL, method=Fickle, replay=folder).reason


def test_what_cannot_be_replayed(folder):
    solve(*SMALL, steps=3, out=folder / "lockstep")
    solve(*SMALL, steps=3, out=folder / "free", free=True)
    for problem, options, message in (
        (SMALL, {"replay": folder / "lockstep"}, "not of a --free run"),
        (SMALL, {"seed": 3}, "cannot replay .*--seed was 0"),
        (SMALL, {"out": folder / "free"}, "holds an earlier run"),
        ((SMALL[0] + SquaredL2(), SMALL[1]), {}, "cannot replay: the problem has changed"),
    ):
        with pytest.raises(InputError, match=message):
            solve(*problem, **{"replay": folder / "free"} | options)
    if rank == 0:
        next(folder.glob("free/runs/*/order.npz")).unlink()
    with pytest.raises(InputError, match=r"order\.npz"):
        solve(*SMALL, replay=folder / "free")
