"""Decide when a run is over. These tests only observe: nothing here feeds an update."""

import math
from collections.abc import Callable

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.state import Stateful, keys
from mpi_agents.formulations import verdicts
from mpi_agents.formulations.verdicts import Drift, Residuals, Verdict
from mpi_agents.local.reductions import CountingReducer, SetupCost
from mpi_agents.local.steps import Iterate
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.network.group import Group

# Steps between checks. One costs about ten small steps, so check seldom while the end is far off.
_SHORTEST, _LONGEST = 12, 200
_LONGEST_IF_LARGE, _LARGE = 50, 1_000_000  # with more entries than this, a check costs one step
_COSTLY_SHORTEST, _COSTLY_LONGEST = 3, 20  # where a step is a call of a solver
_FIRST = 20  # times the steps in which news crosses the graph
_SOONEST = 2  # the step of the first check after a warm start
_HASTE = 0.75  # the next check comes after this part of the steps that seem to be left
_SPAN = 10  # steps before a check over which motion is taken; more in a long run
_NEAR = 10  # times the tolerance; with more error than this left, no residuals are taken
_STILL = 1e-3  # of the tolerance: motion below it is taken for noise
_STILL_CHECKS = 15  # after so many checks of states that do not move, the run has stalled
_PATIENCE = 1500  # steps before rounding may be blamed for states that never rest
_BLOWN_UP = 1e45  # times the problem's length: far beyond any bound that stands for none
_NOISY = 30  # times the noise; agents that move or differ by more are not yet at its floor
_TRANSIENT = 30  # spans, before which a noisy run is not taken to be at its floor
_WANDER = 3  # times a check's motion; a state that gets no further in half a run only wanders
_FEWEST_ROUNDS = 4  # between asynchronous checks
_LATEST = 1 / 16  # of the rounds so far. Such a check holds nobody up, so it need not be rare


