import os
from collections import Counter

import pytest


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if config.getoption("--with-mpi"):
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank:
            config.get_terminal_writer()._file = open(os.devnull, "w")  # noqa: SIM115


def pytest_ignore_collect(collection_path, config):
    """Under mpirun only tests/mpi can run, and without it all but those."""
    if collection_path.parent.name == "tests" and collection_path.is_dir():
        wanted = ("mpi",) if config.getoption("--with-mpi") else ("unit", "jobs")
        return collection_path.name not in wanted or None
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--with-mpi") and any(item.get_closest_marker("mpi") for item in items):
        raise pytest.UsageError("these tests need mpirun and --with-mpi; skipping is no pass")
    seen = Counter()
    for item in items:
        if thinned := item.get_closest_marker("thinned"):
            if seen[item.function] % thinned.args[0]:
                item.add_marker("slow")
            seen[item.function] += 1
