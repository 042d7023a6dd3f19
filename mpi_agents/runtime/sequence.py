"""One solve after another: what is kept of the last, and when the agents start afresh."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.errors import InputError, located
from mpi_agents.core.parameters import Needs
from mpi_agents.formulations import Formulation
from mpi_agents.formulations.verdicts import CONVERGED
from mpi_agents.local.constants import ASTRAY, MOVED, REST, STEEPER, STRAINED
from mpi_agents.local.forecasts import Horizon
from mpi_agents.local.reductions import BlurringReducer, SetupCost
from mpi_agents.local.scaling import Scaling
from mpi_agents.local.steps import Iterate
from mpi_agents.model.problem import LocalProblem
from mpi_agents.runtime.crossings import Crossings, Turn
from mpi_agents.runtime.loop import Loop
from mpi_agents.runtime.options import Run
from mpi_agents.runtime.runner import Runner, limit_of

Changes = Mapping[str, Any]  # the arguments of `update`
_FAILED = "no_consensus", "diverged", "stalled"


class Sequence:
    """It readies the runner's kept loop for each solve."""

    def __init__(self, runner: Runner) -> None:
        assert runner.kept is not None
        self.runner = runner
        self.sample = 0  # it numbers the solves
        self.budgeted_steps = 0  # of all solves within a budget
        self._earlier_steps = 0  # of the loops before this one
        self._horizon = Horizon(runner.problem.horizons(), len(runner.problem.start))
        self._adopt(runner.kept)

    def _adopt(self, loop: Loop) -> None:
        self.loop = self.runner.kept = loop
        self.start = "cold"  # how the last solve began
        self.is_unchecked = False  # it was within a budget, so each agent knows only its own part
        self.has_changed = False  # this agent's problem has, within a budget since the last check
        self._set_up_for = self.runner.problem
        self._sizes: Array | None = None  # of that problem, once another has been held to them
        self._first_scaling = loop.agent.scaling
        self._fresh_at = 0  # the step at which the edges last began again
        self._rate = 0.0  # at which the error fell, when it was last watched
        self._follows_drift = False
        self.crossings = None
        if edges := loop.agent.edges:
            self.crossings = Crossings(loop.method, edges, loop.exchange, self._horizon)
            loop.connect(self.crossings.update)

    def position(self) -> list[int]:
        return [self.sample, self.budgeted_steps]

    def go_on(self, form: Formulation, turn: Turn, is_new: bool) -> None:
        """Bring the method to the next solve, with no message."""
        loop = self.loop
        method = loop.method
        agent = loop.agent
        self.start = "warm" if loop.verdict else "cold"
        loop.begin_again()
        if turn.shift and agent.problem.is_changed:
            turn = turn._replace(shift=0)  # in another basis, x has no horizon
        if form is not agent.formulation:
            method._go_on_to(form)
        has_moved = self._cross(self.crossings, turn, is_new) if self.crossings else False
        # Of state that lost messages leave out of step, only `Edges` can shift in the same round.
        if turn.shift and (agent.edges or not (agent.is_stale and Needs.PAIRS in method.needs)):
            method.shift(self._horizon.moved_by(turn.shift))
        if is_new or turn.shift or has_moved:
            method.begin_again()

    def _cross(self, crossings: Crossings, turn: Turn, is_new: bool) -> bool:
        """Say whether the edges have moved."""
        loop = self.loop
        # Else σ would come to rest for good, though the problem goes on changing.
        if turn.is_fresh or loop.first_step > self._fresh_at + REST // 2:
            turn = turn._replace(is_fresh=True)
            self._fresh_at = loop.first_step
        has_moved = crossings.begin(turn, is_new)
        if crossings.knows_of_drift and not self._follows_drift:
            self._follows_drift = True
            loop.method._go_on_to(loop.agent.formulation, follows_drift=True)
        return has_moved

    # Before a solve with a stopping test. All this is collective.

    @np.errstate(all="ignore")
    def prepare(self, run: Run, shift: int, changes: Changes) -> None:
        """Leave the runner with a loop that is ready for this run."""
        loop = self.loop
        group = loop.group
        is_first = loop.verdict is None
        ending = None if self.is_unchecked else loop.verdict
        with group.together(), located(f"agent {group.rank}"):
            problem = self.runner.problem.updated(**changes)
        reducer = BlurringReducer(group, run.options.exact_setup)
        is_new = bool(reducer.max([self.has_changed or self._differs(problem)])[0])
        form: Formulation | None = loop.agent.formulation
        loop.setup = loop.setup if is_first else SetupCost()
        if (ending and ending.status in _FAILED) or (is_first and is_new):
            self._set_up(problem, run)
            form = None
        elif is_new:
            form = self._next_formulation(problem, run, reducer)
        if form is None:
            self._restart(run)
            return

        is_answered = ending == CONVERGED and loop.run.options.tol <= run.options.tol
        self.runner.problem = problem
        self.is_unchecked = self.has_changed = False
        self._rate = loop.test.rate if loop.test else self._rate
        loop.run = loop.run._replace(options=run.options)
        loop.agent.limit = limit_of(loop.method, run.options, loop.agent.sampling)
        if is_new:
            loop.agent.first_step = loop.exchange.step
        follows_answer = is_new and ending == CONVERGED
        is_set_up = is_new and loop.setup != SetupCost()
        self.go_on(form, Turn(self.sample, shift, is_new, follows_answer, 0, is_set_up), is_new)
        if is_new:
            form.foregone = form.foregone or form.known_fault(self._iterate())
        loop.observe()
        if loop.test and not is_first:
            loop.test.follow(self._rate, reducer.cost, is_answered and not (is_new or shift))
        loop.control_bytes = group.control_bytes

    def _differs(self, problem: LocalProblem) -> bool:
        last = self.runner.problem
        if problem.users_parts:
            return problem is not last or self.loop.verdict is not None
        return problem is not last and problem.fingerprint() != last.fingerprint()

    def _next_formulation(
        self, problem: LocalProblem, run: Run, reducer: BlurringReducer
    ) -> Formulation | None:
        """The one to go on with, or None to start afresh."""
        agent = self.loop.agent
        form = agent.formulation
        if self._sizes is None:
            self._sizes = form.sizes_of(self._set_up_for)
        try:
            low, high = form.spectrum_of(problem)
            has_moved = not _is_within(form.sizes_of(problem), self._sizes, MOVED)
            has_moved |= problem.kinds != self._set_up_for.kinds
        except InputError:  # it does not suit the basis
            low = high = 0.0
            has_moved = True
        (convexity,), (smoothness, has_moved, is_strained) = reducer.sum_and_max(
            [reducer.bound(low, is_upper=False) / reducer.size],
            [reducer.bound(high, is_upper=True), has_moved, self._is_strained(run)],
        )
        is_unstable = smoothness > STEEPER * self._first_scaling.smoothness and not agent.minimises
        if not (has_moved or is_strained or is_unstable):
            form = form.with_problem(problem)
            form.scaling = form.scaling._replace(convexity=float(convexity))
            return form

        new = self._set_up(problem, run)
        is_alike = _is_alike(new.scaling, self._first_scaling)
        is_alike &= new.solvers(agent.graph, agent.codec.lossy) == agent.solvers
        is_alike &= agent.minimises and not (new.problem.is_changed or form.problem.is_changed)
        if is_strained or reducer.max([not is_alike])[0]:
            return None
        self._set_up_for = problem
        self._sizes = None
        self.loop.meaning = self.runner.meaning
        self.loop.setup = new.scaling.cost
        return new

    def _is_strained(self, run: Run) -> bool:
        """An unfinished solve may have had no answer. Its state would take long to come back."""
        loop = self.loop
        agent = loop.agent
        if loop.verdict == CONVERGED:
            return False
        if not agent.formulation.strain(self._iterate()) <= STRAINED * loop.group.size:
            return True
        # Solves that are all cut short must build on each other, however far apart the agents are.
        may_finish = run.options.steps is None and run.options.max_steps > 10 * loop.step + 100
        gaps = agent.carried * (loop.method.x - agent.edges.u) if agent.edges else np.empty(0)
        return may_finish and gaps.size > 0 and largest(gaps / agent.scaling.lengths) > ASTRAY

    def _iterate(self) -> Iterate:
        return self.loop.agent.iterate(self.loop.method.x, self.loop.method.decision)

    def _set_up(self, problem: LocalProblem, run: Run) -> Formulation:
        """If the method cannot take it, the problem before it stays."""
        runner = self.runner
        last = runner.problem
        try:
            runner.go_on_to(problem)
            [*runner.review([run])]
        except InputError:
            runner.go_on_to(last)
            raise
        return runner.formulation(self.loop.method, self.loop.run)

    def _restart(self, run: Run) -> None:
        last = self.loop
        self._earlier_steps += last.exchange.step
        loop = self.runner.new_loop(run, after=self._earlier_steps)
        last.exchange.close()
        self._adopt(loop)


def _is_within(sizes: Array, others: Array, factor: float) -> bool:
    return bool(((sizes <= factor * others) & (others <= factor * sizes)).all())


def _is_alike(scaling: Scaling, other: Scaling) -> bool:
    lengths = scaling.lengths, other.lengths
    weights = scaling.preconditioner.diagonal, other.preconditioner.diagonal
    is_as_full = scaling.preconditioner.is_full == other.preconditioner.is_full
    return is_as_full and _is_within(*lengths, MOVED) and _is_within(*weights, MOVED)
