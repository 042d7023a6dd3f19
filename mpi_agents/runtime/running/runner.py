"""One run, from its checkpoint or its start to its result."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.network.cost import CostModel
from mpi_agents.runtime.planning.options import Options
from mpi_agents.runtime.planning.plan import Run
from mpi_agents.runtime.results.outcome import result_of
from mpi_agents.runtime.results.result import Record, Result
from mpi_agents.runtime.running.loop import Loop, every
from mpi_agents.runtime.running.observer import Observer
from mpi_agents.runtime.running.setup import Setup

if TYPE_CHECKING:
    from mpi_agents.runtime.results.checkpoints import Checkpoints
    from mpi_agents.runtime.running.free.replay import Recording


class Moment(NamedTuple):
    """What a callback is told, on each rank, of that rank's agent."""

    step: int
    x: Array  # the agent's estimate; the callback may keep it
    messages: int  # that it has sent so far
    bytes: int
    method: str
    graph: str
    codec: str
    seed: int


class Callback(NamedTuple):
    function: Callable[[Moment], object]
    every: int


class Runner:
    def __init__(
        self,
        setup_for: Callable[[int], Setup],
        observer: Observer,
        callback: Callback | None,
        cost: CostModel | None,
    ) -> None:
        self._setup_for, self._observer, self._callback = setup_for, observer, callback
        self._cost = cost
        self._place = 0  # counts every run and trial, the same on all ranks

    def run(
        self,
        run: Run,
        options: Options,
        checkpoints: "Checkpoints | None" = None,
        recording: "Recording | None" = None,
    ) -> tuple[Result, Record | None]:
        setup = self._setup_for(run.seed)
        loop, self._place = setup.loop(run, options, recording), self._place + 1
        chores = []
        if checkpoints and options.resume:
            self._resume(loop, checkpoints)
        if self._callback:
            chores.append(every(self._callback.every, partial(self._call_back, loop, run)))
            if loop.exchange.step == 0:
                self._call_back(loop, run)
        if checkpoints and options.checkpoint_every:
            chores.append(every(options.checkpoint_every, partial(loop.save, checkpoints), True))
        self._observer.run_started(run.label + f", seed {run.seed}" * (len(options.seed) > 1))
        with np.errstate(all="ignore"):  # a run that overflows ends as `diverged`
            verdict = loop.run(self._place, chores, self._observer.progress)
            if (
                checkpoints
                and verdict.status in ("interrupted", "max_steps")
                and (loop.step or not options.tune)
            ):
                loop.save(checkpoints)
            if verdict.status == "interrupted":
                cure = (
                    f"go on with --resume {options.out}" if options.out else "--out would save it"
                )
                verdict = verdict._replace(reason=f"{verdict.reason}; {cure}")
            result = result_of(loop, run, verdict, setup.names, setup.cost(loop.method), self._cost)
            record = None
            if options.out:
                from mpi_agents.runtime.results.record import record_of

                record = record_of(loop)
        loop.exchange.close()
        loop.group.control_bytes = 0
        return recording.confirmed(result) if recording else result, record

    def trial(self, run: Run, options: Options) -> Result:
        """A run of --tune, which the callback does not hear of."""
        callback, self._callback = self._callback, None
        result = self.run(run, options)[0]
        self._callback = callback
        return result

    def _resume(self, loop: Loop, checkpoints: "Checkpoints") -> None:
        if (state := checkpoints.newest(self._observer.notice, loop.schedule.continues)) is None:
            return
        if state["format"] < checkpoints.format:
            from mpi_agents.runtime.results.migration import migrated

            state = migrated(state, loop)
        with loop.group.together():
            loop.restore(state)
        loop.group.control_bytes += loop.control

    def _call_back(self, loop: Loop, run: Run) -> None:
        assert self._callback is not None
        sent, payload, _ = loop.exchange.ledger.totals()
        x, labels = np.array(loop.method.estimate()), (run.choice.label, run.graph.name, run.codec)
        self._callback.function(Moment(loop.exchange.step, x, sent, payload, *labels, run.seed))
