"""The loop in which no agent waits for a slow one, and its replay."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter, sleep
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import Failure
from mpi_agents.core.result import Order, Result
from mpi_agents.core.state import keys
from mpi_agents.formulations import Answer
from mpi_agents.formulations.verdicts import Verdict
from mpi_agents.network.asynchronous import AsynchronousExchange
from mpi_agents.runtime.history import TICK, OrderLog
from mpi_agents.runtime.loop import Loop, Progress, Task
from mpi_agents.runtime.stopping import AsynchronousTest

if TYPE_CHECKING:
    from mpi_agents.runtime.checkpoints import Checkpoints


_WAIT = 1 / 3  # of the agent's own step
_YIELD_FOR = 3e-4  # seconds without news before an agent sleeps
_NAP = 1 / 12  # of the time without news, or of the pace: so news is never much delayed
_LONGEST_NAP = 4e-3  # seconds; MPI moves large messages and collectives only when it is called
_MEET_AFTER = 0.25  # seconds, at the latest; so a signal or a silent rank is soon noticed


class Snapshot:
    """An agent's state at the moment that a checkpoint stands for, as by Chandy and Lamport.

    It is taken at once and written later. A failure waits too, until all ranks can share it.
    """

    def __init__(self, snapshot: Callable[[], dict[str, Array]]) -> None:
        self._failure: Failure | None = None
        try:
            self._state = {name: array.copy(order="K") for name, array in snapshot().items()}
        except Failure as failure:
            self._failure = failure

    def state(self) -> dict[str, Array]:
        if self._failure:
            raise self._failure
        return self._state


class StepTrigger:
    """Says when to begin a step. Neighbours that the last step heard get a moment more.

    Else equal agents fall out of step, each message just misses a step, and a run takes nearly
    twice as long as in lockstep. One that lets its moment pass is not waited for again until it
    has been heard.
    """

    def __init__(self) -> None:
        self.step_length = 0.0
        self._until = math.inf
        self._punctual = set[int]()

    def is_over(self, heard: set[int], now: float) -> bool:
        if not heard:
            return False
        self._until = min(self._until, now + _WAIT * self.step_length)
        if now < self._until and self._punctual - heard:
            return False
        self._until = math.inf
        self._punctual = heard
        return True


class AsynchronousLoop(Loop):
    """A step takes what has arrived, updates, lasts out its pace, and sends.

    The ranks meet now and then in nonblocking collectives, to test, to save and to stop. All go on
    stepping while those are under way.
    """

    saved = Loop.saved | keys(log="log", tick="tick", fewest="fewest", saved_at="saved_at")
    exchange: AsynchronousExchange
    test: AsynchronousTest | None

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.log = OrderLog() if self.history else None
        self.tick = 0  # the time of the next sample
        self.fewest = 0  # the steps that every agent is known to have taken
        self.saved_at = 0
        self._trigger = StepTrigger()
        self._is_in_step = False
        self._length = 0.0  # of this step
        self._since = 0.0  # when this step began, or the last one ended
        self._checked: tuple[int, Answer] | None = None  # a step, and the answer after it
        self._early_snapshot: Snapshot | None = None

    @property
    def step(self) -> int:
        return self.fewest

    def advance(self, extras: list[Task], progress: Progress) -> Verdict:
        saving = [task for task in extras if task.is_saving]
        self._start_clock()
        verdict = self._out_of_steps() if self.step >= self.agent.limit else None
        verdict = self.agent.formulation.foregone or verdict
        with self._stepping([task for task in extras if not task.is_saving]):
            while verdict is None:
                dues = [task.due(self.saved_at) for task in saving]
                verdict = self._meet(min(dues, default=np.inf))
                for task, due in zip(saving, dues, strict=True):
                    if verdict is None and due <= self.step:
                        task.do()
                self._show(progress)
        self.seconds, minus_fewest = self.group.max([self._clock(), -self.own_steps]).tolist()
        self.fewest = round(-minus_fewest)
        self._sample_until(self.seconds)
        return self._interrupted() if verdict.status == "interrupted" else verdict

    def answer(self) -> Answer:
        return self._checked[1] if self._checked else self.present_answer()

    def sample(self) -> None:
        self._add_samples([self.tick], self.answer())

    def rounds_within(self, steps: Array) -> Array:
        """Agents that share no steps are taken to send in each of their own."""
        return steps if self.agent.graph.edges else np.zeros_like(steps)

    def order(self) -> Order | None:
        reported_at = self._checked[0] if self._checked else self.own_steps
        return Order(self.log.packed, self.own_steps, reported_at) if self.log else None

    def save(self, checkpoints: "Checkpoints") -> None:
        self._finish_step()
        snapshot = self._early_snapshot or self._take_snapshot()
        self._early_snapshot = None
        # Files of one name must be of one moment, though the slowest agent has not moved since.
        self.control_bytes = self.group.control_bytes
        self.saved_at = max(self.step, self.saved_at + 1)
        # After an early snapshot, the meeting may have changed these.
        agreed = {
            k: np.array(getattr(self, self.saved[k])) for k in ("fewest", "saved_at", "control")
        }
        agreed |= self.test.snapshot("test.") if self.test else {}
        checkpoints.save(self.saved_at, lambda: snapshot.state() | agreed)

    def _take_snapshot(self) -> Snapshot:
        self.exchange.snapshots += 1
        return Snapshot(self.snapshot)

    def _new_test(self) -> AsynchronousTest:
        return AsynchronousTest(self.method, self.group, self.run.options.tol, self._keep_answer)

    def _keep_answer(self) -> None:
        self._checked = self.own_steps, self.present_answer()

    def _meet(self, mark: float) -> Verdict | None:
        """Join the others once this agent is ready for a check, has reached `mark`, or is done."""
        watch = self.group.watch
        test = self.test
        latest = perf_counter() + _MEET_AFTER
        due = self._next_check()
        watch.adapt_pausing(self.own_steps)
        while self.exchange.step < mark and self.exchange.rounds < due and not self._is_done():
            if perf_counter() > min(latest, watch.deadline):
                break
            self._work()
        mine = (
            perf_counter() > watch.deadline,
            not self._is_done(),
            -self.exchange.step,
            -self.exchange.rounds,
        )
        must_stop, is_unfinished, minus_fewest, minus_rounds = self.group.max(mine).tolist()
        self.fewest = round(-minus_fewest)
        if test and -minus_rounds >= due:
            if verdict := test.check_after(round(-minus_rounds)):
                return verdict
            self._checked = None
        if not is_unfinished:
            return self._out_of_steps()
        if must_stop:
            watch.request_stop()
            return self._interrupted()
        return None

    def _next_check(self) -> float:
        return self.test.due if self.test else np.inf

    def _is_done(self) -> bool:
        return self.own_steps >= self.agent.limit

    # The agent's own steps.

    @contextmanager
    def _stepping(self, tasks: list[Task]) -> Iterator[None]:
        """Within this, the agent works whenever a collective waits."""
        self._own_tasks = tasks
        self.exchange.open()
        self._sample_until(self.seconds)
        if self.own_steps == self.exchange.snapshots == 0:
            self._post()
        self._since = self._clock()
        self.group.watch.meanwhile = self._work
        try:
            yield
        except Failure as failure:
            if failure.on_every_rank:  # the script may catch it, and go on
                self._wind_up()
            raise
        self._wind_up()

    def _wind_up(self) -> None:
        self._finish_step()
        self.group.watch.meanwhile = None
        self.exchange.wind_up()

    def _news(self) -> Sequence[int] | None:
        """How many datagrams of each neighbour a step would now take. None is no step."""
        # A datagram can tell of a save before the meeting does. To wait for the meeting would be
        # to wait for an agent that has stopped in it.
        if self.exchange.is_behind_a_snapshot():
            self._early_snapshot = self._take_snapshot()
        counts = self.exchange.arrived()
        edges = self.exchange.edges_with_news(counts)
        return counts if not counts or self._trigger.is_over(edges, self._clock()) else None

    def _work(self) -> None:
        """Go on with a step, begin one, or sleep a little."""
        now = self._clock()
        self._sample_until(now)
        if self._is_in_step:
            self._keep_pace()
        elif (counts := self._news()) is not None:
            self._step(counts)
        else:
            idle = max(now - self._since, self.pace.usual if self.pace else 0.0)
            if idle < _YIELD_FOR:
                self.group.watch.pause()
            else:
                sleep(min(_NAP * idle, _LONGEST_NAP))
            self.waiting += self._clock() - now

    def _step(self, counts: Sequence[int]) -> None:
        step = self.exchange.step
        began = self._clock()
        self.follow_graph(step)
        self.exchange.take(counts)
        self._update(self.exchange.inbox)
        self.exchange.step += 1
        if self.log:
            self.log.add(counts)
        if self.ages:
            self.ages.used(self.exchange.last_used(), began)
        self._is_in_step = True
        self._since = began
        self._length = self.pace.of(step) if self.pace else 0.0
        spent = self._clock() - began
        self.computing += spent
        self._trigger.step_length = max(spent, self.pace.usual if self.pace else 0.0)
        self._keep_pace()

    def _keep_pace(self) -> None:
        """Sleep through part of the step's length, or end the step."""
        began = self._clock()
        spent = began - self._since
        if spent < self._length and perf_counter() < self.group.watch.deadline:
            assert self.pace is not None
            is_stalled = spent >= self.pace.usual
            sleep(min((self._length if is_stalled else self.pace.usual) - spent, _LONGEST_NAP))
            self.exchange.arrived()
            if is_stalled:
                self.stalled += self._clock() - began
            else:
                self.computing += self._clock() - began
            return
        self._post()
        self._since = self._clock()
        self._is_in_step = False
        self.computing += self._since - began
        for task in self._own_tasks:
            if task.due(self.own_steps - 1) == self.own_steps:
                task.do()

    def _finish_step(self) -> None:
        while self._is_in_step:
            self._work()

    def _post(self) -> None:
        self.exchange.post(self._send)
        if self.ages:
            self.ages.made(self.exchange.last_made(), self._clock())

    def _sample_until(self, seconds: float) -> None:
        """Agents are sampled at the same times, not steps. One that was busy catches up."""
        self.seconds = seconds
        ticks = []
        while self.history and self.tick * TICK <= seconds:
            ticks.append(self.tick)
            self.tick = self.history.next_due(self.tick)
        if ticks:
            self._add_samples(ticks, self.present_answer())


