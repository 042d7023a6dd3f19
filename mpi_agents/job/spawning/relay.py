"""Carry what rank 0 hears, and what all ranks print, to the caller."""

import json
import math
import os
import sys
from itertools import count, takewhile
from pathlib import Path
from time import perf_counter
from typing import Any

from mpi_agents.job.launch import Outcome, launch
from mpi_agents.job.spawning import mailbox
from mpi_agents.job.spawning.pickling import pickled
from mpi_agents.network.group import Group
from mpi_agents.process import stop_on_signals
from mpi_agents.runtime.options import initial_timeout
from mpi_agents.runtime.runner import Audience, Observer

_TELL_EVERY = 0.1  # seconds


class EventWriter(Observer):
    """On rank 0. Notices are printed, and so travel with the rest of stderr."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / mailbox.EVENTS
        self._told_at = -math.inf

    def job_started(self, title: str, agents: int, dimension: int) -> None:
        self._tell("job_started", title, agents, dimension)

    def run_started(self, label: str) -> None:
        self._tell("run_started", label)

    def progress(self, step: int, fraction: float) -> None:
        if perf_counter() > self._told_at + _TELL_EVERY:
            self._tell("progress", step, float(fraction))

    def _tell(self, name: str, *values: Any) -> None:
        self._told_at = perf_counter()
        with self._path.open("a") as file:
            file.write(json.dumps([os.getpid(), name, values]) + "\n")


class PostedOutcome(Outcome):
    """On rank 0. It posts each run at once, as the job may be killed in the next."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._paths = (folder / f"{mailbox.OUTCOME}{k}" for k in count())

    def begin_job(self, *arguments: Any) -> None:
        mailbox.leave(next(self._paths), pickled(("begin_job", arguments)))

    def add(self, *arguments: Any) -> None:
        mailbox.leave(next(self._paths), pickled(("add", arguments)))


def launch_for_caller(
    folder: Path, problem: Any, options: dict[str, Any], callback: Any, test: Any, *_: int
) -> None:
    """On every rank. `callback` is the function, and how often to call it."""
    group = Group(timeout=initial_timeout(options))
    with stop_on_signals(group.watch.request_stop, restore=False):
        outcome = PostedOutcome(folder) if group.rank == 0 else Outcome()
        launch(group, problem, options, Audience(EventWriter(folder), *callback), outcome, test)
        group.barrier()
        group.close()


def take_outcome(folder: Path, outcome: Outcome) -> None:
    """In the caller: add what rank 0 has posted."""
    posted = (mailbox.take(folder / f"{mailbox.OUTCOME}{k}") for k in count())
    for name, arguments in takewhile(bool, posted):
        getattr(outcome, name)(*arguments)


class Relay:
    """In the caller."""

    def __init__(self, folder: Path, observer: Observer) -> None:
        self._observer = observer
        self._events = mailbox.Tail(folder / mailbox.EVENTS)
        self._stdout = mailbox.Tail(folder / mailbox.STDOUT)
        self._stderr = mailbox.Tail(folder / mailbox.STDERR)
        self.running_rank: int | None = None  # the id of rank 0, once it has begun a run

    def pass_on(self) -> None:
        for tail, stream in ((self._stdout, sys.stdout), (self._stderr, sys.stderr)):
            if text := tail.text():
                self._observer.make_room()
                print(text, end="", file=stream, flush=True)
        for process_id, name, values in self._events.json_lines():
            getattr(self._observer, name)(*values)
            if name == "run_started":
                self.running_rank = process_id
