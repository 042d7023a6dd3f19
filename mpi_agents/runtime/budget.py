"""Solves of a set number of steps, which make no collective."""

import warnings
from math import inf, nan
from typing import Any

import numpy as np

from mpi_agents.core.arrays import largest
from mpi_agents.core.errors import InputError
from mpi_agents.core.parameters import Needs
from mpi_agents.core.result import Result, Traffic, WorkDone
from mpi_agents.formulations.verdicts import Verdict
from mpi_agents.local.constants import JUMP, SHORT_BUDGET
from mpi_agents.network.notes import Notes
from mpi_agents.runtime.crossings import Turn
from mpi_agents.runtime.measurement import described
from mpi_agents.runtime.runner import objection_to
from mpi_agents.runtime.sequence import Changes, Sequence
from mpi_agents.runtime.stopping import blown_up

# No agent knows when another's problem has changed. So after this many steps, a step size that
# shrinks starts anew.
_LONGEST_SCHEDULE = 250
_OF_TERMS = Needs.PROXES | Needs.SMOOTHNESS | Needs.NO_SETS
_NOT_KNOWN = "objective", "disagreement", "violation", "status", "steps", "x", "seconds", "traffic"
_COMPLETED = Verdict("completed")


class Budgets:
    """One agent's run of such solves, since the last one with a stopping test."""

    def __init__(self, sequence: Sequence, notes: Notes) -> None:
        self._sequence = sequence
        self._notes = notes
        self._runner = sequence.runner
        self._loop = loop = sequence.loop
        self._before = self._runner.problem  # of the last solve
        self._refusals: dict[int, str] = {}  # by solve
        self._told = sequence.sample  # the last solve whose refusals are out of date
        self._is_choosy = loop.method.needs & _OF_TERMS and not loop.run.options.ignore_assumptions
        self._length = loop.agent.scaling.length
        self._reach = max(largest(loop.method.x), self._length)
        self._cost_scale = self._before.cost_scale()
        blank: Any = dict.fromkeys(_NOT_KNOWN, nan)
        self._fields = vars(Result(**described(loop), **blank, scale=loop.agent.scaling.shortest))

    @np.errstate(all="ignore")
    def solve(self, steps: int, shift: int, changes: Changes) -> dict[str, Any]:
        """Give the fields of its result. Then ask for its `refusal`."""
        sequence = self._sequence
        loop = self._loop
        sequence.sample += 1
        sequence.budgeted_steps += steps
        sequence.is_unchecked = True
        loop.group.control_bytes = 0
        self._before = self._runner.problem
        form = loop.agent.formulation
        try:
            if (problem := self._before.updated(**changes)) is not self._before:
                if self._is_choosy and (
                    fault := objection_to(loop.run, form, form.traits_of(problem))
                ):
                    raise InputError(fault)
                form = form.with_problem(problem)
                self._runner.problem = problem
        except InputError as error:
            text = self._refusals[sequence.sample] = f"agent {loop.group.rank}: {error}"
            self._notes.refuse(sequence.sample, text)
        is_new = form is not loop.agent.formulation
        sequence.has_changed |= is_new
        if loop.exchange.step >= loop.agent.first_step + _LONGEST_SCHEDULE:
            loop.agent.first_step = loop.exchange.step
        short_budget = steps if steps <= SHORT_BUDGET else 0
        sequence.go_on(form, Turn(sequence.sample, shift, False, False, short_budget), is_new)
        self._notice_jumps(is_new)
        loop.take(steps, self._runner.callbacks(loop))
        return self._own_fields()

    def refusal(self) -> str | None:
        """Why some agent's update was refused, once that is known here.

        The solve has taken all its steps even so, since agents that are far off cannot have heard.
        """
        sequence = self._sequence
        for sample, text in self._notes.refusals():
            if sample > self._told:
                self._refusals.setdefault(sample, text)
        if not (due := sorted(sample for sample in self._refusals if sample <= sequence.sample)):
            return None
        texts = [*map(self._refusals.pop, due)]
        self._told = due[-1]
        if due[-1] == sequence.sample and self._runner.problem is not self._before:
            self._runner.problem = self._before
            self._cost_scale = self._before.cost_scale()
            method = self._loop.method
            method._go_on_to(method.agent.formulation.with_problem(self._before))
            method.begin_again()
        return texts[0]

    def _notice_jumps(self, is_new: bool) -> None:
        """In this agent's costs or its x, since the last solve. Only its edges hear of them."""
        loop = self._loop
        cost = 1.0
        if is_new:
            last = self._cost_scale
            self._cost_scale = self._runner.problem.cost_scale()
            cost = self._cost_scale / last if last and self._cost_scale else 1.0
        last = self._reach
        self._reach = max(largest(loop.method.x), self._length)
        if 1 / JUMP < cost < JUMP:
            if not JUMP * last < self._reach < inf:
                return
            cost = 1.0
        self._sequence.start = "jumped"
        crossings = self._sequence.crossings
        if crossings and crossings.adapts:
            crossings.jumped(cost)
        elif cost != 1 and loop.agent.is_automatic:
            warnings.warn(
                f"the costs have changed by a factor of {cost:.0e}, but {loop.run.choice.name} "
                "keeps the step size of its set-up. Solve once without steps, to set up anew",
                stacklevel=6,
            )

    def _own_fields(self) -> dict[str, Any]:
        loop = self._loop
        agent = loop.agent
        method = loop.method
        ledger = loop.exchange.ledger
        work = agent.work
        group = loop.group
        loop.verdict = blown_up(method, largest(method.x) / self._length) or _COMPLETED
        sent, payload, lost = ledger.totals()
        rounds = loop.step - loop.exchange.silences.count() if agent.neighbors else 0
        extras = ledger.ack_bytes, ledger.resent_bytes
        iterate = agent.iterate(method.x, method.decision)
        return {
            **self._fields,
            "status": loop.verdict.status,
            "reason": loop.verdict.reason,
            "steps": loop.step,
            "seconds": loop.seconds,
            "traffic": Traffic(sent, payload, group.control_bytes, lost, 0, 0, *extras, rounds),
            "work": WorkDone(work.gradients, work.proxes, work.data_passes),
            **agent.formulation.own_fields(loop.answer(), iterate, group.rank, group.size),
        }