class Recording(NamedTuple):
    """What one rank is given of a stored run."""

    order: Order
    result: Result

    def confirmed(self, result: Result) -> Result:
        """A replay does not test. It has the stored status only if it has the stored x."""
        is_finite = np.isfinite(result.x)
        is_same = np.array_equal(np.where(is_finite, result.x, np.nan), self.result.x, True)
        if result.x.shape != self.result.x.shape:  # this rank has only its own names
            is_same = np.array_equal(result.objective, self.result.objective, equal_nan=True)
        if not is_same and result.status != "interrupted":
            result.status = "completed"
            result.reason = (
                "this replay did not give the recorded x. An exact replay needs the same "
                "release, method, libraries and kind of processor, and no random numbers but "
                "the seed's"
            )
        return result


class Replay(AsynchronousLoop):
    def __init__(self, recording: Recording, *parts: Any) -> None:
        super().__init__(*parts)
        self._order, self._stored = recording
        self._counts = self._order.counts()

    def _next_check(self) -> float:
        return np.inf

    def _is_done(self) -> bool:
        return self.own_steps >= self._order.steps

    def _news(self) -> Sequence[int] | None:
        arrived = self.exchange.arrived()
        if self._is_done():
            return None
        if self.own_steps == self._order.reported_at and not self._checked:
            self._keep_answer()
        counts: list[int] = self._counts[self.own_steps].tolist()
        return counts if all(map(int.__le__, counts, arrived)) else None

    def _out_of_steps(self) -> Verdict:
        if self._stored.status == "interrupted":
            return Verdict("completed")
        return Verdict(self._stored.status, self._stored.reason)
