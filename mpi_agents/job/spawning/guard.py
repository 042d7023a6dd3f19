"""A process between the caller and the launcher, which outlives both to end the ranks.

    python -m mpi_agents.job.spawning.guard FOLDER CALLER_ID LAUNCHER ...

When anything comes on its input, or the caller dies, it kills all that it started, and removes
their shared memory.
"""

import os
import select
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from mpi_agents.job.spawning.mailbox import RANK, segments_of

_LOOK_EVERY = 0.02  # seconds
_TO_TIDY_UP = 3.0  # seconds; a launcher whose ranks have died frees their shared memory


def main(folder: Path, caller: int, command: list[str]) -> int:
    launcher = subprocess.Popen(command, stdin=subprocess.DEVNULL)
    ranks: dict[str, psutil.Process] = {}
    is_orphan = False
    while launcher.poll() is None and not is_orphan:
        _meet_ranks(folder, ranks)
        if select.select([sys.stdin], [], [], _LOOK_EVERY)[0]:
            is_orphan = not os.read(sys.stdin.fileno(), 1)
            break
        is_orphan = os.getppid() != caller  # a fork of the caller may still hold the pipe open
    _meet_ranks(folder, ranks)
    others = _descendants()
    segments = _shared_memory(folder, [*ranks.values()])
    _kill([*ranks.values()])
    _wait_until(lambda: launcher.poll() is not None, _TO_TIDY_UP if ranks else 0)
    _kill([*others, *_descendants()])
    for segment in segments:
        Path(segment).unlink(missing_ok=True)
    if is_orphan or os.getppid() != caller:
        shutil.rmtree(folder, ignore_errors=True)
    return launcher.wait()


def _meet_ranks(folder: Path, ranks: dict[str, psutil.Process]) -> None:
    """If the launcher dies, they are no longer found as its children."""
    for name in {path.name for path in folder.glob(RANK + "*")} - ranks.keys():
        with suppress(psutil.Error):
            ranks[name] = psutil.Process(int(name.removeprefix(RANK)))


def _shared_memory(folder: Path, ranks: list[psutil.Process]) -> set[str]:
    """What the ranks have listed, and what those that are still starting have mapped."""
    segments = {name for path in folder.glob(RANK + "*") for name in path.read_text().split()}
    for rank in filter(_is_alive, ranks):
        with suppress(psutil.Error):
            rank.suspend()  # so that it makes no more
        segments |= segments_of(rank.pid)
    return segments


def _descendants() -> list[psutil.Process]:
    return list(psutil.Process().children(recursive=True))


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):  # it has ended; psutil knows if another has taken its id
            process.kill()
    _wait_until(lambda: not any(map(_is_alive, processes)), _TO_TIDY_UP)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _wait_until(condition: Callable[[], bool], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(_LOOK_EVERY)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]))
