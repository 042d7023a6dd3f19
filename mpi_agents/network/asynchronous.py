"""The exchange of an asynchronous run, in which each edge goes at the pace of its two ends."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Several, Stateful, keys
from mpi_agents.network.acknowledged import NOTHING, AcknowledgedExchange, Datagram
from mpi_agents.network.conditions import LinkSchedule
from mpi_agents.network.exchange import swap_rows
from mpi_agents.network.group import Group


class SendWindow(Stateful):
    """An end may send its datagram n once it has taken the other's n − 1.

    So at most two are on their way in each direction, and a receive is posted for each before it
    is sent. The last two that were sent are kept, for a resumed run to send again.
    """

    saved = keys(sent="sent", taken="taken", last="last", before_last="before_last")

    def __init__(
        self, send: Callable[[Array], Any], receive: Callable[[], tuple[Any, Array]], status: Any
    ) -> None:
        self._send = send
        self._receive = receive
        self._status = status
        self.sent = self.taken = 0
        self.last = self.before_last = NOTHING
        self._sending: deque[Any] = deque()
        self._expected: deque[tuple[Any, Array]] = deque()
        self._arrived: deque[Array] = deque()

    def open(self, they_took: int) -> int:
        """Give the bytes that a checkpoint had caught on their way, and that are sent again."""
        self._expected.extend(self._receive() for _ in range(self.sent + 1 - self.taken))
        caught = [self.before_last, self.last][2 - (self.sent - they_took) :]
        self._sending.extend(map(self._send, caught))
        return sum(map(len, caught))

    def may_send(self) -> bool:
        return self.sent <= self.taken

    def send(self, datagram: Array) -> None:
        self._expected.append(self._receive())
        self._sending.append(self._send(datagram))
        self.before_last = self.last
        self.last = datagram
        self.sent = self.sent + 1

    def arrived(self) -> deque[Array]:
        while self._sending and self._sending[0].Test():
            self._sending.popleft().Free()
        while self._expected and self._expected[0][0].Test(self._status):
            self._arrived.append(self._expected.popleft()[1][: self._status.count])
        return self._arrived

    def take(self) -> Array:
        self.taken += 1
        return self._arrived.popleft()

    def wind_up(self, they_sent: int) -> list[Any]:
        """Fill each receive that the other end has left. Give the requests that are still open."""
        self._sending.extend(self._send(np.empty(0)) for _ in range(they_sent + 1 - self.sent))
        return [*self._sending, *(request for request, _ in self._expected)]

    def close(self) -> None:
        while self._sending:
            self._sending.pop().Free()


class AsynchronousExchange(AcknowledgedExchange):
    """What an agent sends and computes depends only on how many datagrams each step takes.

    The network's conditions go by a datagram's number on its edge. Each datagram begins with a
    byte that counts its sender's checkpoints. One from beyond the next checkpoint is not taken
    before this agent has made that cut too, so the saved states could have held at once.
    """

    saved = AcknowledgedExchange.saved | keys(windows="windows", snapshots="snapshots")

    def __init__(self, group: Group, schedule: LinkSchedule, *others: Any, is_paired: bool) -> None:
        super().__init__(group, schedule, *others, is_paired=is_paired)
        self._group = group
        self._schedules = schedule.by_edge()
        self.snapshots = 0
        self.windows = Several(
            SendWindow(partial(self._send, k), partial(self._expect, k), group.MPI.Status())
            for k in range(len(self.links))
        )

    @property
    def rounds(self) -> int:
        """How far the slowest of this agent's edges has come."""
        return min((window.taken for window in self.windows), default=self.step)

    def open(self) -> None:
        took = self._swap_counts([window.taken for window in self.windows])
        self._group.control_bytes += sum(map(SendWindow.open, self.windows, took))

    def post(self, send: Callable[[], Any]) -> None:
        """Send on each edge that has room."""
        self._offer(send)
        for k, window in enumerate(self.windows):
            if window.may_send():
                fate = self._schedules[k].at(window.sent)
                inner = self._datagram(k, window.sent) if fate.out else Datagram(NOTHING)
                content = np.concatenate(
                    [np.array([self.snapshots % 256], np.uint8), inner.content]
                )
                whole = Datagram(content, inner.header_bytes + 1, inner.resent_bytes)
                self._count(k, whole, bool(fate.out and fate.lost_out[0]))
                window.send(content)

    def arrived(self) -> list[int]:
        """How many datagrams could now be taken from each neighbour."""
        return [
            sum(not self._is_ahead(each) for each in window.arrived()) for window in self.windows
        ]

    def is_behind_a_snapshot(self) -> bool:
        """Whether a datagram has come that may not be taken yet."""
        return any(self._is_ahead(each) for window in self.windows for each in window.arrived())

    def edges_with_news(self, arrived: Sequence[int]) -> set[int]:
        """A link may also still hold a packet that came early."""
        return {k for k, link in enumerate(self.links) if arrived[k] or link.has_news()}

    def take(self, counts: Sequence[int]) -> None:
        """Fill the inbox from so many datagrams of each neighbour."""
        for turn in range(max(counts, default=0)):
            came = {}
            delay = [0] * len(counts)
            for k in (k for k, count in enumerate(counts) if count > turn):
                fate = self._schedules[k].at(self.windows[k].taken)
                datagram = self.windows[k].take()[1:]
                if len(datagram) and not fate.lost_in[0]:
                    came[k] = datagram
                    delay[k] = fate.delay[0]
            self._receive([window.taken - 1 for window in self.windows], came, delay)
        self._fill_inbox()

    def wind_up(self) -> None:
        """Complete every request. Call this on every rank, once all have stopped stepping."""
        sent = self._swap_counts([window.sent for window in self.windows])
        self.wait(
            [request for open_ in map(SendWindow.wind_up, self.windows, sent) for request in open_]
        )
        for window in self.windows:
            window.close()

    def _is_ahead(self, datagram: Array) -> bool:
        return bool(datagram.item(0) == (self.snapshots + 1) % 256)

    def _swap_counts(self, mine: list[int]) -> list[int]:
        rows = np.array(mine, np.int64).reshape(-1, 1)
        return list(swap_rows(self._group, self._neighbors, rows).ravel().tolist())
