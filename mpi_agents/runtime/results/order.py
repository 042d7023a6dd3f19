"""Which messages each step of a free run took: all that its numbers owe to timing."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful


class Order(NamedTuple):
    """One agent's part of the record."""

    packed: Array  # a byte for each step and neighbour, the datagrams taken; deflated
    steps: int
    reported_at: int  # the step after which the agent had the estimate that was reported

    @classmethod
    def of(cls, counts: Array, reported_at: int) -> "Order":
        packed = np.frombuffer(zlib.compress(counts.tobytes()), np.uint8)
        return cls(packed, len(counts), reported_at)

    def counts(self) -> Array:
        counts = np.frombuffer(zlib.decompress(self.packed.tobytes()), np.uint8)
        return counts.reshape(self.steps, len(counts) // max(self.steps, 1))


class OrderLog(Stateful):
    """It is deflated as it grows, to about a bit for each step and neighbour."""

    saved = ("packed",)

    def __init__(self) -> None:
        self._packer, self._done = zlib.compressobj(), bytearray()

    def add(self, counts: Sequence[int]) -> None:
        self._done += self._packer.compress(bytes(counts))

    @property
    def packed(self) -> Array:
        return np.frombuffer(self._done + self._packer.copy().flush(), np.uint8)

    @packed.setter
    def packed(self, stored: Array) -> None:
        self._done += self._packer.compress(zlib.decompress(stored.tobytes()))
