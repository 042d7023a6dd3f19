"""Evidence that a problem has no answer. Call this on every rank."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, largest, norm
from mpi_agents.framework.agent import Agent
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.model.terms import Logistic, SmoothTerm, Softmax, Term
from mpi_agents.model.terms.base import Scaled
from mpi_agents.numerics.matrices import Matrix
from mpi_agents.runtime.stopping import verdicts
from mpi_agents.runtime.stopping.verdicts import Verdict

FAR = 1e40  # times the size of x: beyond any bound or kink that a user means
HORIZON = 1e5  # times the size of x: as far as a proof that there is no answer must reach
SLOPPY = 1e-7  # how far a direction that was read from the states may be off


class Evidence:
    """All points and directions here are in the user's coordinates."""

    def __init__(self, agent: Agent, z: Array, group: Reducer, rounds: int) -> None:
        """`rounds` is how many projections an agent may spend."""
        self._rounds = rounds
        self._agent, self._group, self._problem = agent, group, agent.problem.original
        self._x = agent.problem.outward(z)
        self._mean = group.sum(self._x) / group.size
        self._lengths = agent.scales.given_lengths + np.zeros(len(z))
        self.size = np.maximum(np.abs(self._mean), self._lengths)
        self._horizon = np.full(len(z), HORIZON * largest(self.size))
        self.spread = float(group.max([largest(self._x - self._mean)])[0])

    def verdict(self, move: Array, push: Array | None) -> Verdict | None:
        """`move` is the state's last, and `push` how much the network's force on it has grown."""
        problem, has_sets = self._agent.problem, "sets" in self._agent.scales.traits
        moved = self._group.sum(problem.outward(move)) / self._group.size
        endless = self._endless(moved) or self._endless(self._mean)
        meet = True if not has_sets else None
        if has_sets and (endless or self._is_held_apart()):
            # Set-up can misjudge a length, so look beyond the agents too, unless they run off.
            meet = self._sets_meet(0.0 if endless else self._horizon)
        if meet is None and push is not None and not problem.is_changed and self._repels(push):
            meet = False
        return None if meet is None else endless if meet else verdicts.SETS_APART

    def _is_held_apart(self) -> bool:
        outside = np.abs(self._problem.constraint.excess(self._mean))
        return bool(self._group.max([largest(outside / self.size)])[0] > 1e-9)

    def _sets_meet(self, horizon: Array | float) -> bool | None:
        """Averaged projections from the starts find a common point, or normals that cancel."""
        group, omega = self._group, self._problem.constraint
        point = ahead = group.sum(self._problem.start) / group.size
        for k in range(self._rounds + 1):
            nearest = omega.project(ahead)
            following = group.sum(nearest) / group.size
            if k % 10 == 0:
                size = np.maximum(np.abs(ahead), 1e-3 * self._lengths)
                if group.max([largest((ahead - nearest) / size)])[0] <= 1e-11:
                    return True
                reach = np.maximum(1e9 * np.maximum(size, self._lengths), horizon)
                if self._are_apart(ahead, nearest, following, reach):
                    return False
            is_uphill = (ahead - following) @ (following - point) > 0
            point, ahead = following, following + (0.0 if is_uphill else 0.9) * (following - point)
        return None

    def _repels(self, push: Array) -> bool:
        """When sets do not meet, the push on each agent grows, and points out of its set."""
        strongest = self._group.max([largest(push)])[0]
        if not 0 < strongest < np.inf:
            return False
        outside = self._x + push * (1e6 * largest(self.size) / strongest)
        nearest = self._problem.constraint.project(outside)
        return self._are_apart(outside, nearest, self._mean, self._horizon)

    def _are_apart(self, outside: Array, nearest: Array, center: Array, reach: Array) -> bool:
        """Whether no point within `reach` of `center` lies in all the sets.

        Each agent has a normal n_i at a point p_i. A common point z has Σ n_iᵀ(z − p_i) ≤ 0, so
        for any c, Σ n_iᵀ(c − p_i) ≤ (Σ n_i)ᵀ(c − z).
        """
        group, normal = self._group, outside - nearest
        total = group.sum(normal)
        # A normal that mixes coordinates loses its entries in those where the point is large.
        lost = (
            0.0
            if "other sets" not in self._agent.scales.traits
            else EPSILON * np.abs(outside) @ reach
        )
        margin, rounding = group.sum(
            [normal @ (center - nearest) - lost, np.abs(normal) @ np.abs(nearest)]
        )
        return bool(margin > np.abs(total) @ reach and margin > 1e-9 * rounding)

    def _endless(self, direction: Array) -> Verdict | None:
        """Whether the objective keeps falling along a ray that no set stops."""
        group, omega = self._group, self._problem.constraint
        scaled = np.abs(direction / self._lengths)
        if not 0 < largest(scaled) < np.inf:
            return None
        direction = np.where(scaled > 1e-4 * largest(scaled), direction, 0.0) / largest(scaled)
        far = self._mean + direction * (FAR * largest(self.size / self._lengths))
        slopes = [far_slope(term, direction, far) for term in self._problem.objective.parts]
        slope, size, still_falls, bends = group.sum(np.sum([[0.0] * 4, *slopes], axis=0)).tolist()
        falls = slope < -1e-6 * size and "unbounded" in self._agent.scales.traits
        if bends or not (falls or (still_falls and slope <= SLOPPY * size)):
            return None
        stopped = largest(omega.excess(far) / self._lengths) / largest(far / self._lengths)
        if group.max([stopped])[0] > SLOPPY:
            return None
        return verdicts.UNBOUNDED if falls else verdicts.SEPARABLE


def far_slope(term: Term, d: Array, far: Array) -> list[float]:
    """The slope along d far out, and its size; whether the term never stops falling, or bends."""
    if isinstance(term, Scaled):
        return [term.factor * value for value in far_slope(term.term, d, far)]
    if isinstance(term, Logistic | Softmax):
        margins, sizes = _margins(term, d)
        wrong, right = margins < -SLOPPY * sizes, margins > 1e3 * SLOPPY * sizes
        rise = -float((term.weight * (margins * wrong).min(axis=0)).sum())
        return [rise, rise, float(np.max(term.weight * right, initial=0.0)), 0.0]
    if isinstance(term, SmoothTerm) and term.is_quadratic:
        bend, slope = term.hessian_bound(), term.subgradient(np.zeros(len(d)))
        bends = d @ bend.times(d) > SLOPPY**2 * float((bend.diagonal() * d) @ d)
        if term.is_bounded_below:
            return [0.0, 0.0, 0.0, float(bends)]
        return [float(slope @ d), float(np.abs(slope) @ np.abs(d)), 0.0, float(bends)]
    slope = term.subgradient(far)
    if not np.isfinite(norm(slope)):
        return [0.0, 0.0, 0.0, 1.0]
    return [float(slope @ d), float(np.abs(slope) @ np.abs(d)), 0.0, 0.0]


def _margins(term: Logistic | Softmax, d: Array) -> tuple[Array, Array]:
    """How fast each row's own class gains on each other one along d, and the sizes in that."""
    A, blocks = Matrix(term.A), d.reshape(term.predictor.blocks, -1)
    scores, sizes = A.times_each(blocks), A.sizes().times_each(np.abs(blocks))
    if isinstance(term, Logistic):
        return term.b * scores, sizes
    own = term.b, np.arange(A.height)
    return scores[own] - scores, sizes[own] + sizes
