"""The datagrams in flight on one edge of a free run."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.network.exchanges.links import NOTHING


class Lane(Stateful):
    """An end may send its datagram n once it has taken the other's n − 1.

    So at most two are on their way in each direction, and a receive is posted for each before it
    is sent. The last two that were sent are kept, for a resumed run to send again.
    """

    saved = ("sent", "taken", "last", "before_last")

    def __init__(
        self, send: Callable[[Array], Any], receive: Callable[[], tuple[Any, Array]], status: Any
    ) -> None:
        self._send, self._receive, self._status = send, receive, status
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
        self.before_last, self.last, self.sent = self.last, datagram, self.sent + 1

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
