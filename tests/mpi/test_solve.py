"""The arguments of `solve`, good and bad."""

import os
import threading

import networkx as nx
import numpy as np
import pytest
from mpi4py import MPI

from mpi_agents import (
    L1,
    Algorithm,
    Ball,
    Box,
    Function,
    InputError,
    LeastSquares,
    Sliding,
    SquaredL2,
    solve,
)
from tests.mpi.world import comm, rank, ring, size

pytestmark = pytest.mark.mpi
MINE = SquaredL2(center=[rank, 1])
IS_LAST = rank == size - 1


def test_every_way_to_give_a_graph():
    ways = [
        {"graph": "ring"},
        {"graph": ring()},
        {"graph": ring().tolist()},
        {"graph": nx.from_numpy_array(ring())},
        {"neighbors": np.flatnonzero(ring()[rank])},
    ]
    results = [solve(MINE, steps=5, **way) for way in ways]
    assert len({(*result.x, result.traffic.bytes) for result in results}) == 1


def test_comma_lists_run_every_combination():
    result = solve(MINE, method="euler, sliding", graph=["ring", "star"], steps=3)
    assert [(run.method, run.graph) for run in result.runs] == [
        (method, graph) for method in ("euler", "sliding") for graph in ("ring", "star")
    ]


def test_a_communicator_of_the_users_own():
    half = comm.Split(rank % 2)
    result = solve(MINE, comm=half)
    half.Free()
    assert all(comm.allgather(np.allclose(result.x, [np.mean(range(rank % 2, size, 2)), 1])))


def test_a_method_of_the_users_own():
    class Average(Algorithm):
        def update(self, inbox):
            self.x = self.x - inbox.gaps().sum(axis=0) / size

    result = solve(None, start=[rank], method=Average, graph="complete", steps=1)
    assert (result.method, result.status) == ("Average", "completed")
    assert np.allclose(comm.allgather(result.estimate), (size - 1) / 2)


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9])
def test_a_methods_prox_is_exact_beside_a_kink(gap):
    A, planted = np.random.default_rng(0).normal(size=(5, 3)), np.array([gap, -1.0, 2.0])
    smooth = LeastSquares(A, np.ones(5))
    v = planted + (smooth.subgradient(planted) + np.sign(planted)) / 2

    class OneProx(Algorithm):
        def update(self, inbox):
            self.x = self.prox(v, step=1 / 2)

    result = solve(smooth + L1(), method=OneProx, steps=1)
    assert np.abs(result.estimate - planted).max() < 1e-12


def test_seeds_parameters_and_work():
    result = solve(MINE, method=[Sliding(relaxation=1), "euler"], seed="3-4", steps=7)
    assert [(run.seed, run.label) for run in result.runs] == [
        (seed, label) for seed in (3, 4) for label in ("sliding:relaxation=1", "euler")
    ]
    assert result.method == "sliding" and result.parameters["relaxation"] == 1
    assert result.work == (7 * size,) * 3


def test_a_callback_sees_every_so_many_steps():
    seen = []
    result = solve(MINE, steps=10, callback=seen.append, callback_every=5)
    assert [now.step for now in seen] == [0, 5, 10] and np.array_equal(seen[-1].x, result.estimate)
    assert comm.allreduce(seen[-1].bytes) == result.traffic.bytes


def test_set_up_is_priced_on_a_tree_and_holds_only_what_a_method_needs():
    skewed, m = LeastSquares(np.vander(np.linspace(0, 1, 9) + rank, 4), 1), 4
    methods = "admm,admm:metric=off,euler:step_size=0.1"
    shared, plain, given = (
        run.traffic for run in solve(skewed, method=methods, graph="path", steps=0).runs
    )
    assert shared.setup_bytes - plain.setup_bytes >= 2 * (size - 1) * 8 * m * (m + 1) // 2
    assert plain.setup_rounds == 2 * (size - 1) * 3 and given.setup_bytes == 0


