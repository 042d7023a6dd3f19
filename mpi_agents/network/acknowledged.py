"""The exchange in which each edge has a protocol, for methods and codecs that need pairs.

A packet is one message of the method, as bytes; an empty one is a silence. Datagrams may be lost,
but those that arrive are in order.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Several, Stateful, keys
from mpi_agents.network.conditions import LinkSchedule
from mpi_agents.network.exchange import STATE_TAG, Exchange, Ledger, padded, rows_of
from mpi_agents.network.group import Group
from mpi_agents.network.imperfect import DelayQueue, DifferenceCoder

NOTHING = np.empty(0, np.uint8)
LONGEST_HEADER = 6  # bytes, with the one that an asynchronous run adds
_STAMP = Struct("<IH")  # a solve and its news, after the first packet since either has changed
_TWO = 16
_UNEQUAL = 32  # flags in the header


class Datagram(NamedTuple):
    content: Array
    header_bytes: int = 0
    resent_bytes: int = 0


class Link(Stateful):
    """The newest packet counts, and nobody asks whether it arrived."""

    saved = keys(mine="mine", theirs="theirs", made="made", heard="heard", used="used")

    def __init__(self) -> None:
        self.mine = self.theirs = NOTHING
        # How many packets this end has made; and how far it has heard, and used, the other's.
        self.made = self.heard = self.used = 0

    def datagram(self, pack: Callable[[], Array], number: int) -> Datagram:
        self.mine = pack()
        self.made = number + 1
        return Datagram(self.mine)

    def receive(self, datagram: Array, number: int) -> None:
        self.theirs = datagram
        self.heard = number + 1

    def has_news(self) -> bool:
        return self.heard > self.used

    def take(self) -> tuple[Array, Array]:
        """This end's packet and the other's, if they are new."""
        pair = self.mine, self.theirs
        self.mine = NOTHING
        self.theirs = NOTHING
        self.used = self.heard
        return pair


class PairedLink(Link):
    """Both ends hand on the same pairs: each end's first packet, then each one's second, …

    An end makes its next packet only once it has used a pair, so neither gets more than one ahead,
    and counts can travel modulo 4. With `resends`, a packet goes into every datagram until it is
    acknowledged. One byte heads a datagram: its sender's `made` and `heard`, and two flags. If it
    holds two packets of unequal length, four more give the first's.
    """

    saved = Link.saved | keys(older="older", early="early", acknowledged="acknowledged")

    def __init__(self, resends: bool) -> None:
        super().__init__()
        self.older = self.early = NOTHING  # the packet before `mine`, and that after `theirs`
        self.acknowledged = 0
        self._resends = resends

    def datagram(self, pack: Callable[[], Array], number: int) -> Datagram:
        before = self.made
        if self.made == self.used:
            self.older = self.mine
            self.mine = pack()
            self.made = self.made + 1
        first = self.acknowledged if self._resends else before
        packets = [self.older, self.mine][2 - (self.made - first) :]
        header = [self.made % 4 + self.heard % 4 * 4 + _TWO * (len(packets) == 2)]
        if len(packets) == 2 and len(self.older) != len(self.mine):
            header = [header[0] + _UNEQUAL, *len(self.older).to_bytes(4, "little")]
        resent = sum(map(len, packets[: before - first]))
        return Datagram(np.concatenate([np.array(header, np.uint8), *packets]), len(header), resent)

    def receive(self, datagram: Array, number: int) -> None:
        header = int(datagram[0])
        body = datagram[1:]
        self.acknowledged = self.made - (self.made - header // 4) % 4
        cut = len(body) // 2 if header & _TWO else 0
        if header & _UNEQUAL:
            cut = int.from_bytes(body[:4].tobytes(), "little")
            body = body[4:]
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
        pair = (self.mine, self.theirs)
        self.theirs = self.early
        self.used = self.used + 1
        return pair


class AcknowledgedExchange(Exchange):
    """In each step, one datagram goes each way on every edge that is up.

    With paired links, a lost or late message looks to the method like an edge that is down for a
    while. And a codec's change is decoded only after the one before it, at both ends. One end may
    use a pair only in a later solve than the other, so a packet tells in which solve it was made.
    """

    saved = Exchange.saved | keys(
        copies="copies",
        lengths="lengths",
        offered="offered",
        offered_lengths="offered_lengths",
        links="links",
        delayed="delayed",
    )
    may_lag = True

    def __init__(
        self,
        group: Group,
        schedule: LinkSchedule,
        widths: Array,
        coder: DifferenceCoder | None,
        is_silent: Callable[[int], bool],
        *,
        is_paired: bool,
    ) -> None:
        self.coder = coder
        self._schedule = schedule
        degree = len(schedule.neighbors)
        self._is_silent = is_silent
        super().__init__(group, schedule.neighbors, widths)
        length = self.copies.shape[1]
        self.inbox.mine_is_x = False
        self.lengths = self.inbox.lengths
        self.inbox.live = self._live = np.zeros((degree, 1), bool)
        self.offered = np.zeros((degree, length))
        self.offered_lengths = np.zeros(degree, int)
        self.links = Several(
            PairedLink(schedule.is_unreliable) if is_paired else Link() for _ in range(degree)
        )
        packet = max(each.nbytes for each in coder.codec.wire) if coder else 8 * length
        self._longest = 2 * (packet + _STAMP.size) + LONGEST_HEADER
        self._stamped = [(0, 0)] * degree  # what each link has last told
        self._stamps = [(0, 0)] * (2 * degree)  # for each row of the copies
        self.delayed = None
        if schedule.longest_delay:
            self.delayed = DelayQueue(degree, self._longest, schedule.longest_delay, np.uint8)
        self._statuses: list[Any] = [group.MPI.Status() for _ in range(2 * degree)]

    def swap(self, send: Callable[[], Any]) -> bool:
        step = self.step
        links = self._schedule.at(self.step)
        if not (links.awake and links.out):
            self.silences.add(step)
        if not links.awake:
            self.slept += 1
            return False
        self._offer(send)
        expected = {k: self._expect(k) for k in links.into}
        sends = []
        for k in links.out:
            datagram = self._datagram(k, step)
            self._count(k, datagram, links.lost_out[k])
            sends.append(self._send(k, datagram.content))
        requests = [request for request, _ in expected.values()] + sends
        statuses = self._statuses[: len(requests)]
        self.wait(requests, statuses)
        for request in sends:
            request.Free()
        sizes = zip(expected, statuses, strict=False)
        came = {k: expected[k][1][: status.count] for k, status in sizes if not links.lost_in[k]}
        self._receive([step] * len(self.links), came, links.delay)
        self._fill_inbox()
        return True

    def told_on(self, edge: int) -> tuple[list[int], list[int]]:
        samples, news = zip(*self._stamps[edge :: len(self.links)], strict=True)
        return [*samples], [*news]

    def last_made(self) -> list[int]:
        return [link.made - 1 for link in self.links]

    def last_used(self) -> list[int]:
        return [link.used - 1 for link in self.links]

    def _connect(self, buffers: list[Array]) -> None:
        self._requests = []
        self.ledger = Ledger([0] * len(self._neighbors))

    def _reconnect(self) -> None:
        """A datagram may repeat an old packet, so news is in the packets and not in the tags."""

    def _offer(self, send: Callable[[], Any]) -> None:
        """A message waits until its link makes a packet, or a newer one takes its place."""
        message = None if self._is_silent(self.step) else send()
        for k, row in enumerate(rows_of(message, len(self.links))):
            if row is not None and len(row):
                self.offered[k] = padded(row, self.offered.shape[1])
                self.offered_lengths[k] = len(row)

    def _datagram(self, k: int, number: int) -> Datagram:
        return self.links[k].datagram(partial(self._packet, k), number)

    def _packet(self, k: int) -> Array:
        length = self.offered_lengths[k]
        self.offered_lengths[k] = 0
        packet = self.offered[k, :length].view(np.uint8)
        if length and self.coder:
            self.coder.encode(self.offered[k], self._mine[k], k, self.links[k].made)
            packet = self.coder.codec.wire[k]
        stamp = self.sample, self._news
        if not length or self._stamped[k] == stamp:
            return packet.copy()
        self._stamped[k] = stamp
        self.ledger.ack_bytes += _STAMP.size
        return np.append(packet, np.frombuffer(_STAMP.pack(*stamp), np.uint8))

    def _count(self, k: int, datagram: Datagram, is_lost: bool) -> None:
        self.ledger.add(k, len(datagram.content), is_lost)
        self.ledger.ack_bytes += datagram.header_bytes
        self.ledger.resent_bytes += datagram.resent_bytes

    def _send(self, k: int, content: Array) -> Any:
        """The request must be freed."""
        request = self._comm.Send_init(content, self._neighbors[k], STATE_TAG)
        self._start_all([request])
        return request

    def _expect(self, k: int) -> tuple[Any, Array]:
        buffer = np.empty(self._longest, np.uint8)
        return self._comm.Irecv(buffer, self._neighbors[k], STATE_TAG), buffer

    def _receive(
        self, numbers: Sequence[int], came: Mapping[int, Array], delay: Sequence[int]
    ) -> None:
        """`numbers` says how far each edge has come, and `came` holds what was not lost."""
        if delayed := self.delayed:
            sizes = delayed.deliver(numbers, came, delay)
            numbers = delayed.sent_at
            came = {k: delayed.theirs[k, :size].copy() for k, size in sizes.items()}
        for k, datagram in came.items():
            self.links[k].receive(datagram, numbers[k])

    def _fill_inbox(self) -> None:
        rows_by_number = defaultdict(list)  # a codec may draw by a packet's number
        for k, link in enumerate(self.links):
            mine, theirs = link.take()
            for row, packet in ((k, mine), (len(self.links) + k, theirs)):
                if len(packet):
                    self._unpack(packet, row)
                    rows_by_number[link.used - 1].append(row)
            self._live[k] = len(theirs) > 0
            if len(theirs):
                self.lengths[k] = self.copies.shape[1] if self.coder else len(theirs) // 8
        if self.coder:
            for number, rows in rows_by_number.items():
                self.coder.decode(self.copies, rows, number)

    def _unpack(self, packet: Array, row: int) -> None:
        target = self.coder.codec.wire[row] if self.coder else self.copies[row].view(np.uint8)
        if len(packet) > len(target) or (len(packet) % 8 and not self.coder):
            self._stamps[row] = _STAMP.unpack(packet[-_STAMP.size :].tobytes())
            packet = packet[: -_STAMP.size]
        target[: len(packet)] = packet
        target[len(packet) :] = 0
