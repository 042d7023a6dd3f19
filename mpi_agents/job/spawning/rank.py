"""What each rank runs: python -m mpi_agents.job.spawning.rank FOLDER"""

import gc
import linecache
import os
import signal
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

from mpi_agents import process
from mpi_agents.core.errors import InputError, gist
from mpi_agents.job.spawning import mailbox
from mpi_agents.job.spawning.mailbox import segments_of
from mpi_agents.job.spawning.pickling import pickled
from mpi_agents.network.world import start_mpi


def main(folder: Path) -> None:
    own_file = folder / f"{mailbox.RANK}{os.getpid()}"
    own_file.touch()
    process.single_threaded_blas()  # before NumPy loads
    for stream in (sys.stdout, sys.stderr):  # whole lines, even under PYTHONUNBUFFERED
        stream.reconfigure(line_buffering=True, write_through=False)  # type: ignore[union-attr]
    rank = 0
    try:
        world = start_mpi().COMM_WORLD
        rank = world.rank
        process.hand_over = partial(_fail, folder, rank)
        own_file.write_text("\n".join(segments_of(os.getpid())))
        caller: mailbox.Caller = mailbox.take(folder / mailbox.CALLER)
        sys.argv = caller.arguments
        sys.path[:] = caller.path
        linecache.cache.update(caller.cells)
        with process.no_silent_exit():
            _run(folder, rank, world.size)
    except BaseException as error:
        _fail(folder, rank, error)
    gc.freeze()  # no garbage is worth looking for at exit


def _run(folder: Path, rank: int, size: int) -> None:
    from mpi_agents.runtime.choices import TABLES

    orders: mailbox.Orders = mailbox.take(folder / mailbox.ORDERS)
    for table, entries in zip(TABLES.values(), orders.tables, strict=True):
        table.update(entries)
    returned = orders.function(rank, size)
    try:
        content = pickled(returned)
    except Exception as error:  # pickling can raise anything
        raise InputError(f"what the function returned cannot be sent ({gist(error)})") from error
    mailbox.leave(folder / f"{mailbox.RETURNED}{rank}", content)


def _fail(folder: Path, rank: int, error: BaseException) -> NoReturn:
    import traceback

    sys.stdout.flush()
    exception = b""
    with suppress(Exception):  # then the traceback must do
        exception = pickled(error)
    told = traceback.TracebackException.from_exception(error)
    if error.__traceback__ and (caller := error.__traceback__.tb_frame.f_back):
        # A solve hands an error over before it has risen through the user's own function.
        own = (frame for frame in traceback.extract_stack(caller) if "runpy" not in frame.filename)
        told.stack[:0] = [frame for frame in own if frame.filename != __file__]
    fault = mailbox.Fault(rank, "".join(told.format()), exception)
    mailbox.leave(folder / mailbox.FAULT, pickled(fault), os.getpid())
    while True:  # the guard ends the job, with less noise than an abort
        signal.pause()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