class StoppingTest(Stateful):
    """`converged` needs the states to rest, the agents to agree, and the residuals to vanish.

    Motions are in units of the error that the tolerance allows.
    """

    saved = keys(
        due="due",
        check_at="check_at",
        span="span",
        last_check="last_check",
        motion="motion",
        still_checks="still_checks",
        nearest="nearest",
        certify_at="certify_at",
        growth="growth",
        mark="mark",
        dual_mark="dual_mark",
        decision_mark="decision_mark",
        spent="spent",
    )

    def __init__(self, method: Algorithm, group: Group, tol: float) -> None:
        self._method = method
        self._agent = method.agent
        self._form = method.agent.formulation
        self._group = CountingReducer(group)
        self._tol = tol
        self.due = self.check_at = self.span = 0  # `due` is the step of the next mark or check
        self.last_check = self.still_checks = 0
        self.motion = 0.0
        self.nearest = math.inf  # the least residual so far
        self.certify_at = self._form.first_certificate
        self.growth = 1e4  # of x over its length, at the last search for a certificate
        self.mark = method.x.copy()
        self.dual_mark = np.zeros_like(method.x)
        self.decision_mark = self._form.watched(self._iterate())[1]
        self.anchor = self.mark  # x at about half of the run so far
        self.anchored_at = 0
        if self._agent.noise:
            self.saved = self.saved | keys(anchor="anchor", anchored_at="anchored_at")
        first = min(max(round(_FIRST * self._agent.spectrum.crossing), _SHORTEST), _LONGEST)
        self._first = _COSTLY_LONGEST if self._form.steps_are_costly else first
        self._schedule(self._first)
        self.foregone: Verdict | None = None
        self.rate = 0.0  # at which the error last fell
        self._is_warm = False

    def follow(self, rate: float, spent: SetupCost, is_answered: bool) -> None:
        """The run goes on from an earlier one, which had this rate. So it may end at once.

        If it `is_answered`, that one has converged on the very same problem.
        """
        self.foregone = verdicts.CONVERGED if is_answered else None
        self._group.cost = spent
        self.rate = rate
        self._is_warm = True
        self.due = self.check_at = self.span = round(_SOONEST * self._slowness)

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
        x = self._method.x.copy()  # an asynchronous agent steps on during each reduction
        if self.due < self.check_at:
            self.mark = x
            self.due = self.check_at
            return None
        scaling = self._agent.scaling
        iterate = self._agent.iterate(x, self._method.decision)
        motion, over_noise, growth = self._form.motions(
            iterate, x - self.mark, self._group, self._tol
        )
        if verdict := blown_up(self._method, growth):
            return verdict

        # If the error falls like exp(−rate · step), what is left of it is the speed over the rate.
        is_still = motion <= _STILL or over_noise <= 1
        speed = motion / self.span
        rate = self._rate(speed, is_still)
        self.rate = rate or self.rate
        left = speed / rate if rate else math.inf
        residuals = None
        is_near = left <= _NEAR or is_still or not self._form.needs_rest
        if is_near and self._has_evidence(iterate):
            residuals = self._residuals()
            left = max(residuals.disagreement, residuals.imbalance, residuals.distance)
            is_no_better = not (residuals.apart_beyond_noise or left < 0.999 * self.nearest)
            self.still_checks = self.still_checks + 1 if is_still and is_no_better else 0
            self.nearest = min(self.nearest, left)
            verdict = self._judge_at_rest(residuals, is_still)
        if verdict is None and (self.due >= self.certify_at or growth > 10 * self.growth):
            verdict = self._certificate(growth) or self._judge_rounding(residuals)
        if verdict is None and self._agent.noise and self.due >= 2 * self.anchored_at:
            verdict = self._judge_noise(x)

        is_first = not (self.last_check or rate)
        self.mark = x
        self.last_check = self.due
        self.motion = speed
        steps_left = math.log(max(left, 1.0)) / rate if rate else math.inf
        if is_first and 1 < motion < 1 / self._tol:  # at the start, all digits moved
            steps_left = self.due * math.log(motion) / -math.log(motion * self._tol)
        longest = _LONGEST_IF_LARGE if scaling.profile.entries > _LARGE else _LONGEST
        usual = max(self.due // (2 if motion > 1e3 else 8), self._first - self.due)
        self._schedule(min(_HASTE * steps_left, usual, longest))
        return verdict

    def digits_done(self) -> float:
        """The part of the wanted digits that no longer change."""
        left = min(max(_SPAN * self.motion, 1.0), 1 / self._tol)
        return 0.99 * (1 + math.log(left) / math.log(self._tol)) if self.last_check else 0.0

    def out_of_steps(self) -> Verdict:
        if self._agent.scaling.doubtful:
            return self._collinear()._replace(status="max_steps")
        cause = f"raise --max-steps, or accept less accuracy by a larger --tol{self._form.advice}"
        if self._agent.noise:
            cause = "--noise may keep the agents from the tolerance. For a set length, give --steps"
        elif "rough" in self._agent.scaling.traits:
            cause = "a term known only by a subgradient converges slowly; give it a prox"
        return Verdict("max_steps", f"not converged within the step limit: {cause}")

    def _has_evidence(self, iterate: Iterate) -> bool:
        """After a warm start, an agent that has slept still has that of the last problem."""
        is_stale = iterate.last is not None and not self._agent.work.proxes
        return not (self._is_warm and self._group.max([is_stale])[0])

    def _iterate(self) -> Iterate:
        return self._agent.iterate(self._method.x, self._method.decision)

    def _residuals(self) -> Residuals:
        return self._form.residuals(self._iterate(), self._group, self._tol)

    def _rate(self, speed: float, is_still: bool) -> float:
        """From the fall in speed, or 0 if there is none.

        But the speed can swing while the error falls. So a run that has been found near its end
        is taken to go on at its mean rate.
        """
        if not self.last_check:
            return self.rate
        if self.motion > speed > 0:
            return math.log(self.motion / speed) / (self.due - self.last_check)
        is_ending = self.nearest <= _NEAR**2 and not is_still
        return -math.log(self._tol) / self.due if is_ending else 0.0

    @property
    def _slowness(self) -> float:
        return 1 / (self._agent.uptime * self._agent.codec.share)

    def _schedule(self, steps: float) -> None:
        slowness = self._slowness
        shortest = _SHORTEST
        if self._form.steps_are_costly:
            shortest = _COSTLY_SHORTEST
            # While σ is learned the run speeds up, so it ends sooner than its last rate says.
            steps = min(steps / 2, max(_COSTLY_LONGEST, self.last_check / 8))
        window = int(max(steps, shortest * slowness))
        span = min(int(max(_SPAN * slowness, self.last_check / 50)), window)
        # Two spans running differ in length, so that no cycle seems still in both.
        self.span = span - 1 if span == self.span else span
        self.check_at = self.last_check + window
        self.due = self.check_at if self.span == window else self.check_at - self.span

    def _judge_at_rest(self, residuals: Residuals, is_still: bool) -> Verdict | None:
        if residuals.disagreement > 1 and residuals.apart_beyond_noise:
            slack = residuals.slack / self._group.size
            return self._blame_K(slack, at_rest=_STILL * residuals.disagreement * slack)
        is_close = residuals.distance <= 1 or (is_still and residuals.is_rounding)
        passes = residuals.disagreement <= 1 and residuals.imbalance <= 1 and is_close
        # An edge of a switching graph may yet come back, and move them on.
        enough = _STILL_CHECKS + self._agent.graph.patience / _SHORTEST
        if not passes and self.still_checks < enough:
            return None
        if self._agent.scaling.doubtful:
            return self._collinear()
        if residuals.unresolved:
            return verdicts.unresolved(residuals.unresolved)
        if passes:
            return verdicts.CONVERGED
        if self._agent.noise:
            return verdicts.AT_FAINT_NOISE
        if residuals.imbalance > 1:
            return verdicts.stuck(residuals.unbalanced)
        return verdicts.AT_ROUNDING

    def _collinear(self) -> Verdict:
        scaling = self._agent.scaling
        return verdicts.collinear(scaling.doubtful, scaling.shared == "full")

    def _blame_K(self, slack: Array, at_rest: Array | None = None) -> Verdict | None:
        """Given that the agents disagree by more than `slack`, blame K if it is what binds."""
        if (K := self._agent.penalty) is None:
            return None
        edges = self._agent.edges
        is_held = edges is not None and edges.are_held_apart(self._method.x, slack, at_rest)
        return None if self._group.max([not is_held])[0] else verdicts.penalty_too_low(K)

    def _certificate(self, growth: float) -> Verdict | None:
        """Look for proof that there is no answer, in how the state has drifted."""
        iterate = self._iterate()
        dual, decision = self._form.watched(iterate)
        moves = iterate.x - self.mark, dual - self.dual_mark, decision - self.decision_mark
        self.dual_mark = dual.copy()
        self.decision_mark = decision
        rarer = 1.1 if self._form.steps_are_costly else 1.4
        self.certify_at = max(self.certify_at, round(rarer * self.due))
        self.growth = max(self.growth, growth)
        drift = Drift(self.due, growth, *moves)
        return self._form.certificate(iterate, drift, self._group, self._blame_K)

    def _judge_rounding(self, residuals: Residuals | None) -> Verdict | None:
        """Rounding that outweighs the tolerance may also keep the states from ever resting."""
        if self.due < _PATIENCE:
            return None
        residuals = residuals or self._residuals()
        if residuals.unresolved and residuals.imbalance <= self._form.noise_allowance:
            return verdicts.unresolved(residuals.unresolved)
        return None

    def _judge_noise(self, x: Array) -> Verdict | None:
        """Noisy states never rest. Each time the run has doubled, see if they still advance."""
        moves = largest(x - self.mark), largest(x - self.anchor)
        is_early = self.anchored_at < _TRANSIENT * _SPAN * self._slowness
        self.anchor = x
        self.anchored_at = self.due
        if is_early:
            return None
        residuals = self._residuals()
        apart = residuals.disagreement * largest(residuals.slack)
        lately, in_half, apart = self._group.max([*moves, apart]).tolist()
        only_wanders = lately > 0 and in_half <= _WANDER * lately
        is_within_noise = max(lately, apart) <= _NOISY * self._agent.noise
        return verdicts.at_noise_floor(lately) if only_wanders and is_within_noise else None


class AsynchronousTest(StoppingTest):
    """The same test, while the agents step on during its reductions.

    Its steps are the rounds of the slowest edge, so that waiting for news is never taken for rest.
    Motion is taken from one check to the next.
    """

    def __init__(
        self, method: Algorithm, group: Group, tol: float, on_residuals: Callable[[], None]
    ) -> None:
        """`on_residuals` is called at the moment whose residuals are taken."""
        super().__init__(method, group, tol)
        self._on_residuals = on_residuals

    def check_after(self, rounds: int) -> Verdict | None:
        """Call this on every rank, once all edges have made the rounds that are `due`."""
        self.due = self.check_at = rounds
        self.span = rounds - self.last_check
        return self.check()

    def _residuals(self) -> Residuals:
        self._on_residuals()
        return super()._residuals()

    def _schedule(self, steps: float) -> None:
        if not self.still_checks:  # else a stall would be declared sooner than in lockstep
            steps = min(steps, _LATEST * self.last_check)
        self.due = self.check_at = self.last_check + max(int(steps), _FEWEST_ROUNDS)


def blown_up(method: Algorithm, growth: float) -> Verdict | None:
    """`growth` is x's largest entry over its usual length. Only the user's choices are blamed."""
    if growth < _BLOWN_UP:
        return None
    agent = method.agent
    suspects = {
        "the step is too long": method.step_size is not None or method.step_scale != 1,
        "the codec is too coarse": agent.codec.lossy,
        "the method is outside its assumptions": agent.is_overruled,
        "the method does not suit this problem or network": agent.edges is None,
        "a function's lipschitz is too low": "given lipschitz" in agent.scaling.traits,
        "the problem has no answer, which `check` can tell": "unbounded" in agent.scaling.traits,
    }
    causes = "; or else ".join(cause for cause, is_suspect in suspects.items() if is_suspect)
    return Verdict("diverged", f"the states blew up: {causes or 'the objective has no minimiser'}")
