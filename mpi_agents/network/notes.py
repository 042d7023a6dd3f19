"""Rare notes between ranks that make no collective. While all is well, none is sent."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from mpi_agents.network.group import NOTE_TAG, Group
from mpi_agents.network.world import abort

_LONGEST = 500  # letters; MPI sends so short a message without waiting for its receiver


class Notes:
    """Nobody waits for one, since its receiver may be busy with the user's own MPI calls."""

    def __init__(self, group: Group, position: Callable[[], list[int]]) -> None:
        """`position` gives the solves that this rank has begun, and their steps in all."""
        self._group = group
        self._position = position
        self._status = group.MPI.Status()
        self._sending: list[Any] = []
        self._sent = np.zeros(group.size)  # to each rank
        self._received = 0
        self._refusals: list[list[Any]] = []
        self._closed: dict[int, list[int]] = {}  # where each neighbour has closed its solver
        group.watch.on_long_wait = self._check_neighbors

    def refuse(self, sample: int, text: str) -> None:
        others = {*range(self._group.size)} - {self._group.rank}
        self._send(others, {"refusal": [sample, text[:_LONGEST]]})

    def refusals(self) -> list[list[Any]]:
        """Those that have come since the last call."""
        self._receive()
        new = self._refusals
        self._refusals = []
        return new

    def close(self, neighbors: Sequence[int] | None) -> None:
        """A note that nobody took could reach a later communicator.

        With `neighbors`, all ranks close together.
        """
        group = self._group
        group.watch.on_long_wait = None
        if neighbors is None:
            self._receive()
            return
        self._send(neighbors, {"closed": self._position()})
        due = np.zeros(group.size)
        group.watch.wait([group.watch.side.Iallreduce(self._sent, due)])
        while self._received < due[group.rank]:
            self._receive()
            group.watch.pause()
        group.watch.wait(self._sending)

    def _send(self, ranks: Iterable[int], note: dict[str, Any]) -> None:
        text = np.frombuffer(json.dumps(note).encode(), np.uint8)
        self._sending = [request for request in self._sending if not request.Test()]
        for rank in ranks:
            self._sending.append(self._group.watch.side.Isend(text, rank, NOTE_TAG))
            self._group.control_bytes += len(text)
            self._sent[rank] += 1

    def _receive(self) -> None:
        comm = self._group.watch.side
        status = self._status
        while comm.Iprobe(tag=NOTE_TAG, status=status):
            text = bytearray(status.count)
            comm.Irecv(text, status.source, NOTE_TAG).Wait()
            self._received += 1
            if "closed" in (note := json.loads(text)):
                self._closed[status.source] = note["closed"]
            else:
                self._refusals.append(note["refusal"])

    def _check_neighbors(self) -> None:
        """One that has closed too early would leave this rank waiting for ever."""
        self._receive()
        for rank, (solves, steps) in self._closed.items():
            if solves < self._position()[0] or steps < self._position()[1]:
                abort(
                    f"error: rank {rank} closed its solver while rank {self._group.rank} still "
                    "takes steps. Every rank must call solve as often, with the same steps",
                    exit_code=1,
                )
