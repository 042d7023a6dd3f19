"""One run, from its checkpoint or its start to its result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.network.cost import CostModel
from mpi_agents.runtime.planning.options import Options
from mpi_agents.runtime.planning.plan import Run
from mpi_agents.runtime.results.outcome import result_of
from mpi_agents.runtime.results.result import Record, Result
from mpi_agents.runtime.running.loop import Chore, Loop, every
from mpi_agents.runtime.running.observer import Observer
from mpi_agents.runtime.running.setup import Setup
from mpi_agents.runtime.stopping.verdicts import Verdict

if TYPE_CHECKING:
    from mpi_agents.runtime.results.checkpoints import Checkpoints
    from mpi_agents.runtime.running.free.replay import Recording


class _Told(NamedTuple):
    step: int
    x: Array  # the agent's estimate; the callback may keep it
    messages: int  # that it has sent so far
    bytes: int
    method: str
    graph: str
    codec: str
    seed: int


class Moment(_Told):
    """What a callback is told, on each rank, of that rank's agent. It unpacks into those eight."""

    decision: Array | None = None  # of a coupled problem, whose x holds prices


class Callback(NamedTuple):
    function: Callable[[Moment], object]
    every: int


class Runner:
    def __init__(
        self,
        setup_for: Callable[[int, Options], Setup],
        observer: Observer,
        callback: Callback | None,
        shows_decisions: bool,
    ) -> None:
        self._shows_decisions = shows_decisions
        self._setup_for, self._observer, self._callback = setup_for, observer, callback
        self._place = 0  # counts every run and trial, the same on all ranks

    def run(
        self,
        run: Run,
        options: Options,
        cost: CostModel | None,
        checkpoints: "Checkpoints | None",
        recording: "Recording | None",
    ) -> tuple[Result, Record | None]:
        setup = self._setup_for(run.seed, options)
        loop, chores = setup.loop(run, options, recording), []
        if checkpoints and options.resume:
            self._resume(loop, checkpoints)
        if self._callback:
            chores.append(every(self._callback.every, partial(self._call_back, loop, run)))
            if loop.exchange.step == 0:
                self._call_back(loop, run)
        if checkpoints and options.checkpoint_every:
            chores.append(every(options.checkpoint_every, partial(loop.save, checkpoints), True))
        with self._running(loop, chores) as verdict:
            if (
                checkpoints
                and verdict.status in ("interrupted", "max_steps")
                and (loop.step or not options.tune)
            ):
                loop.save(checkpoints)
            gathers = self._shows_decisions or bool(options.out)
            result = result_of(loop, run, verdict, setup.cost(loop.method), cost, gathers)
            record = None
            if options.keeps_history:
                from mpi_agents.runtime.results.record import record_of

                record = record_of(loop)
        return recording.confirmed(result) if recording else result, record

    def trial(self, run: Run, options: Options, *judges: Callable[[Loop], Chore]) -> Result:
        """A run of --tune, which the callback does not hear of."""
        setup = self._setup_for(run.seed, options)
        loop = setup.loop(run, options, None)
        with self._running(loop, [judge(loop) for judge in judges]) as verdict:
            return result_of(loop, run, verdict, setup.cost(loop.method))

    @contextmanager
    def _running(self, loop: Loop, chores: list[Chore]) -> Iterator[Verdict]:
        self._place += 1
        with np.errstate(all="ignore"):  # a run that overflows ends as `diverged`
            yield loop.run(self._place, chores, self._observer.progress)
        loop.exchange.close()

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
        (x, z), labels = loop.present_answer(), (run.choice.label, run.graph.name, run.codec)
        x = loop.method.agent.problem.original.nearest_point(x)
        moment = Moment(loop.exchange.step, x, sent, payload, *labels, run.seed)
        if loop.priced and z is not None:
            moment.decision = z[: loop.priced.width]
        self._callback.function(moment)
