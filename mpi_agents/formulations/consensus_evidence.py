"""Evidence on a consensus problem: residuals, and certificates that it has no answer.

The evidence comes from the problem and not from the method: subgradients of each f_i and normals
of each Ω_i at the agent's own state. So it holds whatever the network did to the recurrence.
"""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, coarse, largest, norm
from mpi_agents.formulations.verdicts import SEPARABLE, SETS_APART, UNBOUNDED, Residuals, Verdict
from mpi_agents.local.reductions import Reducer
from mpi_agents.local.scaling import Scaling
from mpi_agents.local.steps import Iterate
from mpi_agents.model.problem import ZERO, LocalProblem
from mpi_agents.model.terms import Logistic, SmoothTerm, Softmax, SquaredL2, Term
from mpi_agents.model.terms.base import Scaled
from mpi_agents.numerics.matrices import Matrix

_ROUNDING = 1e-13  # the noise of a state at rest, over its size


class Tolerances:
    """Sizes for a state z. In another basis, they cover z and then the user's x as well."""

    def __init__(self, z: Array, problem: LocalProblem, scaling: Scaling, tol: float) -> None:
        self._problem = problem
        self.m = len(z)
        # Coordinates share their rounding in proportion to their weight in the preconditioner.
        weights = np.sqrt(scaling.preconditioner.diagonal)
        self.unit = np.broadcast_to(largest(z * weights) / weights, self.m)
        shortest = scaling.shortest * largest(scaling.lengths) / largest(scaling.given_lengths)
        self.own, whole = _sizes(z, scaling.lengths, shortest, tol)
        if scaling.profile.diagonal and scaling.profile.separable:
            # Each coordinate is a problem of its own, which can be held to its own digits.
            self.unit = np.maximum(np.abs(z), 0.1 * scaling.lengths)
            self.own = np.minimum(self.own, np.maximum(np.abs(z), 1e-4 * scaling.lengths))
        self.unit = np.maximum(self.unit, 0.1 * np.minimum(shortest, scaling.lengths))
        self.whole = np.full(self.m, whole)
        if problem.is_changed:
            own, whole = _sizes(problem.to_user(z), scaling.given_lengths, scaling.shortest, tol)
            self.own = np.append(self.own, own)
            self.whole = np.append(self.whole, [whole] * self.m)
            self.unit = self.spread(self.unit)
        rounding = min(max(_ROUNDING, 10 * EPSILON * scaling.preconditioner.skew), 1e-9)
        self.noise = rounding * np.maximum(self.unit, 1e-3 * self.own)
        self.allowed = tol * self.own + np.minimum(self.noise, 10 * tol * self.whole)

    def view(self, move: Array) -> Array:
        """The size of a move in each coordinate."""
        return np.abs(
            np.append(move, self._problem.to_user(move)) if self._problem.is_changed else move
        )

    def spread(self, sizes: Array) -> Array:
        """The same, for errors of unknown sign."""
        return np.append(sizes, self._problem.spread(sizes)) if self._problem.is_changed else sizes

    def columns(self, marked: Array) -> tuple[int, ...]:
        """The user's coordinates that the marked ones belong to."""
        given = marked[-self.m :]
        return tuple(np.flatnonzero(given if given.any() else np.ones(self.m)).tolist())


def _sizes(x: Array, lengths: Array, shortest: float, tol: float) -> tuple[Array, float]:
    """Each coordinate's size, and the whole's. An answer of 0 is held to what counts as 0."""
    whole = largest(x)
    if whole <= ZERO * shortest:
        whole = ZERO * shortest / (100 * tol)
    return np.minimum(np.maximum(np.abs(x), lengths), whole), whole


_LEAST_CONVEXITY = 1e-5  # relative to M; what is assumed where less is known
_RESTING_NOISE = 16  # times the rounding of one sum; the states' own last bits add to it
_SHARP_ANGLE = 1e-3  # sets that meet at one turn a small gap into a large error; boxes cannot


