"""The command that starts ranks on this machine, for the MPI library that mpi4py loads."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from mpi_agents.core.errors import InputError
from mpi_agents.network.world import no_library

# It runs apart: an MPI that was loaded here without being started would spoil a later `solve`.
_PROBE = """
import json, os, mpi4py
mpi4py.rc(initialize=False)
from mpi4py import MPI
maps = open("/proc/self/maps").readlines() if os.path.exists("/proc/self/maps") else []
print(json.dumps([MPI.get_vendor()[0], [m[m.index("/") : -1] for m in maps if "/libmpi" in m]]))
"""
# By these a launcher would find a scheduler or a list of hosts, and spread the ranks over them,
# or take the place of a rank of another job.
_LEADS_ELSEWHERE = re.compile(
    r"SLURM_(JOB_?ID|(JOB_)?NODELIST|STEP_NUM_TASKS|PTY_PORT)$|PBS_(NODEFILE|ENVIRONMENT)$"
    r"|LSB_(JOBID|MCPU_HOSTS)$|LSF_BINDIR$|PE_HOSTFILE$|PMIX?_(?!MCA_)|LOADL_HOSTFILE$"
    r"|COBALT_NODEFILE$|(I_MPI_)?HYDRA_|MPIEXEC_|(OMPI|PRTE)_MCA_(plm|ras|rmaps|\w*host)"
)
_OPEN_MPI = "Open MPI|OpenRTE"
_FLAGS = {  # by a word of the launcher's --version
    _OPEN_MPI: ["--oversubscribe", "--bind-to", "none", "--allow-run-as-root"],
    "HYDRA": ["-launcher", "fork"],
}


def environment() -> dict[str, str]:
    """Ranks import from wherever this process does. They are told of paths with a colon later."""
    kept = {name: value for name, value in os.environ.items() if not _LEADS_ELSEWHERE.match(name)}
    paths = [path for path in map(os.path.abspath, sys.path) if os.pathsep not in path]
    return kept | {"PYTHONPATH": os.pathsep.join(paths)}


def launcher(ranks: int) -> list[str]:
    """It takes more ranks than there are cores."""
    program, version = _found(os.environ.get("MPIRUN", ""), os.environ.get("PATH", ""))
    flags = next((flags for word, flags in _FLAGS.items() if re.search(word, version)), [])
    return [program, "-n", str(ranks), *flags]


@cache
def _found(named: str, path: str) -> tuple[str, str]:
    """The launcher, and what it says of its version."""
    probe = _run([sys.executable, "-P", "-c", _PROBE])
    if probe.returncode:
        errors = re.findall(r"^\w*Error: (.*)", probe.stderr, re.MULTILINE)
        raise no_library(errors[-1] if errors else f"exit code {probe.returncode}")
    vendor, libraries = json.loads(probe.stdout.splitlines()[-1])
    is_open_mpi = vendor == "Open MPI"
    for program in [shutil.which(named)] if named else _candidates(libraries, is_open_mpi, path):
        version = _version(program) if program else ""
        if program and is_open_mpi == bool(re.search(_OPEN_MPI, version)):
            return program, version
    raise InputError(
        f"mpi4py uses {vendor}, but "
        + (f"MPIRUN={named} is not its launcher" if named else "no mpiexec of that MPI was found")
        + ". Load its module, or name its launcher in the variable MPIRUN"
    )


def _candidates(libraries: list[str], is_open_mpi: bool, path: str) -> Iterator[str | None]:
    """Beside the library first: PATH may hold another MPI's, or not hold this environment."""
    homes = [home for library in libraries[:1] for home in Path(library).parents[1:3]]
    folders = [*(home / "bin" for home in homes), Path(sys.executable).parent]
    of_debian = "mpiexec.openmpi" if is_open_mpi else "mpiexec.mpich"
    for folder in dict.fromkeys([*map(str, folders), *path.split(os.pathsep)]):
        yield from (shutil.which(name, path=folder) for name in ("mpiexec", "mpirun", of_debian))


def _version(program: str) -> str:
    said = _run([program, "--version"])
    return said.stdout + said.stderr


def _run(command: list[str]) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command, env=environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
