"""Decide when a run is over. These tests only observe: nothing here feeds an update."""

import math
from collections.abc import Callable

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.state import Stateful
from mpi_agents.formulations import verdicts
from mpi_agents.formulations.consensus_evidence import Residuals, Tolerances, primal_residuals
from mpi_agents.formulations.verdicts import Verdict
from mpi_agents.graphs.reductions import CountingReducer, SetupCost
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.model.coupling import DualProblem
from mpi_agents.network.group import Group

# Steps between looks. One costs about ten small steps, so look seldom while the end is far off.
_SHORTEST = 12
_LONGEST = 200
_LONGEST_IF_DEAR = 50
_DEAR = 1_000_000  # with more entries than this, a look costs one step
_FIRST = 20  # times the steps in which news crosses the graph
_HASTE = 0.9  # the next look comes after this part of the steps that seem to be left
_GLIMPSE = 10  # steps before a look over which motion is taken; more in a long run
_NEAR = 10  # times the tolerance; with more error than this left, nothing is examined
_STILL = 1e-3  # of the tolerance: motion below it is taken for noise
_STILL_LOOKS = 15  # after so many looks at states that do not move, the run has stalled
_NOISY_ROWS = 1e4  # times what passes; rounding in the prices keeps rows no further from being met
_PATIENCE = 1500  # steps before looking for evidence that there is no answer
_PATIENCE_WITH_PRICES = 100  # there it costs a few steps, and not hundreds of projections


