"""One job at a time writes to a folder. The system lifts a lock when its holder dies."""

import errno
import fcntl
import os
import time
from contextlib import ExitStack
from pathlib import Path

from mpi_agents.core.errors import InputError
from mpi_agents.files.runs.run_folder import SWEEP

LOCK = ".lock"
_PATIENCE = 3.0  # seconds that a resume waits for a killed job's ranks to be gone


def claim(folder: Path, held: ExitStack, is_new: bool) -> None:
    """Until `held` is closed. Jobs may go on with different parts of one sweep at once."""
    if (folder.parent / SWEEP).exists():
        _lock(folder.parent, fcntl.LOCK_SH, held, is_new=False)
    _lock(folder, fcntl.LOCK_EX, held, is_new)


def _lock(folder: Path, kind: int, held: ExitStack, is_new: bool) -> None:
    try:
        is_first = _is_first_to_make(folder / LOCK)
        file = held.enter_context((folder / LOCK).open("r+b"))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    deadline = time.monotonic() + _PATIENCE * (not is_new)
    while True:
        try:
            fcntl.flock(file, kind | fcntl.LOCK_NB)
            held.callback(fcntl.flock, file, fcntl.LOCK_UN)  # a forked child shares the lock
            return
        except OSError as error:
            is_taken = error.errno in (errno.EAGAIN, errno.EACCES)
        # On a file system without locks, a new folder goes to whoever made the file.
        if not is_taken and (is_first or not is_new):
            return
        if not is_taken or time.monotonic() >= deadline:
            raise InputError(f"another job is writing to {folder}; wait, or choose another --out")
        time.sleep(0.05)


def _is_first_to_make(path: Path) -> bool:
    try:
        os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o666))
    except FileExistsError:
        return False
    return True
