"""The loop of steps, in which every agent waits for its neighbours."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from time import perf_counter, sleep, time
from typing import TYPE_CHECKING, Any, NamedTuple
from zlib import crc32

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.formulations.verdicts import Verdict
from mpi_agents.framework.declaring import tuned_parameters
from mpi_agents.methods.agent import Agent
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.model.coupling import DualProblem
from mpi_agents.network.codecs import Codec, EachVector
from mpi_agents.network.exchange import Exchange
from mpi_agents.network.group import Group
from mpi_agents.runtime.agreement import Meaning
from mpi_agents.runtime.history import History
from mpi_agents.runtime.options import Options, Pace
from mpi_agents.runtime.stopping import StoppingTest

if TYPE_CHECKING:
    from mpi_agents.runtime.checkpoints import Checkpoints
    from mpi_agents.runtime.history import Order


class Schedule:
    """A method may plan its steps by the limit, and --tune finds its setting within the limit."""

    def __init__(self, limit: int, method: Algorithm) -> None:
        self.limit = limit
        self._is_limit_used = False
        tuned = repr([getattr(method, name) for name in tuned_parameters(method)])
        self._setting = {
            "schedule.step_scale": np.array(method.step_scale),
            "schedule.tuned": np.array(crc32(tuned.encode())),
        }

    def watched(self, agent: Agent) -> Agent:
        """The same agent, but a look at its `steps` is noted."""

        def steps(_: Agent) -> int:
            self._is_limit_used = True
            return self.limit

        watched: Agent = type("Agent", (Agent,), {"steps": property(steps)})(*agent)
        return watched

    def stamp(self) -> dict[str, Array]:
        used = {"schedule.limit": np.array(self.limit)} if self._is_limit_used else {}
        return used | self._setting

    def continues(self, state: Mapping[str, Array]) -> bool:
        """Whether this run, from step 0, would have come to that checkpoint."""
        mine = {"schedule.limit": np.array(self.limit)} | self._setting
        return all(state.get(name, value) == value for name, value in mine.items())

    def inherit(self, state: Mapping[str, Array]) -> None:
        self._is_limit_used |= "schedule.limit" in state


Progress = Callable[[int, float], None]


class Answer(NamedTuple):
    estimate: Array
    decision: Array | None  # of a coupled problem


class Task(NamedTuple):
    """Something done between steps."""

    due: Callable[[int], int]  # the first step after this one at which it is
    do: Callable[[], Verdict | None]
    is_saving: bool = False  # then all ranks do it together, and not once the run is over


def every(steps: int, do: Callable[[], None], is_saving: bool = False) -> Task:
    return Task(lambda step: step - step % steps + steps, do, is_saving)


class Loop(Stateful, ABC):
    saved: tuple[str, ...] = (
        *("exchange", "test", "history", "control"),
        *("seconds", "computing", "waiting", "stalled"),
    )
    is_free = False

    def __init__(
        self,
        method: Algorithm,
        exchange: Exchange,
        codec: Codec,
        group: Group,
        options: Options,
        schedule: Schedule,
        meaning: Meaning,
    ) -> None:
        self.meaning = meaning
        self.method = method
        self.exchange = exchange
        self.group = group
        self.schedule = schedule
        self._parts: dict[str, Stateful] = {"method.": method}
        if options.out:
            self._parts |= _written_by_the_user(method, codec)
        self.test = None
        has_set_length = (
            method.default_steps or method.rows_in_a_batch() or options.steps is not None
        )
        if method.has_stopping_test and not has_set_length:
            self.test = self._new_test(options.tol)
        problem = method.agent.problem
        self.priced = problem if isinstance(problem, DualProblem) else None
        self.history = None
        if options.keeps_history:
            self.history = History(len(method.x), bool(self.priced), bool(meaning.scorer))
        self.seconds = self.computing = self.waiting = self.stalled = self._began = 0.0
        self.control = 0  # this rank's control bytes when the last checkpoint was taken
        self.pace = self.ages = None
        if options.pace:
            self.pace = Pace(
                options.pace, options.slow, options.stalls, group.rank, method.agent.seed
            )
        if options.keeps_history and (options.pace or options.is_stale):
            from mpi_agents.runtime.history import Ages

            self.ages = Ages(method.agent.neighbors)

    @property
    def step(self) -> int:
        """The run's count, which is the same on all ranks."""
        return self.exchange.step

    @property
    def own_steps(self) -> int:
        return self.exchange.step - self.exchange.slept

    @abstractmethod
    def run(self, place: int, extras: list[Task], progress: Progress) -> Verdict:
        """Step until the run ends. `place` counts the job's runs."""

    @abstractmethod
    def sample(self) -> None:
        """Add the state that would now be reported to the history."""

    def rounds_within(self, steps: Array) -> Array:
        """Of so many first steps, those in which any agent sent. Call this on every rank.

        Agents that share no steps are taken to send in each of their own.
        """
        return steps * bool(self.method.agent.neighbors)

    def answer(self) -> Answer:
        """The one to report."""
        return self.present_answer()

    def present_answer(self) -> Answer:
        decision = np.array(self.method.decision()) if self.priced else None
        x = np.array(self.method.estimate())
        predictor = self.method.agent.problem.predictor
        if predictor and self.meaning.free_columns is not None and not self.method.step_size:
            x = predictor.levelled(x, self.meaning.free_columns)
        return Answer(x, decision)

    def order(self) -> "Order | None":
        """What a replay needs, beyond the options."""
        return None

    def save(self, checkpoints: "Checkpoints") -> None:
        self.control = self.group.control_bytes
        checkpoints.save(self.step, self.snapshot)

    def snapshot(self, prefix: str = "") -> dict[str, Array]:
        state = self.schedule.stamp() | super().snapshot()
        for name, part in self._parts.items():
            state |= part.snapshot(name)
        return state

    def restore(self, state: Mapping[str, Array], prefix: str = "") -> None:
        for name, part in self._parts.items():
            part.restore(state, name)
        self.schedule.inherit(state)
        super().restore(state)

    def _new_test(self, tol: float) -> StoppingTest:
        return StoppingTest(self.method, self.group, tol)

    def _start_clock(self) -> None:
        """It starts when the slowest rank is ready: exactly so, if the hosts' clocks agree."""
        ready = time()
        last_ready, self.seconds = self.group.max([ready, self.seconds]).tolist()
        since = min(max(time() - last_ready, 0.0), time() - ready)
        self._began = perf_counter() - since - self.seconds

    def _add_samples(self, marks: list[int], answer: Answer) -> None:
        assert self.history is not None
        x, z = answer
        priced = self.priced
        problem = priced.own if priced else self.method.agent.problem.original
        point = x if z is None else z
        value = problem.objective.value(point) if np.isfinite(point).all() else np.nan
        excess = priced.excess(point) if priced else ()
        counts = [*self.exchange.ledger.totals(), *self.method.work.counts()]
        timeline = [self.own_steps, self.computing, self.waiting, self.stalled]
        for mark in marks:
            self.history.add(mark, self.seconds, value, counts + timeline, x, excess)

    def _show(self, progress: Progress) -> None:
        digits = self.test.digits_done() if self.test else 0.0
        progress(self.step, max(self.step / self.schedule.limit, digits))

    def _out_of_steps(self) -> Verdict:
        return self.test.out_of_steps() if self.test else Verdict("completed")

    def _interrupted(self) -> Verdict:
        return Verdict("interrupted", f"stopped at step {self.step}")