class StoppingTest(Stateful):
    """`converged` needs the states to rest, the agents to agree, and the residual to vanish.

    Motions are in units of the error that the tolerance allows.
    """

    saved = (
        *("due", "look_at", "span", "mark", "last_look", "motion"),
        *("still_looks", "nearest", "doubt_at", "growth", "pull_mark", "decision_mark", "spent"),
    )

    def __init__(self, method: Algorithm, group: Group, tol: float) -> None:
        self._method = method
        self._group = CountingReducer(group)
        self._tol = tol
        self._problem = method.agent.problem
        self._scaling = method.agent.scaling
        self._is_dear = self._scaling.profile.entries > _DEAR
        spectrum = method.agent.spectrum
        first = min(max(round(_FIRST * (spectrum.high / spectrum.low) ** 0.5), _SHORTEST), _LONGEST)
        self.due = self.look_at = self.span = 0  # `due` is the step of the next mark or look
        self.mark = method.x.copy()
        self.pull_mark = np.zeros_like(method.x)
        self.last_look = 0
        self.motion = 0.0
        self.nearest = math.inf
        self.still_looks = 0
        self.doubt_at = _PATIENCE
        self.growth = 1e4
        self._priced = self._problem if isinstance(self._problem, DualProblem) else None
        self.decision_mark = method.decision() if self._priced else None
        if self._priced:
            self.doubt_at = _PATIENCE_WITH_PRICES
        self._schedule(first)

    @property
    def cost(self) -> SetupCost:
        """All that the test has reduced."""
        return self._group.cost

    @property
    def spent(self) -> Array:
        return np.array(self.cost)

    @spent.setter
    def spent(self, stored: Array) -> None:
        self._group.cost = SetupCost(*stored.tolist())

    def check(self) -> Verdict | None:
        """Call this on every rank when the step count reaches `due`."""
        x = self._method.x.copy()  # in a free run, the agent steps on during each reduction
        if self.due < self.look_at:
            self.mark = x
            self.due = self.look_at
            return None
        stick = Tolerances(x, self._problem, self._scaling, self._tol)
        move = stick.view(x - self.mark)
        own = (
            largest(move / stick.allowed),
            largest(move / stick.noise),
            largest(x / self._scaling.lengths),
        )
        motion, over_noise, growth = self._group.max(own).tolist()
        if verdicts.has_blown_up(growth):
            return verdicts.blown_up(self._method)
        is_still = motion <= _STILL or over_noise <= 1
        speed = motion / self.span
        # If the error falls like exp(−rate · step), what is left of it is the speed over the rate.
        rate = self._rate(speed, is_still)
        left = speed / rate if rate else math.inf

        verdict = findings = None
        if left <= _NEAR or is_still or self._priced:  # its prices need not settle to the digit
            findings = self._examine()
            left = max(findings.disagreement, findings.imbalance, findings.distance)
            is_stuck = (
                is_still and not findings.apart_beyond_noise and not left < 0.999 * self.nearest
            )
            self.still_looks = (self.still_looks + 1) * is_stuck
            self.nearest = min(self.nearest, left)
            verdict = self._judge_at_rest(findings, is_still)
        if verdict is None and (self.due >= self.doubt_at or growth > 10 * self.growth):
            verdict = self._judge_hopeless(growth) or self._judge_rounding(findings)
        self.mark = x
        self.last_look = self.due
        self.motion = speed
        steps_left = math.log(max(left, 1.0)) / rate if rate else math.inf
        longest = _LONGEST_IF_DEAR if self._is_dear else _LONGEST
        self._schedule(min(_HASTE * steps_left, self.due // (1 if motion > 1e3 else 3), longest))
        return verdict

    def digits_done(self) -> float:
        """The part of the wanted digits that no longer change."""
        left = min(max(_GLIMPSE * self.motion, 1.0), 1 / self._tol)
        return 0.99 * (1 + math.log(left) / math.log(self._tol)) if self.last_look else 0.0

    def out_of_steps(self) -> Verdict:
        if self._scaling.doubtful:
            return self._collinear()._replace(status="max_steps")
        if "rough" in self._scaling.traits:
            cause = "a term known only by a subgradient converges slowly; give it a prox"
        else:
            cause = "raise --max-steps or loosen --tol"
            if self._priced:
                cause += "; `check` tells whether the coupling can be met"
        return Verdict("max_steps", f"not converged within the step limit: {cause}")

    def _rate(self, speed: float, is_still: bool) -> float:
        """From the fall in speed, or 0 if there is none.

        But the speed can swing while the error falls. So a run that has been found near its end
        is taken to go on at its mean rate.
        """
        if self.motion > speed > 0:
            return math.log(self.motion / speed) / (self.due - self.last_look)
        is_ending = self.nearest <= _NEAR**2 and not is_still
        return -math.log(self._tol) / self.due if is_ending else 0.0

    def _examine(self) -> Residuals:
        if not self._priced:
            return primal_residuals(self._method, self._group, self._tol)
        from mpi_agents.formulations.coupled_evidence import dual_residuals

        return dual_residuals(self._method, self._priced, self._group, self._tol)

    def _schedule(self, steps: float) -> None:
        slowness = 1 / (self._method.agent.uptime * self._method.agent.share)
        window = int(max(steps, _SHORTEST * slowness))
        # Two spans running differ in length, so that no cycle looks still in both.
        span = min(int(max(_GLIMPSE * slowness, self.last_look / 50)), window)
        self.span = span - (span == self.span)
        self.look_at = self.last_look + window
        self.due = self.look_at - self.span
        if self.due == self.last_look:
            self.due = self.look_at

    def _judge_at_rest(self, findings: Residuals, is_still: bool) -> Verdict | None:
        if findings.disagreement > 1 and findings.apart_beyond_noise:
            slack = findings.slack / self._group.size
            is_settled = self._method.has_settled(_STILL * findings.disagreement * slack)
            return self._judge_penalty(slack, is_settled)
        is_close = findings.distance <= 1 or (is_still and findings.is_rounding)
        passes = findings.disagreement <= 1 and findings.imbalance <= 1 and is_close
        if not passes and self.still_looks < _STILL_LOOKS:
            return None
        if self._scaling.doubtful:
            return self._collinear()
        if findings.unresolved:
            return verdicts.unresolved(findings.unresolved)
        if passes:
            return verdicts.CONVERGED
        if findings.imbalance > 1:
            return verdicts.stuck(findings.unbalanced)
        return verdicts.AT_ROUNDING

    def _collinear(self) -> Verdict:
        return verdicts.collinear(self._scaling.doubtful, self._scaling.shared == "full")

    def _judge_penalty(self, slack: Array, is_settled: bool = True) -> Verdict | None:
        """Given that the agents disagree by more than `slack`, blame K if it is what binds."""
        K = self._method.agent.penalty
        if K is None or self._group.max([not (is_settled and self._method.held_apart(slack))])[0]:
            return None
        return verdicts.penalty_too_low(K)

    def _judge_hopeless(self, growth: float) -> Verdict | None:
        from mpi_agents.formulations.consensus_evidence import Certificates

        method = self._method
        group = self._group
        pull = method.x if self._priced else method.pull()  # prices are the coupling's pull
        push = self.pull_mark - pull
        self.pull_mark = pull.copy()
        self.doubt_at = max(self.doubt_at, round(1.4 * self.due))
        self.growth = max(self.growth, growth)
        x = method.x.copy()
        if self._priced:
            return self._judge_decisions(self._priced, [x - self.mark, -push])
        evidence = Certificates(method.agent, x, group, min(20 + self.due // 100, 300))
        if verdict := evidence.verdict(x - self.mark, push if self.due > 2 * _PATIENCE else None):
            return verdict
        # With too low a K, agents whose sets are unbounded can run apart for ever.
        runs_apart = growth > 1e6 and evidence.spread > largest(evidence.size) / 10
        return self._judge_penalty(np.asarray(1e-6 * evidence.spread)) if runs_apart else None

    def _judge_rounding(self, findings: Residuals | None) -> Verdict | None:
        """Rounding that outweighs the tolerance may also keep the states from ever resting."""
        if self.due < _PATIENCE:
            return None
        findings = findings or self._examine()
        is_balanced = findings.imbalance <= (_NOISY_ROWS if self._priced else 1)
        if findings.unresolved and is_balanced:
            return verdicts.unresolved(findings.unresolved)
        return None

    def _judge_decisions(self, problem: DualProblem, rises: list[Array]) -> Verdict | None:
        from mpi_agents.formulations.coupled_evidence import DualCertificates

        z = self._method.decision()
        move = z - self.decision_mark
        self.decision_mark = z
        return DualCertificates(problem, self._scaling, z, self._group).verdict(rises, move)


_FEWEST_ROUNDS = 4  # rounds between looks
_LATEST = 1 / 16  # of the rounds so far. A look holds nobody up, so it need not be rare


class FreeStoppingTest(StoppingTest):
    """Its steps are the rounds of the slowest edge, so that waiting for news is never taken for
    rest. Motion is taken from one look to the next."""

    def __init__(
        self, method: Algorithm, group: Group, tol: float, on_examining: Callable[[], None]
    ) -> None:
        """`on_examining` is called at the moment whose states are examined."""
        super().__init__(method, group, tol)
        self._on_examining = on_examining

    def look(self, rounds: int) -> Verdict | None:
        """Call this on every rank, once all edges have made the rounds that are `due`."""
        self.due = self.look_at = rounds
        self.span = rounds - self.last_look
        return self.check()

    def _examine(self) -> Residuals:
        self._on_examining()
        return super()._examine()

    def _schedule(self, steps: float) -> None:
        if not self.still_looks:  # else a stall would be declared sooner than in lockstep
            steps = min(steps, _LATEST * self.last_look)
        self.due = self.look_at = self.last_look + max(int(steps), _FEWEST_ROUNDS)
