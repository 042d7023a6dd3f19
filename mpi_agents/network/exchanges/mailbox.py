"""Hold back late messages, so that the inbox shows only what has arrived."""

from collections.abc import Sequence

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful

_NONE = np.iinfo(np.int64).max


class Mailbox(Stateful):
    saved = ("theirs", "held", "labels")
    restores_in_place = True

    def __init__(self, degree: int, length: int, longest_delay: int) -> None:
        self.theirs = np.zeros((degree, length))
        self.held = np.zeros((degree, longest_delay + 1, length))
        self.labels = np.full((3, degree, longest_delay + 1), _NONE)  # due, sent, and length

    def deliver(
        self, step: int, landed: Array, came: dict[int, int], delay: Sequence[int]
    ) -> dict[int, int]:
        """Take in what came in this step. Give the length of each message that now arrives."""
        arrived = self._release(step)
        for k, count in came.items():
            slot = self.labels[
                0, k
            ].argmax()  # a free one: all that wait were sent in the last steps
            self.held[k, slot] = landed[k]
            self.labels[:, k, slot] = step + delay[k], step, count
        return arrived | self._release(step)

    def _release(self, step: int) -> dict[int, int]:
        due, sent, lengths = self.labels
        ready, arrived = due <= step, {}
        for k in np.flatnonzero(ready.any(axis=1)).tolist():
            newest = np.where(ready[k], sent[k], -1).argmax()
            self.theirs[k], arrived[k] = self.held[k, newest], int(lengths[k, newest])
            due[k, sent[k] <= sent[k, newest]] = _NONE
        return arrived
