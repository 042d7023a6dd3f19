"""The one agent loop, which every method runs on."""

from collections.abc import Callable, Mapping
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.network.codecs import Codec
from mpi_agents.network.exchanges.plain import Exchange
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.options import Options
from mpi_agents.runtime.running.history import History
from mpi_agents.runtime.running.schedule import Schedule
from mpi_agents.runtime.stopping.rule import StoppingTest
from mpi_agents.runtime.stopping.verdicts import Verdict

if TYPE_CHECKING:
    from mpi_agents.runtime.results.checkpoints import Checkpoints

_RUN_SPAN = 1 << 40  # a position in the job is run · span + step


class Chore(NamedTuple):
    """Something done between steps."""

    due: Callable[[int], int]  # the first step after this one at which it is
    do: Callable[[], Verdict | None]
    only_if_going_on: bool = False


def every(steps: int, do: Callable[[], None], only_if_going_on: bool = False) -> Chore:
    return Chore(lambda step: step - step % steps + steps, do, only_if_going_on)


class Loop(Stateful):
    saved = ("exchange", "test", "history", "seconds", "computing", "waiting", "control")

    def __init__(
        self,
        method: Algorithm,
        exchange: Exchange,
        codec: Codec,
        group: Group,
        options: Options,
        schedule: Schedule,
    ) -> None:
        self.method, self.exchange, self.group, self.schedule = method, exchange, group, schedule
        self._parts: dict[str, Stateful] = {"method.": method}
        if options.out:
            self._parts |= _written_by_the_user(method, codec)
        self.test = None
        if method.default_steps is None and method.has_stopping_test and options.steps is None:
            self.test = StoppingTest(method, group, options.tol)
        self.history = History(len(method.x)) if options.out else None
        self.seconds = self.computing = self.waiting = 0.0
        self.control = 0  # this rank's control bytes when the last checkpoint was taken
        self._now = 0.0
        if options.out or options.time_limit or method.agent.scales.profile.entries > 10_000:
            exchange.wait = self._timed_wait  # else nobody reads the clock

    @property
    def step(self) -> int:
        return self.exchange.step

    def run(
        self, place: int, extras: list[Chore], progress: Callable[[int, float], None]
    ) -> Verdict:
        """Step until the run ends. All ranks reach each chore at the same step."""
        watch, limit, test = self.group.watch, self.schedule.limit, self.test
        watch.position = lambda: place * _RUN_SPAN + self._begun
        chores = [Chore(self.history.next_due, self.sample)] if self.history else []
        chores += [Chore(lambda _: test.due, test.check)] if test else []
        chores += extras
        self._begun = self.step
        self.group.barrier()  # the clock starts when the slowest rank is ready
        began, verdict = perf_counter() - self.seconds, None
        if self.step == 0:
            self.sample()
        while verdict is None and self.step < limit:
            if perf_counter() > watch.deadline:
                watch.agree_to_stop()
            stop = limit if watch.stop_at is None else watch.stop_at - place * _RUN_SPAN
            if self.step >= stop:
                verdict = Verdict("interrupted", f"stopped at step {self.step}")
                break
            dues = [chore.due(self.step) for chore in chores]
            self._advance(min(stop, limit, self.step + watch.adapt_pausing(self.step), *dues))
            self.seconds = perf_counter() - began
            for chore, due in zip(chores, dues, strict=True):
                if due == self.step and not (verdict and chore.only_if_going_on):
                    verdict = chore.do() or verdict
            progress(self.step, max(self.step / limit, test.digits_done() if test else 0.0))
        self.seconds = perf_counter() - began
        return verdict or (test.out_of_steps() if test else Verdict("completed"))

    def sample(self) -> None:
        if self.history:
            x, problem = self.method.estimate(), self.method.agent.problem.original
            value = problem.objective.value(x) if np.isfinite(x).all() else np.nan
            counts = [*self.exchange.ledger.totals(), *self.method.work.counts()]
            self.history.add(self.step, self.seconds, value, counts, x)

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

    def _advance(self, until: int) -> None:
        """The hot path. It returns early when the job is told to stop."""
        swap, inbox, watch = self.exchange.swap, self.exchange.inbox, self.group.watch
        send, update = self.method.send, self.method.update
        began, waited = perf_counter(), self.waiting
        while inbox.step < until:
            self._begun = inbox.step + 1  # a call to stop can come in the middle of a step
            if swap(send):
                update(inbox)
            inbox.step += 1
            if self._now > watch.deadline:
                break
        self.computing += perf_counter() - began - (self.waiting - waited)

    def _timed_wait(self, *requests: Any) -> None:
        began = perf_counter()
        self.group.watch.wait(*requests)
        self._now = perf_counter()
        self.waiting += self._now - began


def _written_by_the_user(method: Algorithm, codec: Codec) -> dict[str, Stateful]:
    """What saves each of the two, if it is not built in: it may keep more than it declares."""
    from mpi_agents.runtime.results.own_state import OwnState

    parts: dict[str, Stateful] = {}
    if not type(method).__module__.startswith("mpi_agents.methods."):
        parts["method."] = OwnState(method)
    if type(codec).__module__ != Codec.__module__:
        parts["codec."] = OwnState(codec, scratch=("wire", "rows", "step"))
    return parts
