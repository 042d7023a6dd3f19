"""One solve after another: what is kept of the last, and when the agents start afresh."""

import warnings
from collections.abc import Mapping
from math import inf, nan
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.errors import InputError, located
from mpi_agents.core.parameters import Needs
from mpi_agents.core.result import Result, Traffic, WorkDone
from mpi_agents.formulations import Formulation
from mpi_agents.formulations.verdicts import CONVERGED, Verdict
from mpi_agents.local.constants import REST, SHORT_BUDGET
from mpi_agents.local.forecasts import Horizon
from mpi_agents.local.reductions import BlurringReducer, SetupCost
from mpi_agents.local.scaling import Scaling
from mpi_agents.model.problem import LocalProblem
from mpi_agents.network.group import Group
from mpi_agents.network.notes import Notes
from mpi_agents.runtime.crossings import Crossings, Turn
from mpi_agents.runtime.loop import Loop
from mpi_agents.runtime.measurement import described
from mpi_agents.runtime.options import Run
from mpi_agents.runtime.runner import Runner, limit_of, objection_to
from mpi_agents.runtime.stopping import blown_up

_MOVED = 8.0  # the factor by which one of an agent's sizes may change before set-up is repeated
_JUMPED = 30.0  # the same for the scaling, before the state is of no more use
_STEEPER = 1.1  # the same for the smoothness, under a step size that was chosen for it
_STRAINED = 100.0  # a dual variable over its usual size, in a run that may have had no answer
_FAILED = "no_consensus", "diverged", "stalled"
_OF_TERMS = Needs.PROXES | Needs.SMOOTHNESS | Needs.NO_SETS
_UNKNOWN = "objective", "disagreement", "violation"
_OWN = "status", "steps", "x", "seconds", "traffic"
_COMPLETED = Verdict("completed")
# Within budgets, no agent knows when another's problem has changed. So after this many steps, a
# step size that shrinks starts anew.
_LONGEST_SCHEDULE = 250
_LONGEST_NOTE = 500  # letters; MPI sends so short a message without waiting for its receiver
Changes = Mapping[str, Any]  # the arguments of `update`


