"""Evidence on a problem with shared names: residuals, and certificates that it has no answer.

Each local step gives a point and a subgradient of the agent's term there. The points are optimal
if, for each name, the holders agree and their subgradients add up to 0. No rule of a method enters.
"""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, coarse, largest
from mpi_agents.core.errors import abridged
from mpi_agents.formulations import verdicts
from mpi_agents.formulations.consensus_evidence import FAR, HORIZON, far_slope
from mpi_agents.formulations.verdicts import Drift, Residuals, Verdict
from mpi_agents.local.reductions import CountingReducer
from mpi_agents.local.scaling import Scaling
from mpi_agents.local.shared_steps import SharedStep, shared_step
from mpi_agents.local.steps import Work
from mpi_agents.model.sets import ConvexSet
from mpi_agents.model.sharing import IndexedProblem
from mpi_agents.network.group import Group
from mpi_agents.network.holders import Holders
from mpi_agents.numerics.units import SLACK, cleaned, reach_of

NOISE = 1e-11  # of a state at rest, over its size
_FAINT = 1e-2  # of its expected length; no entry is held to a smaller size
_OUTSIDE = 1e3  # lengths from a set, so that a projection's normal has the wanted direction
_REFINEMENTS = 30  # of the normals, while each leaves no more than this of the doubt:
_GAIN = 0.9
_MINOR = 1e-4  # of the largest part of a normal or of a cost
_RUNNING = 100.0  # lengths that a state must have gone, before a ray is looked for
_GONE = 1e5  # the same, if the ray is only roughly known, or the cost has no slope along it
_STRAINED = 10.0  # times its cost that an agent's subgradient must be, before the same is done
_CLAIMS = {"infeasible": verdicts.own_set_empty, "unbounded": verdicts.own_ray}


class Evidence:
    """The step is read at once, since an asynchronous agent steps on during each reduction."""

    def __init__(
        self,
        step: SharedStep,
        scaling: Scaling,
        holders: Holders,
        group: Group,
        counter: CountingReducer,
    ) -> None:
        self._step = step
        self._problem = step.problem
        self._scaling = scaling
        self._holders = holders
        self._group = group
        self._counter = counter
        self._x = step.x
        self._z = step.z
        self._slope = step.slope
        self._lengths = step.sizes.lengths

    def sizes(self) -> tuple[Array, float, float]:
        """What errors in x are relative to; and the least and most that lengths are borne out."""
        mine = reach_of(self._z, self._lengths), largest(self._x), largest(self._z / self._lengths)
        reach, whole, growth = self._counter.max(coarse(mine)).tolist()
        expected = reach * self._scaling.lengths
        sizes = np.maximum(np.abs(self._x), np.clip(whole, _FAINT * expected, expected))
        return sizes, reach, growth

    def residuals(self, tol: float) -> Residuals:
        """The summed subgradient is held against its own parts, and against the faintest agent's
        cost: along a face that a vast agent presses on, that one may decide."""
        error, unit = self._step.accuracy_reached(tol)
        sizes, reach, _ = self.sizes()
        numbers = self._problem.coefficients
        usual = numbers.cost_over(np.maximum(reach * self._lengths, np.abs(self._z)), quantile=0)
        cost = max(usual, numbers.cost_at(self._z))
        (total, magnitude), (top, minus_bottom) = self._holders.sum_and_max(
            [self._slope, np.abs(self._slope)], [self._x, -self._x], self._counter
        )
        mine = [largest((top + minus_bottom) / sizes), error, error * unit, cost, -cost or -np.inf]
        mine.append(max(usual, _MINOR * cost))
        spread, error, blur, costliest, minus_least, usual = self._counter.max(coarse(mine))
        if not costliest:
            costliest = minus_least = usual = self._step.sizes.cost
        faintest = 100 * tol * abs(minus_least)
        imbalances = np.abs(total) * sizes
        ratios = imbalances / np.minimum(10 * tol * (magnitude * sizes + usual), faintest)
        worst, beyond_noise = self._counter.max([largest(ratios), largest(imbalances) / costliest])
        imbalance = worst + blur / faintest
        faulty = self.names_where(ratios >= worst / 2) if imbalance > 1 else ()
        return Residuals(
            disagreement=spread / tol,
            imbalance=imbalance,
            distance=error / tol,
            is_rounding=False,
            apart_beyond_noise=spread > tol + 10 * NOISE,
            slack=tol * sizes,
            unbalanced=faulty,
            unresolved=faulty if beyond_noise <= 100 * NOISE else (),
        )

    def names_where(self, is_marked: Array) -> tuple[str, ...]:
        """Of all agents, though only a few from each."""
        mine = [name for name, span in self._problem.spans.items() if is_marked[span].any()]
        return tuple(sorted({name for names in self._group.collect(mine[:12]) for name in names}))

    def certificate(self, drift: Drift) -> Verdict | None:
        sizes, _, growth = self.sizes()
        if names := self._held_apart(drift.dual, sizes):
            return verdicts.cannot_agree(names)
        return self._endless(drift.decision, growth) if growth > _RUNNING else None

    def _held_apart(self, rise: Array, sizes: Array) -> tuple[str, ...]:
        """The names at fault, if the way that the subgradients rise proves that no x suits all.

        Each agent finds a normal n_i of its constraints at a point p_i. A common x would have
        Σ n_iᵀ(x − p_i) ≤ 0, so for any c, Σ n_iᵀ(c − p_i) ≤ (Σ n_i)ᵀ(c − x). The normals
        are refined by projecting them in turn on those that cancel, and on the agents' own.
        """
        counter = self._counter
        holders = self._holders
        M = self._step.sizes.cost / self._scaling.lengths**2
        strain = largest(self._slope * sizes) / self._step.sizes.cost
        strongest, strain = counter.max([largest(rise / M / sizes), strain])
        if not (0 < strongest < np.inf and strain > _STRAINED):
            return ()
        free = shared_step(self._problem.without_cost(), Work(), self._step.sizes)
        free.set_weight(M)
        normal = _OUTSIDE / strongest * rise
        most = np.inf
        for _ in range(_REFINEMENTS):
            (total,), (peak,) = holders.sum_and_max(normal, np.abs(normal * sizes), counter)
            is_used = peak > _MINOR * counter.max([largest(peak)])[0]
            free.settle(self._x, is_used * (total / holders.counts - normal))
            error, unit = free.accuracy_reached(NOISE)
            normal = free.slope
            (total, middle), _ = holders.sum_and_max([normal, free.x / holders.counts], (), counter)
            doubt = HORIZON * (np.abs(total) @ (sizes / holders.counts) + error * unit)
            margin, doubt = counter.sum([normal @ (middle - free.x), doubt])
            if margin > doubt:
                return self.names_where(is_used)
            if not (margin > 0 and doubt < most):
                break
            most = _GAIN * doubt
        return ()

    def _endless(self, move: Array, growth: float) -> Verdict | None:
        """Whether all agents move along one ray that nothing stops, and the cost keeps falling."""
        problem = self._problem
        counter = self._counter
        longest = float(counter.max([largest(move / self._lengths)])[0])
        if not 1 < longest < np.inf:
            return None
        # Rows that meet at a small angle would have stopped a run that has come this far.
        share = 100 * SLACK if growth > _GONE else SLACK
        slack = share * longest
        least, greatest = self._holders.ranges(move[problem.places], counter)
        is_common = (greatest - least <= slack * self._scaling.lengths).all()
        may_be_ray = is_common and not self._step.failures
        mine = _slope_along(self._step, move, slack * self._lengths) if may_be_ray else (np.inf, 0)
        gain = problem.cost(self._z - move) - problem.cost(self._z)
        slope, size, gain = counter.sum([*mine, gain])
        if not slope <= share * size:
            return None
        names = self.names_where(
            np.abs(move[problem.places]) > longest / 100 * self._scaling.lengths
        )
        # A logarithm falls for ever with no slope. But an idle private variable may also drift.
        falls = slope < -10 * share * size or (names and gain > 0 and growth > _GONE)
        return verdicts.endless_fall(names) if falls else None


