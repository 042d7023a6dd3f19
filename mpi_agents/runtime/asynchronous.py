"""The loop in which no agent waits for a slow one, and its replay."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter, sleep
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import Failure
from mpi_agents.core.result import Result
from mpi_agents.formulations.verdicts import Verdict
from mpi_agents.network.asynchronous import FreeExchange
from mpi_agents.runtime.history import TICK, Order, OrderLog
from mpi_agents.runtime.loop import Answer, Loop, Progress, Task
from mpi_agents.runtime.stopping import FreeStoppingTest

if TYPE_CHECKING:
    from mpi_agents.runtime.checkpoints import Checkpoints


class Snapshot:
    """Taken at once and written later. A failure waits too, until all ranks can share it."""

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


_GRACE = 1 / 3  # of the agent's own step


class StepTrigger:
    """Neighbours that the last step heard get a moment more, once any has news.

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
        self._until = min(self._until, now + _GRACE * self.step_length)
        if now < self._until and self._punctual - heard:
            return False
        self._until = math.inf
        self._punctual = heard
        return True


_YIELD_FOR = 3e-4  # seconds without news before an agent sleeps
_NAP = 1 / 12  # of the time without news, or of the pace: so news is never much delayed
_LONGEST_NAP = 4e-3  # seconds; MPI moves large messages and collectives only when it is called


class Worker(Loop):
    """A step takes what has arrived, updates, lasts out its pace, and sends."""

    saved: tuple[str, ...] = (*Loop.saved, "log", "tick")
    exchange: FreeExchange

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.log = OrderLog() if self.history else None
        self.tick = 0  # the time of the next sample
        self._grace = StepTrigger()
        self._is_in_step = False
        self._length = 0.0
        self._since = 0.0  # when this step began, or the last one ended

    @contextmanager
    def _stepping(self, chores: list[Task]) -> Iterator[None]:
        """Within this, the agent works whenever a collective waits."""
        self._own_chores = chores
        self.exchange.open()
        self._sample_until(self.seconds)
        if self.own_steps == self.exchange.cuts == 0:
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
        counts = self.exchange.arrived()
        edges = self.exchange.edges_with_news(counts)
        return counts if not counts or self._grace.is_over(edges, self._clock()) else None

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
        exchange = self.exchange
        step = self.exchange.step
        began = self._clock()
        exchange.take(counts)
        self.method.update(exchange.inbox)
        exchange.step += 1
        if self.log:
            self.log.add(counts)
        if self.ages:
            self.ages.used(exchange.last_used(), began)
        self._is_in_step = True
        self._since = began
        self._length = self.pace.of(step) if self.pace else 0.0
        self.computing += (spent := self._clock() - began)
        self._grace.step_length = max(spent, self.pace.usual if self.pace else 0.0)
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
            self.stalled += (self._clock() - began) * is_stalled
            self.computing += (self._clock() - began) * (not is_stalled)
            return
        self._post()
        self._since = self._clock()
        self._is_in_step = False
        self.computing += self._since - began
        for chore in self._own_chores:
            if chore.due(self.own_steps - 1) == self.own_steps:
                chore.do()

    def _finish_step(self) -> None:
        while self._is_in_step:
            self._work()

    def _post(self) -> None:
        self.exchange.post(self.method.send)
        if self.ages:
            self.ages.made(self.exchange.last_made(), self._clock())

    def _clock(self) -> float:
        return perf_counter() - self._began

    def _sample_until(self, seconds: float) -> None:
        """Agents are sampled at the same times, not steps. One that was busy catches up."""
        self.seconds = seconds
        ticks = []
        while self.history and self.tick * TICK <= seconds:
            ticks.append(self.tick)
            self.tick = self.history.next_due(self.tick)
        if ticks:
            self._add_samples(ticks, self.present_answer())


_MEET_AFTER = 0.25  # seconds, at the latest; so a signal or a silent rank is soon noticed


