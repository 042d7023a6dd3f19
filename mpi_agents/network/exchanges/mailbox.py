"""Hold back late messages, so that the inbox shows only what has arrived."""

from collections.abc import Mapping, Sequence

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful

_NONE = np.iinfo(np.int64).max


class Mailbox(Stateful):
    saved = ("theirs", "held", "labels")
    restores_in_place = True

    def __init__(self, degree: int, length: int, longest_delay: int, kind: type = float) -> None:
        self.theirs: Array = np.zeros((degree, length), kind)
        self.held: Array = np.zeros((degree, longest_delay + 1, length), kind)
        self.labels = np.full((3, degree, longest_delay + 1), _NONE)  # due, sent, and length
        self.sent_at = [-1] * degree  # of the last message that was delivered on each edge

    def deliver(
        self, steps: Sequence[int], came: Mapping[int, Array], delay: Sequence[int]
    ) -> dict[int, int]:
        """Take in what came, each edge at its step. Give the length of each that now arrives."""
        now = np.array(steps)[:, None]
        arrived = self._release(now)
        for k, message in came.items():
            slot = self.labels[0, k].argmax()  # a free one: all that wait were sent lately
            self.held[k, slot, : len(message)], self.held[k, slot, len(message) :] = message, 0
            self.labels[:, k, slot] = steps[k] + delay[k], steps[k], len(message)
        return arrived | self._release(now)

    def _release(self, now: Array) -> dict[int, int]:
        due, sent, lengths = self.labels
        ready, arrived = due <= now, {}
        for k in np.flatnonzero(ready.any(axis=1)).tolist():
            newest = np.where(ready[k], sent[k], -1).argmax()
            self.theirs[k], arrived[k] = self.held[k, newest], int(lengths[k, newest])
            self.sent_at[k] = int(sent[k, newest])
            due[k, sent[k] <= sent[k, newest]] = _NONE
        return arrived
