"""The ranks of one job: their collectives, and waiting without spinning or hanging.

Yielding is fastest while only ranks want the cores. But it hands a whole time slice to any other
busy program, and then a brief sleep is far faster. No number of a run depends on this.

A healthy wait only tests and yields. Side traffic is looked at only once a wait has grown
long, which is enough: a rank that pauses soon makes every other rank wait.
"""

import json
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from time import perf_counter, process_time, sleep
from typing import Any, NoReturn

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike, coarse
from mpi_agents.core.errors import Failure, InputError, abridged
from mpi_agents.network.world import abort, ranks_on_host, siblings, start_mpi, who_has_left

_FEWEST_STEPS = 16
_MOST_STEPS = 200
_LEAST_SPAN = 0.02  # seconds over which a share of the processor is judged
_STARVED = 0.3  # of a rank's fair share
# Some schedulers let a yielding rank spin through its whole share, so only the steps show the harm.
# Beside steps this long, for each rank on a core, a sleep costs little whatever made them slow.
_SLOW_STEP = 3.5e-4  # seconds
_FIRST_SPELL = 0.1
_LONGEST_SPELL = 4.0  # seconds of sleeping before yielding is tried again


class PausePolicy:
    def __init__(self, ranks: int) -> None:
        self._fair_share = min(1.0, _cores_for_each(ranks_on_host(default=ranks)))
        self.is_crowded = self._fair_share < 1
        self._spell = _FIRST_SPELL
        self._sleep_until = 0.0
        self._clock = perf_counter()
        self._used = process_time()
        self._steps = _FEWEST_STEPS // 2
        self._adapted_at = 0
        self.pause: Callable[[], None] = os.sched_yield

    def adapt(self, step: int) -> int:
        """Choose how to pause, and give the number of steps until the next choice."""
        self._steps = min(2 * self._steps, _MOST_STEPS)
        now = perf_counter()
        if now < max(self._clock + _LEAST_SPAN, self._sleep_until):
            return self._steps
        used = process_time()
        span = now - self._clock
        steps = step - self._adapted_at
        is_starved = used - self._used < _STARVED * self._fair_share * span
        is_slow = self.is_crowded and 0 < steps * _SLOW_STEP < self._fair_share * span
        if self._sleep_until:
            self._sleep_until = 0.0
            self._steps = _FEWEST_STEPS
        elif is_starved or is_slow:
            self._sleep_until = now + self._spell
            self._spell = min(4 * self._spell, _LONGEST_SPELL)
        else:
            self._spell = max(self._spell / 2, _FIRST_SPELL)
        self._clock = now
        self._used = used
        self._adapted_at = step
        self.pause = partial(sleep, 5e-5) if self._sleep_until else os.sched_yield
        return self._steps


def _cores_for_each(ranks: int) -> float:
    """This rank's cores, over those of the host's ranks that may run on them."""
    if not hasattr(os, "sched_getaffinity"):
        return (os.cpu_count() or 1) / ranks
    mine = os.sched_getaffinity(0)
    if ranks > len(mine) and _cores_of(os.getppid()) != mine:  # the launcher has bound this rank
        ranks = min(ranks, 1 + sum(bool(mine & _cores_of(pid)) for pid in siblings()))
    return len(mine) / ranks


def _cores_of(pid: int) -> set[int]:
    with suppress(OSError):
        return os.sched_getaffinity(pid)
    return set()


_STOP, _ROLL_CALL, _PRESENT, NOTE_TAG = range(4)  # tags on the side communicator
_QUICK_TESTS = 50
_LISTEN_AFTER = 0.05
_SLEEP_AFTER = 1.0
_ROLL_CALL_TIME = 2.0  # seconds
_LONG_STEP = 2e-3  # seconds; beside a wait this long, a short sleep costs nothing
_ASK_FIRST = 1.0
_ASK_AT_LEAST = 10.0  # seconds between checks, while not all ranks have come
_NOTHING = bytearray()


