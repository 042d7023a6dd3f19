"""What a rank's process does beside solving: its threads, its core, and its exit."""

import os
import sys

import pytest

from tests.support.launching import Job, run

LATE = """
import time, mpi4py
mpi4py.rc.errors = "fatal"
from mpi4py import MPI
from mpi_agents import SquaredL2, solve
world = MPI.COMM_WORLD
if (pair := world.Split(0 if world.rank < 2 else MPI.UNDEFINED)):
    time.sleep(2.5 * world.rank)
    assert not world.Iprobe(), "no message may be put on the user's communicator"
    print(solve(SquaredL2(center=[world.rank]), comm=pair).status)
"""


@pytest.mark.slow
def test_a_late_rank_is_awaited_though_one_that_is_not_needed_has_left():
    job = run(3, "--", "python", "-c", LATE)
    assert job.code == 0 and job.stdout.count("converged") == 2, job.stderr


@pytest.mark.parametrize(
    ("given", "threads"),
    [
        ({}, 1),
        ({"MKL_NUM_THREADS": "1"}, 1),
        ({"VECLIB_MAXIMUM_THREADS": "4", "OMP_NUM_THREADS": ""}, 1),
        ({"OMP_NUM_THREADS": "2"}, 2),
        ({"GOTO_NUM_THREADS": "2"}, 2),
    ],
    ids=str,
)
@pytest.mark.parametrize("imports", ["mpi_agents, numpy", "numpy, mpi_agents"])
def test_openblas_has_one_thread_unless_it_was_given_a_number(given, threads, imports):
    script = f"import {imports}, threadpoolctl as t; print(t.threadpool_info()[0]['num_threads'])"
    unset = {name: "" for name in os.environ if name.endswith("_THREADS")}
    job = Job([sys.executable, "-c", script], env=unset | given | {"PMI_SIZE": "2"}).finish()
    assert int(job.stdout) == min(threads, len(os.sched_getaffinity(0)))


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
@pytest.mark.parametrize(("cores", "is_crowded"), [([0, 1], False), ([0, 0], True)])
def test_bound_ranks_are_crowded_only_if_they_share_a_core(cores, is_crowded):
    bound = [sorted(os.sched_getaffinity(0))[core] for core in cores]
    script = (
        "import os; from mpi4py import MPI; from mpi_agents.network.group import PausePolicy\n"
        f"world = MPI.COMM_WORLD; os.sched_setaffinity(0, [{bound}[world.rank]]); world.Barrier()\n"
        "print(PausePolicy(2).is_crowded); world.Barrier()"
    )
    assert run(2, "--", "python", "-c", script).stdout.count(str(is_crowded)) == 2
