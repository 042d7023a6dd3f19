"""Helpers for tests that run on every rank. They assert on shared data, so ranks fail as one."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mpi_agents import solve
from tests.support import oracle
from tests.support.problems import build_agent

comm = MPI.COMM_WORLD
rank, size = comm.rank, comm.size


def solve_specs(specs, starts=None, **options):
    start = None if starts is None else starts[rank]
    return solve(*build_agent(specs[rank]), start=start, timeout=60, **options)


def answer(specs, dimension):
    return comm.bcast(oracle.answer(specs, dimension) if rank == 0 else None)


def decisions(result):
    """Each agent's. `solve` gives a rank only its own."""
    return comm.allgather(result.decision)


def path_of(method, specs, starts, **options):
    """The result, and every estimate as an array of step, agent and coordinate."""
    path = []
    result = solve_specs(
        specs, starts, method=method, callback=lambda now: path.append(now.x), **options
    )
    return result, np.array(comm.allgather(path)).swapaxes(0, 1)


@contextmanager
def shared_folder():
    path = comm.bcast(tempfile.mkdtemp() if rank == 0 else None)
    yield Path(path)
    comm.Barrier()
    if rank == 0:
        shutil.rmtree(path)


def ring():
    adjacency = np.roll(np.eye(size), 1, axis=0) + np.roll(np.eye(size), -1, axis=0)
    return 1.0 * ((adjacency > 0) & ~np.eye(size, dtype=bool))
