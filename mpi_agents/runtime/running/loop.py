"""What an agent's loop keeps and saves, whether it runs in lockstep or free."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from time import perf_counter, time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.model.priced import PricedProblem
from mpi_agents.network.codecs import Codec, EachVector
from mpi_agents.network.exchanges.plain import Exchange
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.meaning import Meaning
from mpi_agents.runtime.planning.options import Options
from mpi_agents.runtime.planning.pace import Pace
from mpi_agents.runtime.running.history import History
from mpi_agents.runtime.running.schedule import Schedule
from mpi_agents.runtime.stopping.rule import StoppingTest
from mpi_agents.runtime.stopping.verdicts import Verdict

if TYPE_CHECKING:
    from mpi_agents.runtime.results.checkpoints import Checkpoints
    from mpi_agents.runtime.results.order import Order

Progress = Callable[[int, float], None]


class Answer(NamedTuple):
    estimate: Array
    decision: Array | None  # of a coupled problem


class Chore(NamedTuple):
    """Something done between steps."""

    due: Callable[[int], int]  # the first step after this one at which it is
    do: Callable[[], Verdict | None]
    is_saving: bool = False  # then all ranks do it together, and not once the run is over


def every(steps: int, do: Callable[[], None], is_saving: bool = False) -> Chore:
    return Chore(lambda step: step - step % steps + steps, do, is_saving)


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
        self.method, self.exchange, self.group, self.schedule = method, exchange, group, schedule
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
        self.priced = problem if isinstance(problem, PricedProblem) else None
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
            from mpi_agents.runtime.running.ages import Ages

            self.ages = Ages(method.agent.neighbors)

    @property
    def step(self) -> int:
        """The run's count, which is the same on all ranks."""
        return self.exchange.step

    @property
    def own_steps(self) -> int:
        return self.exchange.step - self.exchange.slept

    @abstractmethod
    def run(self, place: int, extras: list[Chore], progress: Progress) -> Verdict:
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
        x, predictor = np.array(self.method.estimate()), self.method.agent.problem.predictor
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
        (x, z), priced = answer, self.priced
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
    from mpi_agents.runtime.results.own_state import OwnState

    parts: dict[str, Stateful] = {}
    if not type(method).__module__.startswith("mpi_agents.methods."):
        parts["method."] = OwnState(method)
    scratch = "wire", "rows", "step", "seed", "senders", "vector"
    for k, part in enumerate(codec.parts if isinstance(codec, EachVector) else [codec]):
        if type(part).__module__ != Codec.__module__:
            parts[f"codec{k or ''}."] = OwnState(part, scratch)
    return parts
