"""A congested grid with more prices than σ learns a matrix for."""

import numpy as np
import pytest

from mpi_agents import Linear, Solver, solve
from tests.mpi.resuming import assert_resuming_changes_nothing
from tests.mpi.test_coupled import assert_optimal
from tests.mpi.world import comm, rank, shared_folder, size
from tests.soak.long import congested

pytestmark = pytest.mark.mpi
GRID = congested(np.random.default_rng(0), size, buses=60)
MINE = GRID.given(rank)


@pytest.mark.parametrize(
    "network",
    [{}, {"graph": "star"}, {"packet_loss": 0.2, "delay": 1}, {"graph": "gossip"}, {"free": True}],
    ids=str,
)
@pytest.mark.thinned(5)
def test_it_converges(network):
    result = solve(**MINE, **network, max_steps=8000 if network else 1000)
    assert result.means["edge_weights"] == "partly learned"
    assert_optimal(result, *GRID.plain)


def test_it_resumes_bit_for_bit():
    problem = MINE["objective"], MINE["constraint"]
    assert_resuming_changes_nothing(problem, coupling=MINE["coupling"], max_steps=200)


@pytest.mark.slow
def test_it_is_solved_again_at_other_costs():
    members = [m._replace(terms=[m.terms[0] | {"q": 99 / m.terms[0]["q"]}]) for m in GRID.members]
    with Solver(**MINE, max_steps=2000) as solver:
        solver.solve()
        solver.update(objective=Linear(members[rank].terms[0]["q"]))
        assert_optimal(solver.solve(), members, GRID.senses)


@pytest.mark.slow
def test_a_checkpoint_whose_sigma_was_all_diagonal_goes_on_with_it():
    with shared_folder() as folder:
        solve(**MINE, max_steps=33, out=folder)
        (path,) = folder.glob(f"checkpoints/rank-{rank}/*.npz")
        state = dict(np.load(path))
        state["agent.edges.sigma.rest.least"] *= 3  # which no step changes
        kept = (key for key in state if not ("sigma.block" in key or "sigma.places" in key))
        np.savez(path, **{key.replace(".rest", ""): state[key] for key in kept} | {"format": 5})
        comm.Barrier()
        solve(**MINE, max_steps=34, resume=folder)
        later = np.load(max(path.parent.glob("*.npz")))
        key = "agent.edges.sigma.rest.least"
        assert later["format"] == 6 and np.array_equal(later[key], state[key])
        assert_optimal(solve(**MINE, max_steps=2000, resume=folder), *GRID.plain)
