"""Claim the folder of a job or of a sweep. Call this on every rank."""

from contextlib import ExitStack

from mpi_agents.files.runs import summary as resuming
from mpi_agents.files.runs.run_folder import RunFolder, claim
from mpi_agents.job.request import Wish
from mpi_agents.network.group import Group
from mpi_agents.runtime.options import name_of


def open_folder(group: Group, wish: Wish, out: str, held: ExitStack) -> None:
    """A folder that is resumed was claimed before it was read."""
    folder = RunFolder(out)
    is_new = "resume" not in wish.given
    parts = [name_of(request.point) for request in wish.requests] * wish.is_sweep
    unused = [folder, *(RunFolder(folder.path / part) for part in parts)] if is_new else []
    with group.together():
        for each in unused:
            each.check_unused()
        folder.check_writable()
        if is_new and group.rank == 0:
            claim(folder.path, held, is_new)
            folder.check_unused()  # another job may have come and gone meanwhile
    with group.together():
        if wish.is_sweep and group.rank == 0:  # what a later launch needs to go on with it
            folder.write_summary(resuming.stored_sweep(wish.source, wish.given, parts))
