"""Start MPI, learn which ranks have left, and end the whole job when one cannot go on.

A rank that exits waits in MPI_Finalize for all the rest, so the launcher sees nothing wrong. It
has no communicator of ours to speak on, a message on the user's could be taken for one of theirs,
and a name published to MPI can outlive the job. So it renames its own process.
"""

import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from os import _exit  # the real one, even while a solve guards it
from pathlib import Path
from typing import Any, NoReturn
from zlib import crc32

from mpi_agents.core.errors import InputError

_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_HOST_SIZE_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
_PLACE_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "PMI_RANK", "SLURM_LOCALID")


def _load_mpi() -> Any:
    try:
        with warnings.catch_warnings():  # every process would warn of what `start_mpi` tells once
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise no_library(str(error).splitlines()[0]) from None
    return MPI


def start_mpi() -> Any:
    """The `mpi4py.MPI` module, once it is known to belong to the launcher."""
    MPI = _load_mpi()
    launched = launched_size()
    if launched > 1 and MPI.COMM_WORLD.size == 1 and not _is_meant_to_be_alone():
        raise InputError(
            f"the launcher started {launched} processes, but each believes it is rank 0 of 1: "
            f"the launcher is from a different MPI than the library in use "
            f"({mpi_versions()['mpi']}). "
            "Use that library's mpirun (see `which mpirun`), or give srun the matching --mpi=. "
            "If one agent alone is what you mean, set MPI_AGENTS_ALONE=1."
        )
    return MPI


def no_library(cause: str) -> InputError:
    return InputError(
        f"no MPI library was found ({cause}). On a laptop, "
        "`pip install mpich` puts one in this environment. On a cluster, load the site's MPI "
        "module; if that is not enough, build mpi4py against it with "
        "`pip install --force-reinstall --no-binary mpi4py mpi4py`."
    )


def mpi_versions() -> dict[str, str]:
    from mpi4py import MPI, __version__

    banner = MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0")
    return {"mpi4py": __version__, "mpi": " ".join(banner.split())}


def mpi_in_use() -> str:
    """The library that a job would load, or why there is none. This does not start MPI."""
    import mpi4py

    mpi4py.rc(initialize=False)
    try:
        _load_mpi()
    except InputError as error:
        return str(error)
    return "mpi4py {mpi4py}\n{mpi}".format_map(mpi_versions())


def launched_size() -> int:
    """How many processes the launcher started, known even when MPI does not work."""
    return _first_number(_SIZE_VARIABLES, default=1)


def is_inside_a_job() -> bool:
    """One task of Slurm's, such as a shell or a notebook's kernel, is not yet an MPI job."""
    is_one_of_several = launched_size() > 1 and not _is_meant_to_be_alone()
    return _has_mpirun() or is_one_of_several or running_world() is not None


def ranks_on_host(default: int) -> int:
    return _first_number(_HOST_SIZE_VARIABLES, default) or 1


def _has_mpirun() -> bool:
    return any(variable in os.environ for variable in _HOST_SIZE_VARIABLES)


def _is_meant_to_be_alone() -> bool:
    """`srun --pty` gives its terminal to task 0 alone, so what is typed there runs once.

    An mpirun that is typed there sets variables of its own.
    """
    variables = os.environ
    in_shell = "SLURM_PTY_PORT" in variables and variables.get("SLURM_PROCID", "0") == "0"
    is_told = variables.get("MPI_AGENTS_ALONE", "") not in ("", "0")
    return is_told or (in_shell and not _has_mpirun())


def is_first_on_host() -> bool:
    return _first_number(_PLACE_VARIABLES, default=0) == 0


def running_world() -> Any:
    """COMM_WORLD if MPI is running with more than one rank, else None."""
    MPI = sys.modules.get("mpi4py.MPI")
    if MPI and MPI.Is_initialized() and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        return MPI.COMM_WORLD
    return None


def abort(message: str, exit_code: int) -> NoReturn:
    """End every rank of the job."""
    try:
        sys.stdout.flush()
        sys.stderr.write(message + "\n")
        sys.stderr.flush()
        time.sleep(0.2)  # a launcher drops the output that it has not yet forwarded
    finally:
        if (world := running_world()) is not None:
            world.Abort(exit_code)
        _exit(exit_code)


def _first_number(variables: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(variable, "") for variable in variables)
    return next((int(value) for value in values if value.isdigit()), default)


def siblings() -> dict[int, str]:
    """Their ids and names."""
    parent = os.getppid()
    found = {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it may just have ended
            start, _, rest = (path / "stat").read_text(errors="replace").rpartition(")")
            if rest.split()[1:2] == [str(parent)]:
                found[int(path.name)] = start.partition("(")[2]
    found.pop(os.getpid(), None)
    return found


def show_as(name: str) -> None:
    """Take a name of up to 15 characters, which ends with the process."""
    with suppress(OSError):
        Path("/proc/self/comm").write_text(name)


def leave_word() -> None:
    if (world := running_world()) is not None:
        show_as(_name(world.rank))
        # Open MPI 5's mpirun can crash if a rank in MPI_Finalize dies at the same moment as the
        # others. So outlast its SIGTERM; SIGKILL follows.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)


def who_has_left(comm: Any) -> list[int]:
    """The ranks of `comm` on this host that have, by their numbers in the world."""
    from mpi4py import MPI

    mine = comm.Get_group()
    everyone = MPI.COMM_WORLD.Get_group()
    ranks = mine.Translate_ranks(range(comm.size), everyone)
    mine.Free()
    everyone.Free()
    names = set(siblings().values())
    return [rank for rank in ranks if _name(rank) in names]


def _name(rank: int) -> str:
    job = os.environ.get("PMIX_NAMESPACE", "")  # one PMIx daemon can be the parent of several
    return f"left {crc32(job.encode()) & 0xFFFF:04x} {rank:x}"