class Sequence:
    """It readies the runner's kept loop for each solve. `start` says how the last one began."""

    def __init__(self, runner: Runner, group: Group) -> None:
        assert runner.kept is not None
        self._runner = runner
        self._group = group
        self._notes = Notes(group)
        self._refusals: dict[int, str] = {}  # by solve
        self._sample = 0
        self._settled = 0  # the last solve of which all refusals have been told
        self._earlier_steps = 0  # of the loops before this one
        self._horizon = Horizon(runner.problem.horizons(), len(runner.problem.start))
        self._adopt(runner.kept)

    def _adopt(self, loop: Loop) -> None:
        agent = loop.agent
        self._loop = self._runner.kept = loop
        self._set_up_for = self._runner.problem
        self._sizes: Array | None = None  # of that problem
        self._first_scaling = agent.scaling
        self._fresh_at = 0  # the step at which the edges last began again
        self._rate = 0.0
        self._cost_scale = self._runner.problem.cost_scale()
        self._reach = self._length = agent.scaling.length
        self._fields: dict[str, Any] = {}
        self._follows_drift = False
        self._is_unchecked = False  # the problem may have changed within a budget
        self._is_choosy = loop.method.needs & _OF_TERMS and not loop.run.options.ignore_assumptions
        self._crossings = None
        if agent.edges:
            self._crossings = Crossings(loop.method, agent.edges, loop.exchange, self._horizon)
            loop.connect(self._crossings.update)
        self.start = "cold"

    def close(self) -> None:
        """Call this on every rank."""
        self._notes.close()

    # Before a solve with a stopping test. All this is collective.

    def prepare(self, run: Run, shift: int, changes: Changes) -> None:
        """Leave the runner with a loop that is ready for this run."""
        group = self._group
        loop = self._loop
        is_first = loop.verdict is None
        self._sample += 1
        self._settled = self._sample
        group.control_bytes = loop.control_bytes if is_first else 0
        with group.together(), located(f"agent {group.rank}"):
            problem = self._runner.problem.updated(**changes)
            is_new = self._is_new(problem)
        reducer = BlurringReducer(group, run.options.exact_setup)
        setup = loop.setup if is_first else SetupCost()
        form: Formulation | None = loop.agent.formulation
        has_failed = loop.verdict is not None and loop.verdict.status in _FAILED
        is_new = bool(reducer.max([is_new])[0]) or self._is_unchecked
        if has_failed or (is_first and is_new):
            self._take(problem, run)
            form = None
        elif is_new:
            form, setup = self._next_formulation(problem, run, reducer)
        if form is None:
            self._restart(run)
            return

        is_answered = loop.verdict == CONVERGED and loop.run.options.tol <= run.options.tol
        self._rate = loop.test.rate if loop.test else self._rate
        loop.run = loop.run._replace(options=run.options)
        loop.agent.limit = limit_of(loop.method, run.options, loop.agent.sampling)
        loop.setup = setup
        self._runner.problem = problem
        self._is_unchecked = False
        if is_new:
            loop.agent.first_step = loop.exchange.step
        follows_answer = is_new and loop.verdict == CONVERGED
        self._go_on(form, Turn(self._sample, shift, is_new, follows_answer), is_new)
        self._cost_scale = problem.cost_scale()
        loop.observe()
        if is_new:
            iterate = loop.agent.iterate(loop.method.x, loop.method.decision)
            form.foregone = form.foregone or form.known_fault(iterate)
        if loop.test and not is_first:
            loop.test.follow(self._rate)
            loop.test.spent = np.array(reducer.cost)
            loop.test.foregone = CONVERGED if is_answered and not (is_new or shift) else None
        loop.control_bytes = group.control_bytes

    def _is_new(self, problem: LocalProblem) -> bool:
        last = self._runner.problem
        if problem.users_parts:
            return problem is not last or self._loop.verdict is not None
        return problem is not last and problem.fingerprint() != last.fingerprint()

    def _next_formulation(
        self, problem: LocalProblem, run: Run, reducer: BlurringReducer
    ) -> tuple[Formulation | None, SetupCost]:
        """The one to go on with, or None to start afresh; and what its set-up has cost."""
        agent = self._loop.agent
        form = agent.formulation
        if self._sizes is None:
            self._sizes = form.sizes_of(self._set_up_for)
        try:
            low, high = form.spectrum_of(problem)
            has_moved = not _is_within(form.sizes_of(problem), self._sizes, _MOVED)
            has_moved |= problem.kinds != self._set_up_for.kinds
        except InputError:  # it does not suit the basis
            low = high = has_moved = True
        (total,), (highest, has_moved, is_strained) = reducer.sum_and_max(
            [reducer.bound(low, is_upper=False)],
            [reducer.bound(high, is_upper=True), has_moved, self._is_strained()],
        )
        is_unstable = highest > _STEEPER * self._first_scaling.smoothness and not agent.minimises
        if not (has_moved or is_strained or is_unstable):
            form = form.with_problem(problem)
            form.scaling = form.scaling._replace(convexity=float(total) / reducer.size)
            return form, SetupCost()

        new = self._take(problem, run)
        is_alike = _is_alike(new.scaling, self._first_scaling)
        is_alike &= new.solvers(agent.graph, agent.codec.lossy) == agent.solvers
        is_alike &= agent.minimises and not (new.problem.is_changed or form.problem.is_changed)
        if is_strained or reducer.max([not is_alike])[0]:
            return None, SetupCost()
        self._set_up_for = problem
        self._sizes = None
        self._loop.meaning = self._runner.meaning
        return new, new.scaling.cost

    def _is_strained(self) -> bool:
        """Where no answer exists, the state runs off, and would take long to come back."""
        loop = self._loop
        if loop.verdict == CONVERGED:
            return False
        iterate = loop.agent.iterate(loop.method.x, loop.method.decision)
        return not loop.agent.formulation.strain(iterate) <= _STRAINED * self._group.size

    def _take(self, problem: LocalProblem, run: Run) -> Formulation:
        """Set it up. If the method cannot take it, the problem before it stays."""
        runner = self._runner
        last = runner.problem
        try:
            runner.go_on_to(problem)
            [*runner.review([run])]
        except InputError:
            runner.go_on_to(last)
            raise
        return runner.formulation(self._loop.method, self._loop.run)

    def _restart(self, run: Run) -> None:
        last = self._loop
        self._earlier_steps += last.exchange.step
        loop = self._runner.new_loop(run, after=self._earlier_steps)
        last.exchange.close()
        self._adopt(loop)

    # Both kinds of solve.

    def _go_on(self, form: Formulation, turn: Turn, is_new: bool) -> None:
        loop = self._loop
        method = loop.method
        agent = loop.agent
        self.start = "warm" if loop.verdict else "cold"
        loop.begin_again()
        if turn.shift and agent.problem.is_changed:
            turn = turn._replace(shift=0)  # in another basis, x has no horizon
        if form is not agent.formulation:
            method._go_on_to(form)
        has_moved = self._cross(turn, is_new)
        if turn.shift and (agent.edges or not self._needs_lost_pairs()):
            method.shift(self._horizon.moved_by(turn.shift))
        if is_new or turn.shift or has_moved:
            method.begin_again()

    def _cross(self, turn: Turn, is_new: bool) -> bool:
        """Say whether the edges have moved."""
        loop = self._loop
        if not (self._crossings and loop.agent.edges):
            return False
        # Else σ would come to rest for good, though the problem goes on changing.
        if turn.is_fresh or loop.first_step > self._fresh_at + REST // 2:
            turn = turn._replace(is_fresh=True)
            self._fresh_at = loop.first_step
        has_moved = self._crossings.begin(turn, is_new)
        if self._crossings.knows_of_drift and not self._follows_drift:
            self._follows_drift = True
            loop.method._go_on_to(loop.agent.formulation, follows_drift=True)
        return has_moved

    def _needs_lost_pairs(self) -> bool:
        """Then only `Edges` can shift in the same round at both ends."""
        return Needs.PAIRS in self._loop.method.needs and self._loop.run.options.is_stale

    # A solve within a budget, which makes no collective.

    @np.errstate(all="ignore")
    def within(self, steps: int, shift: int, changes: Changes) -> dict[str, Any]:
        """The fields of its result. After it, ask for its `refusal`."""
        loop = self._loop
        self._sample += 1
        self._group.control_bytes = 0
        self._before = self._runner.problem
        form = loop.agent.formulation
        try:
            if (problem := self._before.updated(**changes)) is not self._before:
                self._check_needs(problem)
                form = form.with_problem(problem)
                self._runner.problem = problem
        except InputError as error:
            self._refuse(f"agent {self._group.rank}: {error}")
        is_new = form is not loop.agent.formulation
        self._is_unchecked = True
        if loop.exchange.step >= loop.agent.first_step + _LONGEST_SCHEDULE:
            loop.agent.first_step = loop.exchange.step
        budget = steps if steps <= SHORT_BUDGET else 0
        self._go_on(form, Turn(self._sample, shift, False, False, budget), is_new)
        self._tell_of_jumps(is_new)
        loop.take(steps, self._runner.callbacks(loop))
        return self._own_fields()

    def refusal(self) -> str | None:
        """Why some agent's update was refused, once that is known here.

        The solve has taken all its steps even so, since agents that are far off cannot have heard.
        """
        for sample, text in self._notes.arrived():
            if sample > self._settled:
                self._refusals.setdefault(sample, text)
        if not (due := [sample for sample in self._refusals if sample <= self._sample]):
            return None
        texts = [self._refusals.pop(sample) for sample in sorted(due)]
        self._settled = max(due)
        if self._sample in due and self._runner.problem is not self._before:
            self._runner.problem = self._before
            self._loop.method._go_on_to(self._loop.agent.formulation.with_problem(self._before))
            self._loop.method.begin_again()
            self._cost_scale = self._before.cost_scale()
        return texts[0]

    def _check_needs(self, problem: LocalProblem) -> None:
        loop = self._loop
        form = loop.agent.formulation
        if self._is_choosy and (objection := objection_to(loop.run, form, form.traits_of(problem))):
            raise InputError(objection)

    def _refuse(self, text: str) -> None:
        self._refusals[self._sample] = text
        self._notes.send([self._sample, text[:_LONGEST_NOTE]])

    def _tell_of_jumps(self, is_new: bool) -> None:
        """Of this agent's costs or its x, since the last solve. Only neighbours hear."""
        loop = self._loop
        cost = 1.0
        if is_new:
            last = self._cost_scale
            self._cost_scale = self._runner.problem.cost_scale()
            cost = self._cost_scale / last if last and self._cost_scale else 1.0
        last = self._reach
        self._reach = max(largest(loop.method.x), self._length)
        if 1 / _JUMPED < cost < _JUMPED:
            cost = 1.0
            if not (is_new or loop.agent.edges) or not _JUMPED * last < self._reach < inf:
                return
        self.start = "jumped"
        if self._crossings and loop.agent.edges and loop.agent.edges.safeguard:
            self._crossings.jumped(cost)
        elif cost != 1 and loop.agent.is_automatic:
            warnings.warn(
                f"the costs have changed by a factor of {cost:.0e}, but {loop.run.choice.name} "
                "keeps the step size of its set-up. Solve once without steps, to set up anew",
                stacklevel=5,
            )

    def _own_fields(self) -> dict[str, Any]:
        loop = self._loop
        agent = loop.agent
        method = loop.method
        ledger = loop.exchange.ledger
        work = agent.work
        group = self._group
        if not self._fields:
            blank: Any = dict.fromkeys(_UNKNOWN + _OWN, nan)
            self._fields = vars(Result(**described(loop), **blank))
        loop.verdict = blown_up(method, largest(method.x) / self._length) or _COMPLETED
        sent, payload, lost = ledger.totals()
        rounds = loop.step - loop.exchange.silences.count() if agent.neighbors else 0
        extras = ledger.ack_bytes, ledger.resent_bytes
        iterate = agent.iterate(method.x, method.decision)
        own = agent.formulation.own_fields(loop.answer(), iterate, group.rank, group.size)
        return {
            **self._fields,
            "status": loop.verdict.status,
            "reason": loop.verdict.reason,
            "steps": loop.step,
            "seconds": loop.seconds,
            "traffic": Traffic(sent, payload, group.control_bytes, lost, 0, 0, *extras, rounds),
            "work": WorkDone(work.gradients, work.proxes, work.data_passes),
            **own,
        }


def _is_within(sizes: Array, others: Array, factor: float) -> bool:
    return bool(((sizes <= factor * others) & (others <= factor * sizes)).all())


def _is_alike(scaling: Scaling, other: Scaling) -> bool:
    lengths = scaling.lengths, other.lengths
    weights = scaling.preconditioner.diagonal, other.preconditioner.diagonal
    is_as_full = scaling.preconditioner.is_full == other.preconditioner.is_full
    return is_as_full and _is_within(*lengths, _JUMPED) and _is_within(*weights, _JUMPED)