def primal_residuals(iterate: Iterate, scaling: Scaling, group: Reducer, tol: float) -> Residuals:
    """The iterate is read before the first reduction, and not after. All get the same residuals."""
    problem = iterate.problem
    x = iterate.x
    m = len(x)
    tolerances = Tolerances(x, problem, scaling, tol)
    slopes = iterate.subdifferential(_slack(tolerances, scaling)[:m])
    ends = np.array([slopes.low, slopes.high])
    unlimited = np.isinf(ends)
    smooth, nearby, faintest, least_work = _term_sizes(problem, x, tolerances.own[:m])
    ridges = (term for term in problem.objective.parts if isinstance(term, SquaredL2))
    ridge = sum(term.weight for term in ridges) * tolerances.own[:m]
    sums, highest = group.sum_and_max(
        [
            *np.where(unlimited, 0.0, ends),
            *coarse([smooth, nearby, ridge, slopes.dual_sizes, slopes.blur + np.zeros(m)]),
        ],
        [
            *unlimited,
            *_both_ways(x),
            *_both_ways(problem.to_user(x), problem.original.nearest_point(iterate.estimate())),
            np.full(m, not slopes.is_near),
            -coarse(faintest),
            np.full(m, -coarse(least_work)),
        ],
    )
    low, high, smooth, sizes, ridge, dual_sizes, last_bits = sums / group.size
    no_floor, no_ceiling, top, minus_bottom, given_top, minus_given_bottom, is_far = highest[:-2]
    faintest, least_work = -highest[-2:]
    faintest = np.maximum(faintest, ridge)  # a ridge is nowhere flat, so no fainter term decides
    tolerances = Tolerances((top - minus_bottom) / 2, problem, scaling, tol)
    widths = (
        np.append((top + minus_bottom)[: len(tolerances.own) - m], given_top + minus_given_bottom)
        / 2
    )
    slack = _slack(tolerances, scaling)

    low = np.where(no_floor, -np.inf, low)
    high = np.where(no_ceiling, np.inf, high)
    residual = np.clip(0.0, low, high)
    usual = scaling.preconditioner.diagonal * tolerances.own[:m]  # the subgradient that M expects
    # Where no term acts, only the sets' normals are summed, and those may all fade.
    summed = dual_sizes + np.where(sizes > 0, sizes, usual)
    shares = np.abs(residual) / summed
    allowed_share = max(10 * tol, 1e-13)
    rounding = 2 * EPSILON * (smooth + dual_sizes) + last_bits
    certain = residual - residual.clip(-rounding, rounding)
    # M overrates a curvature that would give more than all the subgradients that act. And
    # where the strong terms are flat, the faintest one alone decides.
    assumed = np.minimum(_LEAST_CONVEXITY * np.minimum(usual, summed), faintest) / usual
    convexity = np.maximum(scaling.convexity, assumed)
    error = tolerances.view(scaling.preconditioner.solve(certain) / convexity)
    deciding = np.maximum(faintest, scaling.convexity * usual)

    # The last bit of a smooth term's sum moves x by its product with M⁻¹.
    is_free = (high - low + dual_sizes <= 1e3 * EPSILON * smooth) & (no_floor + no_ceiling == 0)
    last_bit = EPSILON * smooth / scaling.preconditioner.diagonal
    # That of a vast dual variable moves x along its face, against the faintest term.
    is_pinned = (low < -rounding) & (high > rounding)
    resisting = np.maximum(deciding, least_work / tolerances.own[:m])
    slide = (
        ~is_pinned * 2 * EPSILON * np.minimum(dual_sizes, sizes) / resisting * tolerances.own[:m]
    )
    unresolved = _beyond_promise(is_free * last_bit, slide, tolerances, tol)
    # A run at rest is noisier than one rounding, which does no harm if x still keeps its digits.
    at_rest = _RESTING_NOISE * ~is_pinned * last_bit, _RESTING_NOISE * slide
    noise = (
        rounding if _beyond_promise(*at_rest, tolerances, tol).any() else _RESTING_NOISE * rounding
    )
    unbalanced = tolerances.spread(1.0 * ~(shares <= allowed_share)) > 0
    return Residuals(
        disagreement=max(largest(widths / slack), 2 * is_far[0]),
        imbalance=float(np.max(shares)) / allowed_share,
        distance=largest(error / (10 * tolerances.allowed)),
        is_rounding=bool(
            np.max(shares) <= min(1e-11, allowed_share)
            and (np.abs(residual) <= noise + allowed_share * deciding).all()
        ),
        apart_beyond_noise=bool(is_far[0] or (widths > slack + 10 * tolerances.noise).any()),
        slack=slack[:m],
        unbalanced=tolerances.columns(unbalanced) if unbalanced.any() else (),
        unresolved=tolerances.columns(unresolved) if unresolved.any() else (),
    )