def _written_by_the_user(method: Algorithm, codec: Codec) -> dict[str, Stateful]:
    """What saves each of the two, if it is not built in: it may keep more than it declares."""
    from mpi_agents.runtime.user_state import OwnState

    parts: dict[str, Stateful] = {}
    if not type(method).__module__.startswith("mpi_agents.methods."):
        parts["method."] = OwnState(method)
    scratch = "wire", "rows", "step", "seed", "senders", "vector"
    for k, part in enumerate(codec.parts if isinstance(codec, EachVector) else [codec]):
        if type(part).__module__ != Codec.__module__:
            parts[f"codec{k or ''}."] = OwnState(part, scratch)
    return parts


_RUN_SPAN = 1 << 40  # a position in the job is run · span + step
_LONGEST_NAP = 0.05  # seconds; a call to stop cuts a paced step short


class Lockstep(Loop):
    def run(self, place: int, extras: list[Task], progress: Progress) -> Verdict:
        """All ranks reach each chore at the same step."""
        watch = self.group.watch
        limit = self.schedule.limit
        test = self.test
        watch.position = lambda: place * _RUN_SPAN + self._begun
        chores = [Task(self.history.next_due, self.sample)] if self.history else []
        chores += [Task(lambda _: test.due, test.check)] if test else []
        chores += extras
        self._begun = self.step
        verdict = None
        self._start_clock()
        self._posted = self._now = perf_counter()  # when the last wait began and ended
        is_large = self.method.agent.scaling.profile.entries > 10_000
        if self.history or self.pace or is_large or watch.deadline < float("inf"):
            self.exchange.wait = self._timed_wait  # else nobody reads the clock
        if self.step == 0:
            self.sample()
        while verdict is None and self.step < limit:
            if perf_counter() > watch.deadline:
                watch.agree_to_stop()
            stop = limit if watch.stop_at is None else watch.stop_at - place * _RUN_SPAN
            if self.step >= stop:
                verdict = self._interrupted()
                break
            dues = [chore.due(self.step) for chore in chores]
            self._advance(min(stop, limit, self.step + watch.adapt_pausing(self.step), *dues))
            self.seconds = perf_counter() - self._began
            for chore, due in zip(chores, dues, strict=True):
                if due == self.step and not (verdict and chore.is_saving):
                    verdict = chore.do() or verdict
            self._show(progress)
        self.seconds = perf_counter() - self._began
        return verdict or self._out_of_steps()

    def sample(self) -> None:
        if self.history:
            self._add_samples([self.step], self.answer())

    def rounds_within(self, steps: Array) -> Array:
        if not self.method.agent.neighbors:
            return np.zeros_like(steps)
        return np.asarray(steps - self.exchange.silences.of_all(self.group).searchsorted(steps))

    def _advance(self, until: int) -> None:
        """The hot path. It returns early when the job is told to stop."""
        swap = self.exchange.swap
        inbox = self.exchange.inbox
        watch = self.group.watch
        send = self.method.send
        update = self.method.update
        is_timed = self.pace or self.ages
        began = perf_counter()
        idle = self.waiting + self.stalled
        while inbox.step < until:
            self._begun = inbox.step + 1  # a call to stop can come in the middle of a step
            if swap(send):
                update(inbox)
            if is_timed:
                self._end_timed_step()
            inbox.step += 1
            if self._now > watch.deadline:
                break
        self.computing += perf_counter() - began - (self.waiting + self.stalled - idle)

    def _timed_wait(self, *requests: Any) -> None:
        self._posted = perf_counter()
        self.group.watch.wait(*requests)
        self._now = perf_counter()
        self.waiting += self._now - self._posted

    def _end_timed_step(self) -> None:
        if self.ages:
            self.ages.made(self.exchange.last_made(), self._posted - self._began)
            self.ages.used(self.exchange.last_used(), self._now - self._began)
        if self.pace:
            began = self._now
            length = self.pace.of(self.step)
            while (now := perf_counter()) < min(began + length, self.group.watch.deadline):
                sleep(min(began + length - now, _LONGEST_NAP))
            self.stalled += max(min(length, now - began) - self.pace.usual, 0.0)
            self._now = now
