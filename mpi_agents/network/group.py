"""The ranks of one job, and the collectives that set it up and observe it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike, coarse
from mpi_agents.core.errors import Failure, InputError
from mpi_agents.network.watch import Watchdog
from mpi_agents.network.world import start_mpi

DEFAULT_TIMEOUT = 600.0


class Group:
    """A private copy of a communicator. What it hands to collectives is `control_bytes`."""

    def __init__(self, comm: Any = None, timeout: float = DEFAULT_TIMEOUT) -> None:
        self.MPI = start_mpi()
        parent = self.MPI.COMM_WORLD if comm is None else comm
        if isinstance(parent, self.MPI.Comm) and parent == self.MPI.COMM_NULL:
            raise InputError("comm is COMM_NULL: this rank is in no group, so it must skip solve()")
        if isinstance(parent, self.MPI.Comm) and parent.Is_inter():
            raise InputError("comm is an intercommunicator; join its two groups with comm.Merge()")
        if not hasattr(parent, "Idup"):
            raise InputError(f"comm must be an mpi4py communicator, not {type(parent).__name__}")
        self.rank: int = parent.rank
        self.size: int = parent.size
        self.watch = Watchdog(parent, timeout)
        self.comm = self.watch.duplicate(parent)
        self.control_bytes = 0

    def close(self) -> None:
        self.comm.Free()
        self.watch.close()

    def barrier(self, asleep: bool = False) -> None:
        if asleep:
            self.watch.wait_long([self.comm.Ibarrier()], sleep_after=0.0)
        else:
            self.watch.wait([self.comm.Ibarrier()])

    def max(self, values: ArrayLike) -> Array:
        """The entrywise maximum, where NaN counts as infinity."""
        return self._reduce(np.fmin(np.asarray(values, dtype=float), np.inf), self.MPI.MAX)

    def sum(self, values: ArrayLike) -> Array:
        return self.sum_and_max(values, ())[0]

    def sum_and_max(self, summed: ArrayLike, compared: ArrayLike) -> tuple[Array, Array]:
        """Both reductions at the price of a sum, which is taken in fixed point.

        MPI adds in an order that depends on how ranks are placed on hosts. Integers add up to
        the same bits in any order. Only powers of 2 are compared to place the point.
        """
        values = np.atleast_1d(np.asarray(summed, dtype=float))
        peaks = self.max(np.append(coarse(np.abs(values), 1, np.floor), compared))
        peak = peaks[: values.size].reshape(values.shape)
        largest = peaks[values.size :]
        finite = np.isfinite(peak)
        shift = 62 - self.size.bit_length() - np.frexp(np.where(finite, peak, 0.0))[1]
        fixed = np.rint(np.ldexp(np.where(finite, values, 0.0), shift)).astype(np.int64)
        total = self._reduce(fixed, self.MPI.SUM).astype(float)
        return np.where(finite, np.ldexp(total, -shift), np.nan), largest.reshape(
            np.shape(compared)
        )

    def common_bits(self, mine: Array) -> Array:
        return self._reduce(mine, self.MPI.BAND)

    def gather(self, values: ArrayLike) -> Array:
        """On rank 0, every rank's array stacked; elsewhere, an array with no rows."""
        mine = np.ascontiguousarray(values)
        stacked = np.empty((self.size * (self.rank == 0), *mine.shape), mine.dtype)
        self._finish(self.comm.Igather(mine, stacked if self.rank == 0 else None), mine)
        return stacked

    def gather_bytes(self, mine: Array) -> list[Array]:
        """On rank 0, every rank's bytes, however many."""
        lengths = self.gather([len(mine)]).ravel()
        longest = int(self.max([len(mine)])[0])
        rows = self.gather(np.pad(mine, (0, longest - len(mine))))
        return [row[:length] for row, length in zip(rows, lengths, strict=True)]

    def scatter_bytes(self, parts: list[Array]) -> Array:
        """This rank's one of rank 0's parts."""
        lengths = self.broadcast([len(part) for part in parts])
        rows = np.array([np.pad(part, (0, max(lengths) - len(part))) for part in parts], np.uint8)
        mine = np.empty(max(lengths), np.uint8)
        self._finish(self.comm.Iscatter(rows, mine), rows)
        return mine[: lengths[self.rank]]

    def gather_json(self, value: Any) -> list[Any]:
        """On rank 0, every rank's value; elsewhere, none."""
        if (mine := self._padded_json(value)) is None:
            return [None] * self.size * (self.rank == 0)
        return [json.loads(row.tobytes()) for row in self.gather(mine)]

    def broadcast(self, value: Any, root: int = 0) -> Any:
        """The root's value, which must fit JSON."""
        buffer = self._padded_json(value if self.rank == root else None)
        if buffer is None:
            return None
        self._finish(self.comm.Ibcast(buffer, root), buffer if self.rank == root else buffer[:0])
        return json.loads(buffer.tobytes())

    def collect(self, value: Any) -> list[Any]:
        """Every rank's value, which must fit JSON, on every rank."""
        mine = self._padded_json(value)
        if mine is None:
            return [None] * self.size
        rows = np.empty((self.size, len(mine)), np.uint8)
        self._finish(self.comm.Iallgather(mine, rows), mine)
        return [json.loads(row.tobytes()) for row in rows]

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises a Failure on any rank, raise the first rank's on all of them.

        The block must hold no collective.
        """
        report = None
        try:
            yield
        except Failure as failure:
            report = [str(failure), isinstance(failure, InputError)]
        first = -self.max([-self.rank if report else -np.inf])[0]
        if first < np.inf:
            message, is_input = self.broadcast(report, root=int(first))
            raise shared(InputError(message) if is_input else Failure(message))

    def _padded_json(self, value: Any) -> Array | None:
        """The value's text, as long as the longest rank's; None if no rank has a value."""
        text = json.dumps(value).encode()
        longest = int(self.max([0 if value is None else max(len(text), len("null"))])[0])
        return np.frombuffer(text.ljust(longest), np.uint8).copy() if longest else None

    def _reduce(self, mine: Array, operation: Any) -> Array:
        mine = np.ascontiguousarray(mine)
        total = np.empty_like(mine)
        self._finish(self.comm.Iallreduce(mine, total, operation), mine)
        return total

    def _finish(self, request: Any, sent: Array) -> None:
        self.control_bytes += sent.nbytes if self.size > 1 else 0
        self.watch.wait([request])


def shared(failure: Failure) -> Failure:
    """Mark a failure that every rank raises, so that they can end without an abort."""
    failure.on_every_rank = True
    return failure
