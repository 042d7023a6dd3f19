"""Rounds, and what --tune and the defaults do for the rivals."""

import numpy as np
import pytest

from mpi_agents import L1, Box, SquaredL2, solve
from mpi_agents.runtime.tuning import SETTINGS
from tests.mpi.world import comm, rank, shared_folder, size, solve_specs
from tests.support.problems import example

pytestmark = pytest.mark.mpi
SMOOTH, _ = example("example3", size)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "proxskip:p=0.3"},
        {"method": "coca:threshold=1:decay=0.97"},
        {"method": "nids"},
        {"activation": 0.2},
        {"activation": 0.2, "packet_loss": 0.3},
    ],
    ids=str,
)
def test_rounds_are_the_steps_in_which_some_agent_sends(options):
    sent = []
    result = solve_specs(
        SMOOTH, steps=61, callback=lambda now: sent.append(now.messages), **options
    )
    is_round = np.diff(np.sum(comm.allgather(sent), axis=0)) > 0
    assert result.traffic.rounds == is_round.sum() < result.steps

    with shared_folder() as folder:
        solve_specs(SMOOTH, max_steps=29, out=folder, **options)
        resumed = solve_specs(SMOOTH, max_steps=61, resume=folder, history=True)
    rounds = comm.bcast(resumed.history()["rounds"].tolist() if rank == 0 else None)
    assert rounds == [0, *is_round.cumsum()][: resumed.steps + 1]


def test_the_facts_of_the_graph():
    facts = solve_specs(SMOOTH, graph="path", steps=0).graph_facts
    gap = 2 / 3 * (1 - np.cos(np.pi / size)) if size > 2 else 1
    assert facts == {"edges": size - 1, "diameter": size - 1, "spectral_gap": pytest.approx(gap)}


def test_tuning_turns_what_a_method_declares_on_seeds_that_are_not_reported():
    problem = SquaredL2(center=[rank, 1.0], weight=[1, 1 + rank]), None
    runs = solve(*problem, method="relaxed-admm,nids", tune=[True, False], seed=7).runs
    for tuned, plain, turned in zip(runs, runs[2:], ({"relaxation"}, set()), strict=False):
        trials = tuned.tuning["trials"]
        assert tuned.ok and tuned.tuning["settings"] == SETTINGS and plain.tuning is None
        assert {name for trial in trials for name in trial["parameters"]} == turned
        assert {trial["seed"] for trial in trials} == {8, 9, 10, 11}
        assert tuned.parameters.items() >= tuned.tuning["parameters"].items()


def test_coca_skips_a_tenth_of_its_messages_on_a_box():
    own = np.random.default_rng(rank)
    objective = SquaredL2(center=2 * own.normal(size=10)) + L1(weight=0.1)
    result = solve(objective, Box(-own.uniform(0.2, 2, 10), own.uniform(0.2, 2, 10)), method="coca")
    every = 2 * result.graph_facts["edges"] * result.steps
    assert result.status == "converged" and result.traffic.messages <= 0.9 * every