class Watchdog:
    def __init__(self, comm: Any, timeout: float) -> None:
        self._MPI = start_mpi()
        self._test_all = self._MPI.Request.Testall
        self._rank = comm.rank
        self._size = comm.size
        self._pauser = PausePolicy(comm.size)
        self.adapt_pausing = self._pauser.adapt
        self.timeout = timeout
        self.runs = 0  # that have begun, trials included; the same on all ranks
        self.position: Callable[[], int] = lambda: 0  # how far this rank has come in the job
        self.deadline = np.inf  # on this clock time, the loop must call `agree_to_stop`
        self.stop_at: int | None = None  # the position at which all ranks stop
        self.meanwhile: Callable[[], None] | None = None  # work to do in place of pausing
        self.on_long_wait: Callable[[], None] | None = None
        self._stopping = False
        self._quiet_until = 0.0
        self._parent = comm
        self._ask_at = _ASK_FIRST
        self.side: Any = None
        self.side = self.duplicate(comm)

    def duplicate(self, comm: Any) -> Any:
        copy, request = comm.Idup()
        self.wait([request])
        return copy

    def wait(self, requests: Sequence[Any], statuses: Any = None) -> None:
        tests = 0
        while not self._test_all(requests, statuses):
            if (tests := tests + 1) > _QUICK_TESTS or self.meanwhile:
                return self.wait_long(requests, statuses)
            self._pauser.pause()

    def pause(self) -> None:
        self._pauser.pause()

    def limit(self, timeout: float, deadline: float) -> None:
        self.timeout = timeout
        self.deadline = min(self.deadline, deadline)

    def begin_again(self, deadline: float) -> None:
        """Forget the last solve's deadline, and that it was stopped."""
        self.deadline = deadline
        self.stop_at = None
        self._stopping = False

    def request_stop(self) -> None:
        self.deadline = -np.inf

    def agree_to_stop(self) -> None:
        """Tell all ranks, along a tree, and set `stop_at` to the furthest position reached."""
        if self._stopping:
            return
        self._stopping = True
        self.request_stop()
        relatives = [(self._rank - 1) // 2, 2 * self._rank + 1, 2 * self._rank + 2]
        relatives = [rank for rank in relatives if 0 <= rank < self._size]
        mine = np.array([self.position()], np.int64)
        furthest = np.zeros(1, np.int64)
        self.wait(
            [self.side.Isend(_NOTHING, rank, _STOP) for rank in relatives]
            + [self.side.Irecv(_NOTHING, rank, _STOP) for rank in relatives]
            + [self.side.Iallreduce(mine, furthest, self._MPI.MAX)]
        )
        self.stop_at = int(furthest[0])

    def close(self) -> None:
        self.side.Free()

    def wait_long(
        self, requests: Sequence[Any], statuses: Any = None, sleep_after: float = _SLEEP_AFTER
    ) -> None:
        began = perf_counter()
        while not self._test_all(requests, statuses):
            waited = perf_counter() - began
            if waited > _LISTEN_AFTER and self.side is not None:
                self._listen()
            if waited > self._ask_at:
                self._ask_who_left(waited)
            # Staggered, so that as a rule one rank calls the roll.
            if self.timeout and waited > self.timeout + min(self._rank, 20) / 10:
                self._time_out()
            if self.meanwhile:
                self.meanwhile()
            elif waited > sleep_after:
                sleep(0.001)
            elif (
                self._pauser.is_crowded and waited > _LONG_STEP
            ):  # spinning takes the core from a rank that has work
                sleep(1e-4)
            else:
                self._pauser.pause()

    def _ask_who_left(self, waited: float) -> None:
        self._ask_at = waited + min(waited, _ASK_AT_LEAST)
        if isinstance(self._parent, self._MPI.Comm) and (left := who_has_left(self._parent)):
            abort(f"error: rank {left[0]} left the script without calling solve()", exit_code=1)

    def _listen(self) -> None:
        if self.on_long_wait:
            self.on_long_wait()
        if not self._stopping and self.side.Iprobe(tag=_STOP):
            self.agree_to_stop()
        for caller in self._senders(_ROLL_CALL):
            self.side.Isend(_NOTHING, caller, _PRESENT).Free()
            if caller < self._rank or self._quiet_until >= 0:
                self._quiet_until = perf_counter() + 3 * _ROLL_CALL_TIME

    def _senders(self, tag: int) -> list[int]:
        status = self._MPI.Status()
        senders = []
        while self.side.Iprobe(tag=tag, status=status):
            senders.append(status.source)
            self.side.Recv(_NOTHING, status.source, tag)
        return senders

    def _time_out(self) -> None:
        if self.side is None:
            self._give_up("not every rank has reached solve()")
        if perf_counter() < self._quiet_until:
            return
        self._quiet_until = -1.0  # from now on, defer only to a lower rank's call
        silent = set(range(self._size)) - {self._rank}
        for rank in silent:
            self.side.Isend(_NOTHING, rank, _ROLL_CALL).Free()
        began = perf_counter()
        while perf_counter() < max(began + _ROLL_CALL_TIME, self._quiet_until):
            self._listen()
            silent -= set(self._senders(_PRESENT))
            sleep(0.001)
        if not silent:
            self._give_up("all ranks answer, so one was slow, or they wait in different MPI calls")
        self._give_up(abridged(f"rank {rank}" for rank in sorted(silent)) + " stopped answering")

    def _give_up(self, cause: str) -> NoReturn:
        abort(
            f"error: {cause}; gave up after {self.timeout:g} s. "
            "If the work is only slow, raise --timeout.",
            exit_code=1,
        )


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

    def all_to_all(self, values: Sequence[Any]) -> list[Any]:
        """Give each rank its one of these values, which must fit JSON, and get one from each."""
        texts = [json.dumps(value).encode() for value in values]
        longest = int(self.max([max(map(len, texts))])[0])
        mine = np.array([np.frombuffer(text.ljust(longest), np.uint8) for text in texts])
        theirs = np.empty_like(mine)
        self._finish(self.comm.Ialltoall(mine, theirs), mine)
        return [json.loads(row.tobytes()) for row in theirs]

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


def digest_of(value: Any) -> int:
    """What ranks compare in place of a value that fits JSON."""
    return zlib.crc32(json.dumps(value).encode())
