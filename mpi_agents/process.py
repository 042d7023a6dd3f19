"""Settings of the whole process that suit an MPI rank: threads, uncaught errors and signals."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from types import TracebackType
from typing import Any, NoReturn

from mpi_agents.core.errors import Failure
from mpi_agents.network.world import abort, launched_size, leave_word, running_world

# For each library, the variables that it reads: its own first.
_OPENBLAS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")
_LIBRARIES = (
    _OPENBLAS,
    ("MKL_NUM_THREADS", "OMP_NUM_THREADS"),
    ("VECLIB_MAXIMUM_THREADS",),
    ("OMP_NUM_THREADS",),
)
_BLAS_USERS = ("numpy._core._multiarray_umath", "scipy.linalg._fblas", "scipy.special._ufuncs")
_OPENBLAS_SETTERS = (
    "scipy_openblas_set_num_threads",
    "scipy_openblas_set_num_threads64_",
    "openblas_set_num_threads64_",
    "openblas_set_num_threads",
)


def prepare() -> None:
    """Under a launcher, use one BLAS thread and let no uncaught error leave ranks waiting."""
    if launched_size() > 1:
        single_threaded_blas()
        previous = sys.excepthook

        def end_job(kind: type, error: BaseException, trace: TracebackType | None) -> None:
            if running_world() is None:
                previous(kind, error, trace)
            else:
                sys.exit(report(error))

        sys.excepthook = end_job
        atexit.register(leave_word)


def single_threaded_blas() -> None:
    """Ranks already fill the cores. A library for which the user chose a number keeps it."""
    unchosen = [variables for variables in _LIBRARIES if not any(map(os.environ.get, variables))]
    os.environ.update({variables[0]: "1" for variables in unchosen})
    if _OPENBLAS not in unchosen:
        return
    # For libraries that are loaded already, it is too late for the variables. threadpoolctl does
    # this too, but every rank would pay for importing it.
    for module in filter(None, map(sys.modules.get, _BLAS_USERS)):
        import ctypes

        library = ctypes.CDLL(module.__file__)
        for name in _OPENBLAS_SETTERS:
            if hasattr(library, name):
                getattr(library, name)(1)


class _ExitGuard:
    """While a solve runs, os._exit raises SystemExit: else MPICH can report success."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = 0
        self._leave = os._exit

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._solves == 0:
                self._leave = os._exit
                self._rank_process = os.getpid()
                os._exit = self._raise_exit
            self._solves += 1
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if self._solves == 0:
                    os._exit = self._leave

    def _raise_exit(self, status: int) -> NoReturn:
        if os.getpid() != self._rank_process or running_world() is None:  # a forked child may leave
            self._leave(status)
        raise SystemExit(status)


no_silent_exit = _ExitGuard()


# On a rank that was started for the user: what takes an error to the caller, and ends the job.
hand_over: Callable[[BaseException], NoReturn] | None = None


def report(error: BaseException) -> int:
    """Print an error once and give its exit code. If only this rank has it, abort the job."""
    if hand_over:
        hand_over(error)
    world = running_world()
    rank = world.rank if world else 0
    if isinstance(error, Failure) and (error.on_every_rank or world is None):
        if rank == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        return error.exit_code
    if isinstance(error, Failure):
        message = f"error: agent {rank}: {error}"
        exit_code = error.exit_code
    else:
        import traceback

        trace = "".join(traceback.format_exception(error))
        message = f"{trace}error: rank {rank} failed: {error!r}"
        exit_code = 1
    if world is not None:
        abort(message, exit_code)
    print(message, file=sys.stderr)
    return exit_code


def reuse_freed_memory() -> None:
    """Freeing one large block makes glibc keep smaller ones, which saves a step its page faults."""
    bytes(31 << 20)


STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
_ECHO_TIME = 2.0  # seconds; one Ctrl-C can arrive twice, from the terminal and the launcher
_received: list[int] = []  # the signals that have stopped a solve


@contextmanager
def stop_on_signals(request_stop: Callable[[], None], restore: bool = True) -> Iterator[None]:
    """A second Ctrl-C ends the job at once. Only the main thread can take signals.

    Without `restore`, later signals are ignored, so that they cannot spoil the exit code.
    """
    first: list[float] = []

    def handle(number: int, frame: object) -> None:
        first.append(perf_counter())
        if number == signal.SIGINT and first[-1] - first[0] > _ECHO_TIME:
            raise KeyboardInterrupt
        _received.append(number)
        request_stop()

    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, (handler or signal.SIG_DFL) if restore else signal.SIG_IGN)


def share_signal(max_over_ranks: Callable[[list[int]], Any]) -> None:
    """After a solve, let every rank know of a signal that one of them got."""
    number = int(max_over_ranks([max(_received, default=0)])[0])
    _received[:] = [number] if number else []


def end_if_signalled() -> None:
    """A signal that stopped one solve ends the script at the next, as it would have ended it.

    It goes to whatever handles it now. At an interactive prompt it is forgotten.
    """
    numbers = list(_received)
    _received[:] = []
    if numbers and not (hasattr(sys, "ps1") or "ipykernel" in sys.modules):
        sys.stdout.flush()
        sys.stderr.flush()
        signal.raise_signal(numbers[-1])
