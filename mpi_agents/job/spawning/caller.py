"""Start ranks and follow them. A job has one such launch for each number of agents."""

import linecache
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi_agents.core.errors import Failure, InputError, gist
from mpi_agents.core.parameters import Swept, values_of
from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.files.sources import open_source
from mpi_agents.job.launch import Outcome
from mpi_agents.job.spawning import mailbox
from mpi_agents.job.spawning.pickling import pickled
from mpi_agents.job.spawning.relay import Relay, launch_for_caller, take_outcome
from mpi_agents.model.examples import EXAMPLES
from mpi_agents.network.launcher import environment, launcher
from mpi_agents.runtime.choices import registered
from mpi_agents.runtime.options import checked
from mpi_agents.runtime.runner import Observer

_LOOK_EVERY = 0.02  # seconds
_TO_SAVE = 10.0  # seconds that ranks have to stop in order


class RankFailure(Failure):
    """An exception on a rank that no message explains."""

    def __init__(self, fault: mailbox.Fault, error: Exception | None) -> None:
        super().__init__(f"rank {fault.rank} failed:\n{fault.traceback.rstrip()}")
        self._error = error

    def as_raised(self) -> Exception:
        """The rank's own exception, with the traceback as a note; unless it could not be sent."""
        if self._error is None:
            return Failure(str(self))
        self._error.add_note(str(self))
        return self._error


@contextmanager
def private_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="mpi_agents-", ignore_cleanup_errors=True) as name:
        yield Path(name)


def spawned(
    function: mailbox.Work, count: int, folder: Path, observer: Observer, saves: bool = False
) -> list[Any]:
    """What `function` returns on each of so many new ranks. No rank outlives this call.

    If it `saves`, an interrupt first lets them stop in order.
    """
    _write_orders(folder, mailbox.Orders(function, registered()))
    with _guarded(folder, count) as guard:
        _attend(guard, folder, Relay(folder, observer), saves)
    if fault := mailbox.take(folder / mailbox.FAULT):
        raise _failure(fault)
    returned = [folder / f"{mailbox.RETURNED}{rank}" for rank in range(count)]
    if not all(path.exists() for path in returned):
        raise Failure(
            f"the job of {count} ranks ended early, with code {guard.returncode}; a rank "
            "crashed, was killed or stopped answering. The launcher's message is above"
        )
    return [*map(mailbox.take, returned)]


def _attend(guard: "subprocess.Popen[bytes]", folder: Path, relay: Relay, saves: bool) -> None:
    def has_ended() -> bool:
        return guard.poll() is not None or (folder / mailbox.FAULT).exists()

    try:
        _follow(relay, has_ended)
    except KeyboardInterrupt:
        if saves and relay.running_rank and not has_ended():
            with suppress(ProcessLookupError):
                os.kill(relay.running_rank, signal.SIGUSR1)
            deadline = time.monotonic() + _TO_SAVE
            _follow(relay, lambda: has_ended() or time.monotonic() > deadline)
        raise


def _write_orders(folder: Path, orders: mailbox.Orders) -> None:
    try:
        content = pickled(orders)
    except Exception as error:  # pickling can raise anything
        raise InputError(
            f"your function and options cannot be sent to the ranks ({gist(error)}). Make such a "
            "thing inside the function, not in a variable that it uses"
        ) from error
    mailbox.leave(folder / mailbox.ORDERS, content)
    lines = dict(linecache.cache).items()
    cells = {name: entry for name, entry in lines if entry[1:2] == (None,)}
    caller = mailbox.Caller(sys.argv, [*map(os.path.abspath, sys.path)], cells)
    mailbox.leave(folder / mailbox.CALLER, pickle.dumps(caller))


@contextmanager
def _guarded(folder: Path, count: int) -> Iterator["subprocess.Popen[bytes]"]:
    def program(name: str) -> list[str]:
        return [sys.executable, "-P", "-m", f"mpi_agents.job.spawning.{name}", str(folder)]

    command = [*program("guard"), str(os.getpid()), *launcher(count), *program("rank")]
    with (
        (folder / mailbox.STDOUT).open("ab") as stdout,
        (folder / mailbox.STDERR).open("ab") as stderr,
    ):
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


def _failure(fault: mailbox.Fault) -> Failure:
    error = None
    with suppress(Exception):
        error = pickle.loads(fault.exception)
    if isinstance(error, Failure):
        return error if error.on_every_rank else type(error)(f"agent {fault.rank}: {error}")
    return RankFailure(fault, error if isinstance(error, Exception) else None)


_NO_TIME = 1e-9  # seconds; with so little left, a launch only records that it was interrupted


def simulated(
    problem: Any,
    options: Mapping[str, Any],
    observer: Observer,
    outcome: Outcome,
    callback: tuple[Any, ...] = (),
    stops_in_order: bool = False,
    test: Any = None,
) -> None:
    """Only the ranks check the options, since a .py problem may register what they name."""
    own = checked({name: options.get(name) for name in ("agents", "out", "resume", "time_limit")})
    counts = own.get("agents") or _usual_count(problem, options)
    given = {**options, "agents": counts}
    began = perf_counter()
    folder = own.get("out") or own.get("resume")
    for count in values_of(counts):
        if limit := own.get("time_limit"):
            given["time_limit"] = max(began + limit - perf_counter(), _NO_TIME)
        with private_folder() as mail:
            work = partial(launch_for_caller, mail, problem, given, callback, test)
            try:
                spawned(work, count, mail, observer, stops_in_order or bool(folder))
            finally:
                take_outcome(mail, outcome)
        if any(result.status == "interrupted" for result in outcome.results):
            break
        given["resume"] = folder


def stored_counts(folder: str) -> int | Swept | None:
    """The numbers of agents, if the ranks of this folder's job were started for the user."""
    stored = RunFolder(folder)
    options = stored.read_sweep().given if stored.is_sweep else stored.read_summary().options
    return checked({"agents": options.get("agents")}).get("agents")


def _usual_count(problem: Any, options: Mapping[str, Any]) -> int | Swept:
    """That of the stored job, the example or the problem folder."""
    for folder in checked({verb: options.get(verb) for verb in ("resume", "replay")}).values():
        stored = RunFolder(folder)
        first = RunFolder(stored.path / stored.read_sweep().parts[0]) if stored.is_sweep else stored
        return stored_counts(folder) or first.read_summary().agents
    if not callable(problem):
        if (name := os.fspath(problem or "example2")) in EXAMPLES:
            return EXAMPLES[name].agents
        if not name.endswith(".py") and (agents := open_source(name).agents):
            return agents
    raise InputError("say how many agents to start, as in agents=8")
