"""What messages cost on a network."""

from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array

_SECONDS, _WIRE, _GAP = 1, 2, 3  # columns of a curve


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
        whole, busy = self._measured(payload, _SECONDS), self._measured(payload, _GAP)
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
