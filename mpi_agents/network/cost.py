"""What messages cost on a network, and how ping-pong measures that on the graph's edges."""

from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.graphs.graph import Graph
from mpi_agents.network.exchange import CONTROL_TAG
from mpi_agents.network.group import Group

_SECONDS = 1
_WIRE = 2
_GAP = 3  # columns of a curve


class CostModel(NamedTuple):
    latency: float  # seconds for a message to cross an edge
    bandwidth: float  # bytes a second that one rank can send
    overhead: float  # seconds that each message keeps its sender busy
    header: float = 0.0  # bytes that each message has on the wire, beside its payload
    # Measured, a row for each size: payload, seconds, wire bytes, and what one more message adds.
    curve: tuple[tuple[float, ...], ...] = ()

    def parts(self, rounds: float, messages: float, payload: float) -> tuple[float, float, float]:
        """Seconds of latency, overhead and transfer, given the busiest rank's traffic.

        A round's messages cross their edges at once, but leave a rank one after another.
        """
        wire = payload + messages * self.header
        return rounds * self.latency, messages * self.overhead, wire / self.bandwidth

    def wire_bytes(self, payload: Any) -> Any:
        return self._measured(payload, _WIRE) if self.curve else payload + self.header

    def message_times(self, payload: Array) -> tuple[Array, Array]:
        """How long each message keeps its sender busy, and how long it then flies.

        A measured curve also holds what a formula misses, such as MPI's handshake before a large
        message, during which the sender is free.
        """
        if not self.curve:
            busy = self.overhead + self.wire_bytes(payload) / self.bandwidth
            return busy, np.full(len(payload), self.latency)
        whole = self._measured(payload, _SECONDS)
        busy = self._measured(payload, _GAP)
        return np.minimum(busy, whole), np.maximum(whole - busy, 0.0)

    def _measured(self, payload: Any, column: int) -> Any:
        sizes, values = np.array(self.curve)[:, [0, column]].T
        beyond = np.maximum(payload - sizes[-1], 0) / (1.0 if column == _WIRE else self.bandwidth)
        return np.interp(payload, sizes, values) + beyond


def chosen_cost(given: dict[str, float | None], measured: CostModel | None) -> CostModel | None:
    """Figures that the user gives replace measured ones; a part with neither costs nothing."""
    figures: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if not figures:
        return measured
    return (measured or CostModel(0.0, 1e300, 0.0))._replace(curve=(), **figures)


_SIZES = (8, 1 << 10, 1 << 14, 1 << 18)  # bytes
_WARM_UP = 6
_SWAPS = 10
_LONGEST_BURST = 16
_BURST_BYTES = 1 << 17
_MOST_EDGES = 8


def ping_pong(group: Group, graph: Graph, message: int) -> CostModel | None:
    """The medians over the edges. `message` is one more size to try: that of the job's own."""
    sizes = sorted({*_SIZES, message})
    edges = graph.edges[:: len(graph.edges) // _MOST_EDGES + 1]
    if not edges:
        return None
    figures = np.zeros((len(edges), 2, len(sizes), 3))
    for ends, (i, j) in zip(figures, edges, strict=True):
        if group.rank in (i, j):
            ends[int(group.rank == j)] = [_at_size(group, i + j - group.rank, s) for s in sizes]
        group.barrier(asleep=True)  # the other ranks leave the cores and the links free
    seconds, wire, gaps = np.median(group.max(figures), axis=(0, 1)).T

    small = float(seconds[0])
    large = float(seconds[-1])
    overhead = float(gaps[0])
    # Where an edge lies within a host, no interface sees its messages.
    wire = wire if wire[-1] >= sizes[-1] else np.array(sizes, float)
    curve = tuple(zip(sizes, seconds.tolist(), wire.tolist(), gaps.tolist(), strict=True))
    bandwidth = sizes[-1] / max(large - small, large / 10)
    return CostModel(
        small - overhead, bandwidth, overhead, max(float(wire[0]) - sizes[0], 0.0), curve
    )


def _at_size(group: Group, other: int, size: int) -> tuple[float, float, float]:
    """Seconds and wire bytes for one message, and the seconds that each further one adds."""
    count = min(max(_BURST_BYTES // size, 2), _LONGEST_BURST)
    burst, _ = _swaps(group, other, (count, size))  # first, since it opens TCP's window
    alone, wire = _swaps(group, other, (1, size))
    return alone, wire, min(max(burst - alone, 0.0) / (count - 1), alone)


def _swaps(group: Group, other: int, shape: tuple[int, int]) -> tuple[float, float]:
    """Seconds and wire bytes for one swap of these messages, both ways at once as in a step."""
    outgoing, incoming = np.ones((2, *shape), np.uint8)

    def swap() -> float:
        requests = [group.comm.Irecv(buffer, other, CONTROL_TAG) for buffer in incoming]
        group.watch.wait(requests + [group.comm.Isend(b, other, CONTROL_TAG) for b in outgoing])
        return perf_counter()

    for _ in range(_WARM_UP):
        swap()
    before = _bytes_sent()
    ends: Array = np.array([perf_counter(), *(swap() for _ in range(_SWAPS))])
    # In pairs, since the two ends can take turns to wait.
    return float(np.median(np.diff(ends[::2]))) / 2, (_bytes_sent() - before) / _SWAPS


def _bytes_sent() -> int:
    """By this host's network interfaces, where Linux tells."""
    try:
        rows = [line.split(":") for line in Path("/proc/net/dev").read_text().splitlines()[2:]]
        return sum(int(counts.split()[8]) for name, counts in rows if name.strip() != "lo")
    except (OSError, ValueError, IndexError):
        return 0
