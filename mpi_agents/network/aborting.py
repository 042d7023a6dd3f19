"""End the whole job when one rank cannot go on."""

import faulthandler
import os
import sys
import time
from typing import NoReturn

from mpi_agents.network.leaving import who_has_left
from mpi_agents.network.world import mpi_versions, running_world

_FOLLOW_FOR = 3.0  # seconds


def abort(message: str, exit_code: int) -> NoReturn:
    try:
        sys.stdout.flush()
        sys.stderr.write(message + "\n")
        sys.stderr.flush()
        time.sleep(0.2)  # a launcher drops the output that it has not yet forwarded
    finally:
        if (world := running_world()) is not None:
            if mpi_versions()["mpi"].startswith("Open MPI") and who_has_left(world):
                _follow_those_that_left()
            else:
                world.Abort(exit_code)
        os._exit(exit_code)


def _follow_those_that_left() -> None:
    """Open MPI 5's mpirun can crash if it kills a rank that waits in MPI_Finalize.

    So join them there, and if some rank stays away, exit with 1. A Python thread could not do
    that: Finalize holds the interpreter's lock.
    """
    from mpi4py import MPI

    faulthandler.dump_traceback_later(_FOLLOW_FOR, exit=True, file=os.open(os.devnull, os.O_WRONLY))
    MPI.Finalize()
