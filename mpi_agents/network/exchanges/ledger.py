"""The count of what one agent sent."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful


class Ledger(Stateful):
    """For each neighbour: the messages, their payload bytes, and how many were lost."""

    saved = ("whole_rounds", "others", "ack_bytes", "resent_bytes")

    def __init__(self, degree: int, whole_bytes: int) -> None:
        self.whole_rounds = 0  # in which every neighbour got a message of full size
        self.others = np.zeros((3, degree), dtype=np.int64)
        self.whole_bytes = whole_bytes
        self.ack_bytes = self.resent_bytes = 0  # the parts of all bytes that a protocol adds

    def add(self, neighbor: int, size: int, is_lost: bool) -> None:
        others = self.others
        others[0, neighbor] += 1
        others[1, neighbor] += size
        if is_lost:
            others[2, neighbor] += 1

    def by_neighbor(self) -> Array:
        """Three rows: messages, bytes and lost."""
        return np.asarray(
            self.others + self.whole_rounds * np.array([[1], [self.whole_bytes], [0]])
        )

    def totals(self) -> list[int]:
        return list(self.by_neighbor().sum(axis=1).tolist())