@pytest.mark.slow
def test_tuning_finds_a_better_step_on_other_seeds():
    slow = "gradient-tracking:step_scale=0.0625"
    tuned, plain = (solve(MINE, method=slow, seed="0-1", tune=tune) for tune in (True, False))
    assert tuned.ok and tuned.steps < plain.steps / 4 and tuned.label == slow
    assert tuned.tuning["seeds"] == [2, 3, 4, 5]
    assert tuned.traffic.messages == tuned.steps * size * min(size - 1, 2)


def test_communicators_that_cannot_serve():
    with pytest.raises(InputError, match="COMM_NULL"):
        solve(MINE, comm=MPI.COMM_NULL)
    if size > 1:
        half = comm.Split(rank % 2)
        across = half.Create_intercomm(0, comm, 1 - rank % 2)
        with pytest.raises(InputError, match="intercommunicator"):
            solve(MINE, comm=across)
        across.Free()
        half.Free()


def test_overlapping_solves_restore_os_exit():
    before, began, may_end = os._exit, threading.Event(), threading.Event()

    def outlast(now):
        began.set()
        may_end.wait(20)

    def start_the_other(now):
        other.start()
        began.wait(20)

    alone = {"comm": MPI.COMM_SELF, "steps": 0}
    other = threading.Thread(target=solve, args=[MINE], kwargs=alone | {"callback": outlast})
    solve(MINE, callback=start_the_other, **alone)
    may_end.set()
    other.join()
    assert os._exit is before


def test_a_start_outside_is_projected_with_a_notice(capsys):
    result = solve(MINE, Box(0, 1), start=[0, 9 * IS_LAST], steps=0)
    assert comm.allgather(result.estimate.tolist())[-1] == [0, 1]
    assert f"start of agent {size - 1} lies outside" in comm.bcast(capsys.readouterr().err)


BAD = [
    ({"objective": "x**2" if IS_LAST else MINE}, f"agent {size - 1}: an objective must be a term"),
    ({"constraint": Ball() & Box(lower=2) if IS_LAST else None}, f"agent {size - 1}: .* empty"),
    ({"start": [0, np.nan if IS_LAST else 0]}, rf"agent {size - 1}: start\[1\] is NaN"),
    ({"objective": L1()}, "no term or set fixes the dimension"),
    ({"toll": 1e-3}, "did you mean 'tol'"),
    ({"tol": 0 if IS_LAST else 0.1}, "--tol must be"),
    ({"link_failure": 1}, "below 1"),
    ({"method": "pg-extra", "link_failure": 0.1}, "pg-extra cannot take --link-failure"),
    ({"method": "admm", "objective": MINE + Function(sum, np.sign)}, "only a subgradient"),
    ({"method": "admm", "penalty": 1}, "admm cannot take --penalty"),
    ({"checkpoint_every": 5}, "needs --out"),
    ({"method": "opapc", "constraint": Box(0, 1)}, "constraint sets. These methods can: sliding, "),
    ({"method": "admm", "delay": 1}, "admm cannot take --delay.* can: sliding, relaxed-admm. --ig"),
    ({"method": "euler", "free": True}, "euler cannot take --free.* can: sliding, relaxed-admm"),
    ({"slow": "0:2"}, "give that with --pace"),
    ({"slow": {size: 2}, "pace": 0.1}, f"--slow names agent {size}, but"),
    ({"resume": "a", "replay": "b"}, "not both"),
    ({"callback": 3}, "callback must be a function"),
]
if size > 2:
    BAD += [({"graph": "directed-ring", "free": True}, "--free cannot take the directed graph")]
if size > 1:
    BAD += [
        ({"objective": L1(center=[0] * (2 + IS_LAST))}, f"has 2 but agent {size - 1} has 3"),
        ({"neighbors": [0] if IS_LAST else []}, "not mutual"),
        ({"neighbors": []}, "disconnected"),
        ({"steps": 5 + IS_LAST}, f"0 and {size - 1} were given different values of steps"),
    ]


@pytest.mark.parametrize("case", range(len(BAD)))
def test_bad_input_is_raised_on_every_rank(case):
    arguments, message = BAD[case]
    with pytest.raises(InputError, match=message):
        solve(**{"objective": MINE, "timeout": 30} | arguments)
