"""The files through which the caller and its ranks speak. Only their owner can enter the folder."""

import codecs
import json
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

Work = Callable[[int, int], Any]  # of the rank and the size

ORDERS = "orders"
FAULT = "fault"  # pickled; any rank may leave a fault
OUTCOME = "outcome-"  # pickled and numbered: each addition to the outcome, as it is made
RETURNED = "returned-"  # pickled: what the function gave on the rank of that number
STDOUT = "stdout"
STDERR = "stderr"
EVENTS = "events"  # text that grows
CALLER = "caller"  # pickled, and needs no module of the user's
RANK = "rank-"  # its name ends in a process id, and it lists that rank's shared memory


class Orders(NamedTuple):
    function: Work
    tables: list[dict[str, Any]]  # what the caller has registered


class Caller(NamedTuple):
    """What the user's code expects to find around it."""

    arguments: list[str]  # sys.argv
    path: list[str]  # sys.path
    cells: dict[str, Any]  # linecache's entries for a notebook's cells, which tracebacks quote


class Fault(NamedTuple):
    """The exception stays pickled, as the caller may be unable to make it again."""

    rank: int
    traceback: str
    exception: bytes


def leave(path: Path, content: bytes, writer: int = 0) -> None:
    """It appears whole. Of several writers, the first wins."""
    partial = path.with_suffix(f".{writer}")
    partial.write_bytes(content)
    if not path.exists():
        partial.rename(path)


def take(path: Path) -> Any:
    return pickle.loads(path.read_bytes()) if path.exists() else None


class Tail:
    """Follows a file that grows."""

    def __init__(self, path: Path) -> None:
        path.touch()
        self._path = path
        self._place = 0
        self._line = ""
        self._decode = codecs.getincrementaldecoder("utf-8")("replace").decode

    def text(self) -> str:
        with self._path.open("rb") as file:
            file.seek(self._place)
            fresh = file.read()
            self._place += len(fresh)
        return self._decode(fresh)

    def json_lines(self) -> list[Any]:
        *whole, self._line = (self._line + self.text()).split("\n")
        return [*map(json.loads, whole)]


# Only those of MPI's own making: a user's code may map a file that it means to keep.
_OF_MPI = re.compile(r"/dev/shm/(?:mpich_|sm_segment\.|vader_segment\.|ucx_shm_)\S+$", re.MULTILINE)


def segments_of(process_id: int) -> set[str]:
    """None where there is no /proc, or the process has ended."""
    with suppress(OSError):
        return set(_OF_MPI.findall(Path(f"/proc/{process_id}/maps").read_text(errors="replace")))
    return set()
