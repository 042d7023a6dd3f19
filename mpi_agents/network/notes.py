"""Rare notes between ranks that make no collective. While all is well, none is sent."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpi_agents.network.group import NOTE_TAG, Group


class Notes:
    """Nobody waits for one, since its receiver may be busy with the user's own MPI calls."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._status = group.MPI.Status()
        self._sending: list[Any] = []
        self._sent = np.zeros(group.size)  # to each rank
        self._received = 0

    def send(self, note: Any) -> None:
        """To all other ranks. The note must fit JSON."""
        text = json.dumps(note).encode()
        self._sending = [request for request in self._sending if not request.Test()]
        for rank in {*range(self._group.size)} - {self._group.rank}:
            self._sending.append(self._group.watch.side.Isend(text, rank, NOTE_TAG))
            self._group.control_bytes += len(text)
            self._sent[rank] += 1

    def arrived(self) -> Iterator[Any]:
        comm = self._group.watch.side
        status = self._status
        while comm.Iprobe(tag=NOTE_TAG, status=status):
            text = bytearray(status.count)
            self._group.watch.wait([comm.Irecv(text, status.source, NOTE_TAG)])
            self._received += 1
            yield json.loads(text)

    def close(self, together: bool) -> None:
        """A note that nobody took could reach a later communicator."""
        if not together:
            [*self.arrived()]
            return
        due = self._group.sum(self._sent)[self._group.rank]
        while self._received < due:
            if not any(self.arrived()):
                self._group.watch.pause()
        self._group.watch.wait(self._sending)
