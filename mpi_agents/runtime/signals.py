"""Turn the signals of a scheduler or a terminal into an orderly stop."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from mpi_agents.network.group import Group
from mpi_agents.network.watch import Watchdog

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
_ECHO_TIME = 2.0  # seconds; one Ctrl-C can arrive twice, from the terminal and the launcher
_received: list[int] = []  # the signals that have stopped a solve


@contextmanager
def stop_on_signals(watch: Watchdog, restore: bool = True) -> Iterator[None]:
    """A second Ctrl-C ends the job at once. Only the main thread can take signals.

    Without `restore`, later signals are ignored, so that they cannot spoil the exit code.
    """
    first: list[float] = []

    def handle(number: int, frame: object) -> None:
        first.append(perf_counter())
        if number == signal.SIGINT and first[-1] - first[0] > _ECHO_TIME:
            raise KeyboardInterrupt
        _received.append(number)
        watch.request_stop()

    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, (handler or signal.SIG_DFL) if restore else signal.SIG_IGN)


def share_signal(group: Group) -> None:
    """After a solve, let every rank know of a signal that one of them got."""
    _received[:] = [number for number in [int(group.max([max(_received, default=0)])[0])] if number]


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
