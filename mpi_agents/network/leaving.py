"""Tell a rank that waits for the others that one of them has left the script.

A rank that exits waits in MPI_Finalize for all the rest, so the launcher sees nothing wrong. It
has no communicator of ours to speak on, a message on the user's could be taken for one of theirs,
and a name published to MPI can outlive the job. So it renames its own process.
"""

import os
import signal
from typing import Any
from zlib import crc32

from mpi_agents.network.siblings import show_as, siblings
from mpi_agents.network.world import running_world


def leave_word() -> None:
    if (world := running_world()) is not None:
        show_as(_name(world.rank))
        # Open MPI 5's mpirun can crash if a rank in MPI_Finalize dies at the same moment as the
        # others. So outlast its SIGTERM; SIGKILL follows.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)


def who_has_left(comm: Any) -> list[int]:
    """The ranks of `comm` on this host that have, by their numbers in the world."""
    from mpi4py import MPI

    mine, everyone = comm.Get_group(), MPI.COMM_WORLD.Get_group()
    ranks = mine.Translate_ranks(range(comm.size), everyone)
    mine.Free()
    everyone.Free()
    names = set(siblings().values())
    return [rank for rank in ranks if _name(rank) in names]


def _name(rank: int) -> str:
    job = os.environ.get("PMIX_NAMESPACE", "")  # one PMIx daemon can be the parent of several
    return f"left {crc32(job.encode()) & 0xFFFF:04x} {rank:x}"