class Free(Worker):
    """The ranks meet now and then in nonblocking collectives, to test, to save and to stop.

    All go on stepping while those are under way.
    """

    saved = (*Worker.saved, "fewest", "saved_at")
    is_free = True
    test: FreeStoppingTest | None

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.fewest = 0  # the steps that every agent is known to have taken
        self.saved_at = 0
        self._examined: tuple[int, Answer] | None = None  # the step, and the answer after it
        self._early_cut: Snapshot | None = None

    @property
    def step(self) -> int:
        return self.fewest

    def run(self, place: int, extras: list[Task], progress: Progress) -> Verdict:
        saving = [chore for chore in extras if chore.is_saving]
        self._start_clock()
        verdict = self._out_of_steps() if self.step >= self.schedule.limit else None
        with self._stepping([chore for chore in extras if not chore.is_saving]):
            while verdict is None:
                dues = [chore.due(self.saved_at) for chore in saving]
                verdict = self._meet(min(dues, default=np.inf))
                for chore, due in zip(saving, dues, strict=True):
                    if verdict is None and due <= self.step:
                        chore.do()
                self._show(progress)
        self.seconds, minus_fewest = self.group.max([self._clock(), -self.own_steps]).tolist()
        self.fewest = round(-minus_fewest)
        self._sample_until(self.seconds)
        return self._interrupted() if verdict.status == "interrupted" else verdict

    def answer(self) -> Answer:
        return self._examined[1] if self._examined else self.present_answer()

    def sample(self) -> None:
        self._add_samples([self.tick], self.answer())

    def order(self) -> Order | None:
        reported_at = self._examined[0] if self._examined else self.own_steps
        return Order(self.log.packed, self.own_steps, reported_at) if self.log else None

    def save(self, checkpoints: "Checkpoints") -> None:
        self._finish_step()
        cut = self._early_cut or self._cut()
        self._early_cut = None
        # Files of one name must be of one moment, though the slowest agent has not moved since.
        self.control = self.group.control_bytes
        self.saved_at = max(self.step, self.saved_at + 1)
        # After an early cut, the meeting may have changed these.
        agreed = {name: np.array(getattr(self, name)) for name in ("fewest", "saved_at", "control")}
        agreed |= self.test.snapshot("test.") if self.test else {}
        checkpoints.save(self.saved_at, lambda: cut.state() | agreed)

    def _cut(self) -> Snapshot:
        self.exchange.cuts += 1
        return Snapshot(self.snapshot)

    def _news(self) -> Sequence[int] | None:
        """A neighbour's datagram can tell of a save before the meeting does. To wait for that
        would be to wait for an agent that has stopped in it."""
        if self.exchange.is_behind_a_cut():
            self._early_cut = self._cut()
        return super()._news()

    def _new_test(self, tol: float) -> FreeStoppingTest:
        return FreeStoppingTest(self.method, self.group, tol, self._keep_answer)

    def _keep_answer(self) -> None:
        self._examined = self.own_steps, self.present_answer()

    def _meet(self, mark: float) -> Verdict | None:
        """Join the others once this agent is ready to look, has reached `mark`, or is done."""
        watch = self.group.watch
        test = self.test
        exchange = self.exchange
        latest = perf_counter() + _MEET_AFTER
        due = self._next_look()
        watch.adapt_pausing(self.own_steps)
        while exchange.step < mark and exchange.rounds < due and not self._is_done():
            if perf_counter() > min(latest, watch.deadline):
                break
            self._work()
        mine = (
            perf_counter() > watch.deadline,
            not self._is_done(),
            -exchange.step,
            -exchange.rounds,
        )
        must_stop, is_unfinished, minus_fewest, minus_rounds = self.group.max(mine).tolist()
        self.fewest = round(-minus_fewest)
        if test and -minus_rounds >= due:
            if verdict := test.look(round(-minus_rounds)):
                return verdict
            self._examined = None
        if not is_unfinished:
            return self._out_of_steps()
        if must_stop:
            watch.request_stop()
            return self._interrupted()
        return None

    def _next_look(self) -> float:
        return self.test.due if self.test else np.inf

    def _is_done(self) -> bool:
        return self.own_steps >= self.schedule.limit


class Recording(NamedTuple):
    """What one rank is given of a stored run."""

    order: Order
    result: Result

    def confirmed(self, result: Result) -> Result:
        """A replay does not test. It has the stored status only if it has the stored x."""
        is_finite = np.isfinite(result.x)
        is_same = np.array_equal(np.where(is_finite, result.x, np.nan), self.result.x, True)
        if not is_same and result.status != "interrupted":
            result.status = "completed"
            result.reason = (
                "this replay did not give the recorded x. That takes the same method, libraries "
                "and kind of processor, and a method that draws only from the seed"
            )
        return result


class Replay(Free):
    def __init__(self, recording: Recording, *parts: Any) -> None:
        super().__init__(*parts)
        self._order, self._stored = recording
        self._counts = self._order.counts()

    def _next_look(self) -> float:
        return np.inf

    def _is_done(self) -> bool:
        return self.own_steps >= self._order.steps

    def _news(self) -> Sequence[int] | None:
        arrived = self.exchange.arrived()
        if self._is_done():
            return None
        if self.own_steps == self._order.reported_at and not self._examined:
            self._keep_answer()
        counts: list[int] = self._counts[self.own_steps].tolist()
        return counts if all(map(int.__le__, counts, arrived)) else None

    def _out_of_steps(self) -> Verdict:
        if self._stored.status == "interrupted":
            return Verdict("completed")
        return Verdict(self._stored.status, self._stored.reason)