def _beyond_promise(shift: Array, slide: Array, tolerances: Tolerances, tol: float) -> Array:
    """The coordinates that these moves take further than `converged` promises."""
    promised = 100 * tol * tolerances.whole
    slides_far = slide > promised[: len(slide)]
    return np.asarray(
        (tolerances.spread(shift) > promised) | (tolerances.spread(1.0 * slides_far) > 0)
    )


def _slack(tolerances: Tolerances, scaling: Scaling) -> Array:
    slack: Array = 3 * tolerances.allowed
    if "other sets" not in scaling.traits:
        return slack
    return np.asarray(np.minimum(slack, np.maximum(_SHARP_ANGLE * slack, 10 * tolerances.noise)))


def _both_ways(*points: Array) -> tuple[Array, Array]:
    """What a maximum over all agents turns into the top and minus the bottom of the points."""
    return np.max(points, axis=0), -np.min(points, axis=0)


def _term_sizes(problem: LocalProblem, x: Array, reach: Array) -> tuple[Array, Array, Array, float]:
    """The sizes of what the smooth terms sum at x, of what all terms sum close by, and of the
    faintest term there. Last, the least work that a term does over the `reach`.

    A slope that has faded to nothing at x still has a size a little way off.
    """
    smooth, nearby = np.zeros((2, len(x)))
    faintest = np.full(len(x), np.inf)
    least_work = np.inf
    for term in problem.objective.parts:
        if term.kink() is None:
            smooth += term.slope_sizes(x, np.abs(x))
            size = term.slope_sizes(x, reach)
        else:
            size = np.maximum(*(term.slope_sizes(x + way * reach, reach) for way in (1e-3, -1e-3)))
        nearby += size
        faintest = np.where((size > 0) & term.involves(), np.minimum(faintest, size), faintest)
        least_work = min(least_work, largest(size * reach) or np.inf)
    return smooth, nearby, faintest, least_work


FAR = 1e40  # times the size of x: beyond any bound or kink that a user means
HORIZON = 1e5  # times the size of x: as far as a proof that there is no answer must reach
SLOPPY = 1e-7  # how far a direction that was read from the states may be off


