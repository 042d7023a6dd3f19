"""One end of an edge: which packets go into its next datagram, and which it hands on.

A packet is one message of the method, as bytes; an empty one is a silence. Datagrams may be lost,
but those that arrive are in order.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful

NOTHING = np.empty(0, np.uint8)
LONGEST_HEADER = 6  # bytes, with the one that a free run adds
_TWO, _UNEQUAL = 16, 32  # flags in the header


class Datagram(NamedTuple):
    content: Array
    header_bytes: int = 0
    resent_bytes: int = 0


class Link(Stateful):
    """The newest packet counts, and nobody asks whether it arrived."""

    saved: tuple[str, ...] = ("mine", "theirs", "made", "heard", "used")

    def __init__(self) -> None:
        self.mine = self.theirs = NOTHING
        # How many packets this end has made; and how far it has heard, and used, the other's.
        self.made = self.heard = self.used = 0

    def datagram(self, pack: Callable[[], Array], number: int) -> Datagram:
        self.mine, self.made = pack(), number + 1
        return Datagram(self.mine)

    def receive(self, datagram: Array, number: int) -> None:
        self.theirs, self.heard = datagram, number + 1

    def has_news(self) -> bool:
        return self.heard > self.used

    def take(self) -> tuple[Array, Array]:
        """This end's packet and the other's, if they are new."""
        pair = self.mine, self.theirs
        self.mine, self.theirs, self.used = NOTHING, NOTHING, self.heard
        return pair


class PairedLink(Link):
    """Both ends hand on the same pairs: each end's first packet, then each one's second, …

    An end makes its next packet only once it has used a pair, so neither gets more than one ahead,
    and counts can travel modulo 4. With `resends`, a packet goes into every datagram until it is
    acknowledged. One byte heads a datagram: its sender's `made` and `heard`, and two flags. If it
    holds two packets of unequal length, four more give the first's.
    """

    saved = (*Link.saved, "older", "early", "acknowledged")

    def __init__(self, resends: bool) -> None:
        super().__init__()
        self.older = self.early = NOTHING  # the packet before `mine`, and that after `theirs`
        self.acknowledged, self._resends = 0, resends

    def datagram(self, pack: Callable[[], Array], number: int) -> Datagram:
        before = self.made
        if self.made == self.used:
            self.older, self.mine, self.made = self.mine, pack(), self.made + 1
        first = self.acknowledged if self._resends else before
        packets = [self.older, self.mine][2 - (self.made - first) :]
        header = [self.made % 4 + self.heard % 4 * 4 + _TWO * (len(packets) == 2)]
        if len(packets) == 2 and len(self.older) != len(self.mine):
            header = [header[0] + _UNEQUAL, *len(self.older).to_bytes(4, "little")]
        resent = sum(map(len, packets[: before - first]))
        return Datagram(np.concatenate([np.array(header, np.uint8), *packets]), len(header), resent)

    def receive(self, datagram: Array, number: int) -> None:
        header, body = int(datagram[0]), datagram[1:]
        self.acknowledged = self.made - (self.made - header // 4) % 4
        cut = len(body) // 2 if header & _TWO else 0
        if header & _UNEQUAL:
            cut, body = int.from_bytes(body[:4].tobytes(), "little"), body[4:]
        unheard = (header - self.heard) % 4
        for packet in (body[:cut], body[cut:])[2 - unheard :]:
            if self.heard == self.used:
                self.theirs = packet
            else:
                self.early = packet
            self.heard += 1

    def has_news(self) -> bool:
        return min(self.made, self.heard) > self.used

    def take(self) -> tuple[Array, Array]:
        if not self.has_news():
            return NOTHING, NOTHING
        pair, self.theirs, self.used = (self.mine, self.theirs), self.early, self.used + 1
        return pair
