"""What each rank runs: python -m mpi_agents.job.spawning.rank FOLDER"""

import atexit
import gc
import linecache
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from mpi_agents import process
from mpi_agents.job.spawning import mailbox
from mpi_agents.job.spawning.mailbox import segments_of
from mpi_agents.job.spawning.pickling import pickled
from mpi_agents.network.world import leave_word, start_mpi


def main(folder: Path) -> None:
    own_file = folder / f"{mailbox.RANK}{os.getpid()}"
    own_file.touch()
    atexit.unregister(leave_word)  # these ranks end together
    process.single_threaded_blas()  # before NumPy loads
    for stream in (sys.stdout, sys.stderr):  # whole lines, even under PYTHONUNBUFFERED
        stream.reconfigure(line_buffering=True, write_through=False)  # type: ignore[union-attr]
    rank = 0
    try:
        rank = start_mpi().COMM_WORLD.rank
        own_file.write_text("\n".join(segments_of(os.getpid())))
        caller: mailbox.Caller = mailbox.take(folder / mailbox.CALLER)
        sys.argv = caller.arguments
        sys.path[:] = caller.path
        linecache.cache.update(caller.cells)
        with process.no_silent_exit():
            _run(folder)
    except BaseException as error:
        _leave_fault(folder, rank, error)
        while True:  # the guard ends the job, with less noise than an abort
            signal.pause()
    gc.freeze()  # no garbage is worth looking for at exit


def _run(folder: Path) -> None:
    from mpi_agents.job.launch import Outcome, launch
    from mpi_agents.job.spawning.relay import EventWriter, PostedOutcome
    from mpi_agents.network.group import Group
    from mpi_agents.process import stop_on_signals
    from mpi_agents.runtime.choices import TABLES
    from mpi_agents.runtime.options import initial_timeout
    from mpi_agents.runtime.runner import Audience

    orders: mailbox.Request = mailbox.take(folder / mailbox.ORDERS)
    for table, entries in zip(TABLES.values(), orders.tables, strict=True):
        table.update(entries)
    group = Group(timeout=initial_timeout(orders.options))
    with stop_on_signals(group.watch.request_stop, restore=False):
        problem, options, callback, _, test = orders
        outcome = PostedOutcome(folder) if group.rank == 0 else Outcome()
        launch(group, problem, options, Audience(EventWriter(folder), *callback), outcome, test)
        if group.rank == 0:
            (folder / mailbox.ENDED).touch()
        group.barrier()
        group.close()


def _leave_fault(folder: Path, rank: int, error: BaseException) -> None:
    import traceback

    sys.stdout.flush()
    exception = b""
    with suppress(Exception):  # then the traceback must do
        exception = pickled(error)
    fault = mailbox.Fault(rank, "".join(traceback.format_exception(error)), exception)
    mailbox.leave(folder / mailbox.FAULT, pickled(fault), os.getpid())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