class Certificates:
    """All points and directions here are in the user's coordinates."""

    def __init__(self, iterate: Iterate, scaling: Scaling, group: Reducer, rounds: int) -> None:
        """`rounds` is how many projections an agent may spend."""
        self._rounds = rounds
        self._traits = scaling.traits
        self._group = group
        self._working = iterate.problem  # which may be in another basis
        self._problem = iterate.problem.original
        self._x = iterate.problem.to_user(iterate.x)
        self._mean = group.sum(self._x) / group.size
        self._lengths = scaling.given_lengths + np.zeros(len(self._x))
        self.size = np.maximum(np.abs(self._mean), self._lengths)
        self._horizon = np.full(len(self._x), HORIZON * largest(self.size))
        self.spread = float(group.max([largest(self._x - self._mean)])[0])

    def verdict(self, move: Array, dual_fall: Array | None) -> Verdict | None:
        """`move` is the state's last, and `dual_fall` how much its dual variable has fallen."""
        problem = self._working
        has_sets = "sets" in self._traits
        moved = self._group.sum(problem.to_user(move)) / self._group.size
        endless = self._endless(moved) or self._endless(self._mean)
        meet = True if not has_sets else None
        if has_sets and (endless or self._is_held_apart()):
            # Set-up can misjudge a length, so look beyond the agents too, unless they run off.
            meet = self._sets_meet(0.0 if endless else self._horizon)
        if (
            meet is None
            and dual_fall is not None
            and not problem.is_changed
            and self._duals_diverge(dual_fall)
        ):
            meet = False
        return None if meet is None else endless if meet else SETS_APART

    def _is_held_apart(self) -> bool:
        outside = np.abs(self._problem.constraint.excess(self._mean))
        return bool(self._group.max([largest(outside / self.size)])[0] > 1e-9)

    def _sets_meet(self, horizon: Array | float) -> bool | None:
        """Averaged projections from the starts find a common point, or normals that cancel."""
        group = self._group
        omega = self._problem.constraint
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
            ahead = following + (0.0 if is_uphill else 0.9) * (following - point)
            point = following
        return None

    def _duals_diverge(self, dual_fall: Array) -> bool:
        """When sets do not meet, each agent's dual variable grows along a normal of its set."""
        strongest = self._group.max([largest(dual_fall)])[0]
        if not 0 < strongest < np.inf:
            return False
        outside = self._x + dual_fall * (1e6 * largest(self.size) / strongest)
        nearest = self._problem.constraint.project(outside)
        return self._are_apart(outside, nearest, self._mean, self._horizon)

    def _are_apart(self, outside: Array, nearest: Array, center: Array, reach: Array) -> bool:
        """Whether no point within `reach` of `center` lies in all the sets.

        Each agent has a normal n_i at a point p_i. A common point z has Σ n_iᵀ(z − p_i) ≤ 0, so
        for any c, Σ n_iᵀ(c − p_i) ≤ (Σ n_i)ᵀ(c − z).
        """
        normal = outside - nearest
        total = self._group.sum(normal)
        # A normal that mixes coordinates loses its entries in those where the point is large.
        lost = 0.0 if "other sets" not in self._traits else EPSILON * np.abs(outside) @ reach
        margin, rounding = self._group.sum(
            [normal @ (center - nearest) - lost, np.abs(normal) @ np.abs(nearest)]
        )
        return bool(margin > np.abs(total) @ reach and margin > 1e-9 * rounding)

    def _endless(self, direction: Array) -> Verdict | None:
        """Whether the objective keeps falling along a ray that no set stops."""
        omega = self._problem.constraint
        scaled = np.abs(direction / self._lengths)
        if not 0 < largest(scaled) < np.inf:
            return None
        direction = np.where(scaled > 1e-4 * largest(scaled), direction, 0.0) / largest(scaled)
        far = self._mean + direction * (FAR * largest(self.size / self._lengths))
        slopes = [far_slope(term, direction, far) for term in self._problem.objective.parts]
        slope, size, still_falls, curvatures = self._group.sum(
            np.sum([[0.0] * 4, *slopes], axis=0)
        ).tolist()
        falls = slope < -1e-6 * size and "unbounded" in self._traits
        if curvatures or not (falls or (still_falls and slope <= SLOPPY * size)):
            return None
        stopped = largest(omega.excess(far) / self._lengths) / largest(far / self._lengths)
        if self._group.max([stopped])[0] > SLOPPY:
            return None
        return UNBOUNDED if falls else SEPARABLE


def far_slope(term: Term, d: Array, far: Array) -> list[float]:
    """The slope along d far out, and its size; whether the term never stops falling, or curves."""
    if isinstance(term, Scaled):
        return [term.factor * value for value in far_slope(term.term, d, far)]
    if isinstance(term, Logistic | Softmax):
        margins, sizes = _margins(term, d)
        wrong = margins < -SLOPPY * sizes
        right = margins > 1e3 * SLOPPY * sizes
        rise = -float((term.weight * (margins * wrong).min(axis=0)).sum())
        return [rise, rise, float(np.max(term.weight * right, initial=0.0)), 0.0]
    if isinstance(term, SmoothTerm) and term.is_quadratic:
        curvature = term.hessian_bound()
        slope = term.subgradient(np.zeros(len(d)))
        curvatures = d @ curvature.times(d) > SLOPPY**2 * float((curvature.diagonal() * d) @ d)
        if term.is_bounded_below:
            return [0.0, 0.0, 0.0, float(curvatures)]
        return [float(slope @ d), float(np.abs(slope) @ np.abs(d)), 0.0, float(curvatures)]
    slope = term.subgradient(far)
    if not np.isfinite(norm(slope)):
        return [0.0, 0.0, 0.0, 1.0]
    return [float(slope @ d), float(np.abs(slope) @ np.abs(d)), 0.0, 0.0]


def _margins(term: Logistic | Softmax, d: Array) -> tuple[Array, Array]:
    """How fast each row's own class gains on each other one along d, and the sizes in that."""
    A = Matrix(term.A)
    blocks = d.reshape(term.predictor.blocks, -1)
    scores = A.times_each(blocks)
    sizes = A.sizes().times_each(np.abs(blocks))
    if isinstance(term, Logistic):
        return term.b * scores, sizes
    own = term.b, np.arange(A.height)
    return scores[own] - scores, sizes[own] + sizes