def _slope_along(step: SharedStep, move: Array, slack: Array) -> tuple[float, float]:
    """Of the agent's cost, far out along a ray, and its size; infinite if the ray is stopped."""
    problem: Any = step.problem
    if not isinstance(problem, IndexedProblem):
        return problem.program.slope_along(move, slack)  # type: ignore[no-any-return]
    direction, slack = cleaned(move, slack)
    if not direction.any():
        return 0.0, 0.0
    far = step.z + FAR * direction
    slopes = [far_slope(term, direction, far) for term in problem.own.objective.parts]
    slope, size, _, curves = np.sum([[0.0] * 4, *slopes], axis=0).tolist()
    is_stopped = any(_stops(part, direction, slack) for part in problem.own.constraint.parts)
    return (np.inf, 0.0) if curves or is_stopped else (slope, size)


def _stops(part: ConvexSet, direction: Array, slack: Array) -> bool:
    for A, _, are_equations in part.given_rows():  # a projection would mix the entries' units
        rises = A.times(direction)
        return bool(((np.abs(rises) if are_equations else rises) > A.sizes().times(slack)).any())
    outside = np.abs(part.excess(FAR * direction))
    return bool((outside > FAR * slack + np.abs(part.excess(0 * direction))).any())


def own_fault(step: SharedStep, group: Group) -> Verdict | None:
    """If a first step has proved that an agent's own problem has no answer."""
    claims = group.collect(step.claim or None)
    for claim, verdict in _CLAIMS.items():
        if claim in claims:
            return verdict(abridged(rank for rank, own in enumerate(claims) if own == claim))
    return None


def fault_of(step: SharedStep, rank: int) -> Verdict | None:
    """What one agent can tell by itself, if its last step has found no point."""
    if np.isfinite(step.slope).all():
        return None
    return _CLAIMS.get(step.claim, verdicts.local_failure)(str(rank))


def failure(has_failed: bool, group: Group) -> Verdict | None:
    ranks = [rank for rank, own in enumerate(group.collect(has_failed or None)) if own]
    return verdicts.local_failure(abridged(ranks)) if ranks else None
