"""The other processes that this rank's launcher started on this host. Only Linux shows them."""

import os
from contextlib import suppress
from pathlib import Path


def siblings() -> dict[int, str]:
    """Their ids and names."""
    parent, found = os.getppid(), {}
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
