"""One step's messages to and from the neighbours, and the ledger that counts them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.core.state import Stateful, keys
from mpi_agents.local.edges import Inbox
from mpi_agents.network.group import Group


class Ledger(Stateful):
    """For each neighbour: the messages, their payload bytes, and how many were lost."""

    saved = keys(
        whole_rounds="whole_rounds",
        others="others",
        ack_bytes="ack_bytes",
        resent_bytes="resent_bytes",
    )

    def __init__(self, whole_bytes: Sequence[int]) -> None:
        self.whole_rounds = 0  # in which every neighbour got a message of full size
        self.others = np.zeros((3, len(whole_bytes)), dtype=np.int64)
        self.whole_bytes = whole_bytes
        self.ack_bytes = self.resent_bytes = 0  # the parts of all bytes that a protocol adds

    def clear(self) -> None:
        self.whole_rounds = self.ack_bytes = self.resent_bytes = 0
        self.others.fill(0)

    def add(self, neighbor: int, size: int, is_lost: bool) -> None:
        self.others[0, neighbor] += 1
        self.others[1, neighbor] += size
        if is_lost:
            self.others[2, neighbor] += 1

    def by_neighbor(self) -> Array:
        """Three rows: messages, bytes and lost."""
        counts = self.others.copy()
        counts[0] += self.whole_rounds
        counts[1] += self.whole_rounds * np.array(self.whole_bytes, np.int64)
        return counts

    def totals(self) -> list[int]:
        messages, payload, lost = map(sum, self.others.tolist())
        messages += self.whole_rounds * len(self.whole_bytes)
        return [messages, payload + self.whole_rounds * sum(self.whole_bytes), lost]


class Silences(Stateful):
    """A bit for each step, up to the last in which this agent sent nothing."""

    saved = keys(bits="bits")

    def __init__(self) -> None:
        self.begin_at(0)

    def begin_at(self, first: int) -> None:
        self._first = first
        self._bits = bytearray()

    def count(self) -> int:
        return int.from_bytes(self._bits).bit_count()

    def add(self, step: int) -> None:
        place, bit = divmod(step - self._first, 8)
        self._bits += bytes(max(place + 1 - len(self._bits), 0))
        self._bits[place] |= 1 << bit

    def of_all(self, group: Group) -> Array:
        """The steps in which no agent sent. Call this on every rank, after the last step."""
        if not (length := int(-group.max([-len(self._bits)])[0])):
            return np.zeros(0, int)
        common = group.common_bits(self.bits[:length])
        return np.flatnonzero(np.unpackbits(common, bitorder="little"))

    @property
    def bits(self) -> Array:
        return np.array(self._bits, np.uint8)

    @bits.setter
    def bits(self, stored: Array) -> None:
        self._bits = bytearray(stored.tobytes())


def rows_of(message: Any, degree: int) -> Any:
    """A row or None for each neighbour."""
    if message is None or (len(message) and isinstance(message[0], int | float | np.number)):
        return [message] * degree
    if len(message) != degree:
        raise InputError(f"send() gave {len(message)} messages for {degree} neighbours")
    return message


def padded(row: Array, length: int) -> Array:
    if np.ndim(row) != 1 or len(row) > length:
        raise InputError(
            f"send() gave a message of shape {np.shape(row)}, but one is a vector of at most "
            f"{length} numbers; for longer ones, raise the method's `vectors`"
        )
    return row if len(row) == length else np.concatenate([row, np.zeros(length - len(row))])


CONTROL_TAG = 0
STATE_TAG = 1  # and above, if a message tells some news by its tag


class Exchange(Stateful):
    """Persistent nonblocking requests, straight from and into the inbox's arrays."""

    saved = keys(step="step", slept="slept", ledger="ledger", silences="silences")
    restores_in_place = True
    may_lag = False  # one end of an edge may have used a message that the other has yet to
    sample = 0  # the number of the present solve, for a method whose edges must know it

    def __init__(self, group: Group, neighbors: Sequence[int], widths: Array) -> None:
        """`widths` has the numbers in the longest message to each neighbour, or one for all."""
        self.copies = np.zeros((2 * len(neighbors), widths.max(initial=0)))
        self._widths = np.broadcast_to(widths, len(neighbors)).tolist()
        self._mine, theirs = np.split(self.copies, 2)
        self.inbox = Inbox(self._mine, theirs)
        self.slept = 0  # steps that the agent did not take
        self.silences = Silences()
        self.wait: Callable[..., None] = group.watch.wait
        self._comm = group.comm
        self._neighbors = neighbors
        self._start_all = group.MPI.Prequest.Startall
        self._MPI = group.MPI
        self._news = 0
        self._statuses: list[Any] | None = None
        self._connect(self._buffers())

    @property
    def step(self) -> int:
        return self.inbox.step

    @step.setter
    def step(self, step: int) -> None:
        self.inbox.step = step

    def swap(self, send: Callable[[], Any]) -> bool:
        """Post what `send` gives, and fill the inbox. False means that the agent sleeps."""
        self._mine[...] = send()
        self._start_all(self._requests)
        self.ledger.whole_rounds += 1
        self.wait(self._requests, self._statuses)
        return True

    def begin_again(self) -> None:
        """Count from here."""
        self.slept = 0
        self.silences.begin_at(self.inbox.step)
        self.ledger.clear()

    def listen(self) -> None:
        """Hear news from now on. Call this at both ends of every edge, between two steps."""
        self._statuses = self._statuses or [self._MPI.Status() for _ in self._requests]
        self._reconnect()

    def tell(self, news: int) -> None:
        """Let all further messages carry this number. It costs no byte."""
        self._news = news
        self._reconnect()

    def told_on(self, edge: int) -> tuple[list[int], list[int]]:
        """Of the two newest messages on it, mine and theirs: their solves, and their news."""
        return [self.sample, self.sample], [self._news, self._tag_on(edge) - STATE_TAG]

    def last_made(self) -> list[int]:
        """The number of the newest message to each neighbour. Numbers rise along an edge."""
        return [self.step] * len(self._neighbors)

    def last_used(self) -> list[int]:
        """Likewise of the newest in the inbox; or −1."""
        return self.last_made()

    def close(self) -> None:
        for request in self._requests:
            request.Free()

    def _buffers(self) -> list[Array]:
        """One outgoing for each neighbour, and then one incoming."""
        return [row[:width] for row, width in zip(self.copies, 2 * self._widths, strict=True)]

    def _connect(self, buffers: list[Array]) -> None:
        self._make_requests(buffers, STATE_TAG)
        self.ledger = Ledger([buffer.nbytes for buffer in buffers[: len(self._neighbors)]])

    def _reconnect(self) -> None:
        Exchange.close(self)
        self._make_requests(self._buffers(), self._MPI.ANY_TAG)

    def _make_requests(self, buffers: list[Array], expected_tag: int) -> None:
        comm = self._comm
        ends = list(zip(self._neighbors, buffers, buffers[len(self._neighbors) :], strict=False))
        self._receives = [comm.Recv_init(incoming, j, expected_tag) for j, _, incoming in ends]
        self._sends = [comm.Send_init(out, j, STATE_TAG + self._news) for j, out, _ in ends]
        self._requests = self._receives + self._sends

    def _tag_on(self, edge: int) -> int:
        assert self._statuses is not None
        return int(self._statuses[edge].tag)


def swap_rows(group: Group, neighbors: Sequence[int], mine: Array) -> Array:
    """Give each neighbour its row, and get one from each: once, as control traffic."""
    mine = np.ascontiguousarray(mine)
    theirs = np.empty_like(mine)
    group.control_bytes += mine.nbytes
    group.watch.wait(
        [group.comm.Irecv(row, j, CONTROL_TAG) for row, j in zip(theirs, neighbors, strict=True)]
        + [group.comm.Isend(row, j, CONTROL_TAG) for row, j in zip(mine, neighbors, strict=True)]
    )
    return theirs
