"""The loop in which no agent waits for a slow one."""

from collections.abc import Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_agents.runtime.results.order import Order
from mpi_agents.runtime.running.free.cut import Cut
from mpi_agents.runtime.running.free.worker import Worker
from mpi_agents.runtime.running.loop import Answer, Chore, Progress
from mpi_agents.runtime.stopping.free_rule import FreeStoppingTest
from mpi_agents.runtime.stopping.verdicts import Verdict

if TYPE_CHECKING:
    from mpi_agents.runtime.results.checkpoints import Checkpoints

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
        self._early_cut: Cut | None = None

    @property
    def step(self) -> int:
        return self.fewest

    def run(self, place: int, extras: list[Chore], progress: Progress) -> Verdict:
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
        cut, self._early_cut = self._early_cut or self._cut(), None
        # Files of one name must be of one moment, though the slowest agent has not moved since.
        self.control, self.saved_at = self.group.control_bytes, max(self.step, self.saved_at + 1)
        # After an early cut, the meeting may have changed these.
        agreed = {name: np.array(getattr(self, name)) for name in ("fewest", "saved_at", "control")}
        agreed |= self.test.snapshot("test.") if self.test else {}
        checkpoints.save(self.saved_at, lambda: cut.state() | agreed)

    def _cut(self) -> Cut:
        self.exchange.cuts += 1
        return Cut(self.snapshot)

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
        watch, test, exchange = self.group.watch, self.test, self.exchange
        latest, due = perf_counter() + _MEET_AFTER, self._next_look()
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
