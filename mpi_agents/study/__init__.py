"""Central answers, comparisons and reports. Nothing here runs on a rank."""

from importlib.util import find_spec

from mpi_agents.core.errors import InputError


def has_extra(name: str) -> bool:
    return find_spec(name) is not None


def require_extra(name: str, purpose: str) -> None:
    if not has_extra(name):
        raise InputError(f"{purpose} needs {name}: pip install {name}")
