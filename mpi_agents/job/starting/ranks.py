"""One launch of so many ranks, as the caller sees it."""

import linecache
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi_agents.core.errors import Failure, InputError, gist
from mpi_agents.job.outcome import Outcome
from mpi_agents.job.starting import post
from mpi_agents.job.starting.pickling import pickled
from mpi_agents.job.starting.relay import Relay, take_outcome
from mpi_agents.network.launcher import environment, launcher
from mpi_agents.runtime.running.observer import Observer

_LOOK_EVERY = 0.02  # seconds
_TO_SAVE = 10.0  # seconds that ranks have to stop in order


class RankFailure(Failure):
    """An exception on a rank that no message explains."""

    def __init__(self, fault: post.Fault, error: Exception | None) -> None:
        super().__init__(f"rank {fault.rank} failed:\n{fault.traceback.rstrip()}")
        self._error = error

    def as_raised(self) -> Exception:
        """The rank's own exception, with the traceback as a note; unless it could not be sent."""
        if self._error is None:
            return Failure(str(self))
        self._error.add_note(str(self))
        return self._error


def run_on_ranks(
    count: int, orders: post.Orders, observer: Observer, outcome: Outcome, saves: bool
) -> None:
    """No rank outlives this call. If it `saves`, an interrupt first lets them stop in order."""
    with tempfile.TemporaryDirectory(prefix="mpi_agents-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        _write_orders(folder, orders)
        try:
            with _guarded(folder, count) as guard:
                _attend(guard, folder, Relay(folder, observer), saves)
        finally:
            take_outcome(folder, outcome)
        if fault := post.take(folder / post.FAULT):
            raise _failure(fault)
        if not (folder / post.ENDED).exists():
            raise Failure(
                f"the job of {count} ranks ended early, with code {guard.returncode}; a rank "
                "crashed, was killed or fell silent. What the launcher said of it is printed above"
            )


def _attend(guard: "subprocess.Popen[bytes]", folder: Path, relay: Relay, saves: bool) -> None:
    def has_ended() -> bool:
        return guard.poll() is not None or (folder / post.FAULT).exists()

    try:
        _follow(relay, has_ended)
    except KeyboardInterrupt:
        if saves and relay.running_rank and not has_ended():
            with suppress(ProcessLookupError):
                os.kill(relay.running_rank, signal.SIGUSR1)
            deadline = time.monotonic() + _TO_SAVE
            _follow(relay, lambda: has_ended() or time.monotonic() > deadline)
        raise


def _write_orders(folder: Path, orders: post.Orders) -> None:
    try:
        content = pickled(orders)
    except Exception as error:  # pickling can raise anything
        raise InputError(
            f"the problem and options cannot be sent to the ranks ({gist(error)}). Make such a "
            "thing inside local_problem, not in a variable that it uses"
        ) from error
    post.leave(folder / post.ORDERS, content)
    lines = dict(linecache.cache).items()
    cells = {name: entry for name, entry in lines if entry[1:2] == (None,)}
    caller = post.Caller(sys.argv, [*map(os.path.abspath, sys.path)], cells)
    post.leave(folder / post.CALLER, pickle.dumps(caller))


@contextmanager
def _guarded(folder: Path, count: int) -> Iterator["subprocess.Popen[bytes]"]:
    def program(name: str) -> list[str]:
        return [sys.executable, "-P", "-m", f"mpi_agents.job.starting.{name}", str(folder)]

    command = [*program("guard"), str(os.getpid()), *launcher(count), *program("rank")]
    with (folder / post.STDOUT).open("ab") as stdout, (folder / post.STDERR).open("ab") as stderr:
        guard = subprocess.Popen(
            command,
            env=environment(),
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,  # a terminal's Ctrl-C is the caller's to handle
        )
    try:
        yield guard
    finally:
        guard.communicate(b"end")


def _follow(relay: Relay, has_ended: Callable[[], bool]) -> None:
    while not has_ended():
        relay.pass_on()
        time.sleep(_LOOK_EVERY)
    relay.pass_on()


def _failure(fault: post.Fault) -> Failure:
    error = None
    with suppress(Exception):
        error = pickle.loads(fault.exception)
    if isinstance(error, Failure):
        return error if error.on_every_rank else type(error)(f"agent {fault.rank}: {error}")
    return RankFailure(fault, error if isinstance(error, Exception) else None)
