"""Evidence on a coupled problem: residuals, and certificates that it has no answer.

These are the optimality conditions of the coupled problem, at the agents' prices and at the very
decisions that would be reported. Nothing of the method enters them. Set-up's sizes are guesses,
which a limit of 1e20 can inflate, so they only serve where they are below what is measured here,
or below 1.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, coarse, largest
from mpi_agents.formulations import verdicts
from mpi_agents.formulations.consensus_evidence import FAR, HORIZON, SLOPPY, far_slope
from mpi_agents.formulations.verdicts import Residuals, Verdict
from mpi_agents.local.constants import FLOOR
from mpi_agents.local.dual_steps import exact_step
from mpi_agents.local.lengths import known, usual
from mpi_agents.local.reductions import Reducer
from mpi_agents.local.scaling import Scaling
from mpi_agents.local.solvers import Smooth
from mpi_agents.local.steps import Iterate
from mpi_agents.model.coupling import DualProblem
from mpi_agents.model.problem import LocalProblem, unkinked_terms
from mpi_agents.model.sets import Box
from mpi_agents.numerics.curvature import sum_diagonal

_TIE = 1e-6  # of a usual step's T; times the tolerance, it nears the rounding of a price
_FAINT = 1e-9  # of an entry's subgradients; with less curvature, their last bit moves it too far
_NUDGE = 1e-5  # of the prices, to see which entries answer


class DecisionResidual:
    """It takes proximal steps. A usual one is so long that an entry's subgradients, if they all
    had one sign, would move it by its size.

    Huge slopes that cancel, of a penalty or of prices that are not unique, count only up to the
    `stake`, the size of all costs.
    """

    def __init__(self, problem: DualProblem, z: Array, prices: Array, stake: float) -> None:
        self._problem = problem
        self._z = z
        self._prices = prices
        self._stake = stake
        self._linear = problem.A.back(prices)
        own = problem.own
        near = problem.lengths_near(z)
        as_far = _as_far_as_the_rest(problem, z)
        lengths = np.minimum(near, _own_lengths(own.stated.shortest, as_far, near))
        self._size = size = np.abs(z) + lengths
        spans = np.minimum(problem.spans, _own_lengths(own.stated.beside_bounds, as_far, near))
        self._span = np.minimum(spans, max(1, largest(z)))
        slopes = own.objective.slope_sizes(z, size)
        work = (problem.A.sizes().back(np.abs(prices)) + slopes) * size
        # An entry that costs nothing feels only the prices, which may be mere rounding.
        work += (slopes == 0) * (usual(slopes * size) or problem.cost_unit)
        self._usual = np.minimum(work, stake) / size**2
        curvature = sum_diagonal(
            [term.typical_curvature(z) for term in unkinked_terms(own)], len(z)
        )
        # Huge slopes that cancel leave more rounding, which a step so long would magnify.
        long = _TIE * np.minimum(work / size**2, 10 * self._usual)
        faint = _FAINT * np.minimum(work, stake) / size**2
        self._long = np.minimum(long, np.maximum(known(curvature, np.inf), 4 * faint))
        self._curvature = curvature
        self._is_flat = curvature < faint

    def moves(self, prices: Array) -> tuple[float, float]:
        """Both are 0 if z is optimal: the move of a far longer step, and that of a usual one.

        In a near tie, a faint slope or curvature decides; only the long step shows it.
        """
        z = self._z
        objective = self._problem.own.objective
        linear = self._problem.A.back(prices)
        step = exact_step(self._problem.own, self._usual, Smooth.INSIDE)
        better = step.estimate(step.argmin(z, linear))
        step.set_weight(
            self._long
        )  # it keeps its multipliers: so soft a step could not find vast ones
        best = step.estimate(step.argmin(z, linear))
        saving = objective.value(z) - objective.value(better) + linear @ (z - better)
        far = largest(np.append((best - z) / self._size, saving / self._stake))
        return far, largest((better - z) / self._size)

    def reach(self) -> Array:
        """How large the agent is in each row. A reserve that is too dear to use is not small."""
        is_free = self._problem.own.constraint.reach() > 0
        return self._problem.A.sizes().times(is_free * np.maximum(self._size, self._span))

    def response(self) -> Array:
        """The same, but only as far as its entries follow the prices both up and down."""
        return self._problem.A.sizes().times(self._answers.min(axis=0))

    def flat_entries(self) -> tuple[int, bool]:
        """How many entries answer with no curvature to speak of, and whether any has a trace."""
        curvatures = self._curvature[self._is_flat & self._answers.any(axis=0)]
        return len(curvatures), bool(curvatures.any())

    @cached_property
    def _answers(self) -> Array:
        mixed = self._prices * (1.5 + np.cos(np.arange(len(self._prices)) ** 2.0)) / 2
        nudge = _NUDGE * self._problem.A.back(mixed)
        points = [self._step(self._usual, self._linear + way * nudge) for way in (1, 0, -1)]
        answers = np.abs(np.diff(points, axis=0)) / _NUDGE
        return np.where(answers > 1e-6 * self._size, answers, 0.0)

    def _step(self, T: Array, linear: Array) -> Array:
        step = exact_step(self._problem.own, T, Smooth.INSIDE)
        return step.estimate(step.argmin(self._z, linear))


def _own_lengths(stated: float, as_far: Array, near: Array) -> Array:
    """At least the `stated` length. One that is mere rounding tells nothing, nor does a z at it."""
    return np.where(stated < 8 * EPSILON * near, np.inf, np.maximum(as_far, stated))


@np.errstate(all="ignore")
def _as_far_as_the_rest(problem: DualProblem, z: Array) -> Array:
    """How far each entry could go before it outweighs all of z, by itself or in some row."""
    rows, columns, values = problem.A.triplets()
    uses = problem.A.sizes().times(np.abs(z))
    lengths = np.full(len(z), largest(z))
    np.minimum.at(lengths, columns, known(uses[rows] / np.abs(values), np.inf))
    return lengths


_ROUNDING = 8 * EPSILON  # of a row's sum, over the sizes in it
_LAST_DIGITS = 1e3  # times the tolerance; a run that is so near may be held up by rounding
_HEADROOM = 10.0  # a row may miss by the tolerance of so many agents like its smallest


class _Margin(NamedTuple):
    """What the agents can still change in each row, at given prices."""

    prices: Array  # the mean over the agents at the margin; the others' would blur the last digits
    response: Array  # how far the row's use follows a relative change in the prices
    least_size: Array  # the size of the smallest agent that has a say in the row
    least_response: Array  # the response of whoever must take up the row's rounding
    is_tied: bool  # only a trace of curvature decides between some entries


def dual_residuals(
    iterate: Iterate, problem: DualProblem, scaling: Scaling, group: Reducer, tol: float
) -> Residuals:
    """The iterate is read before the first reduction, and not after. All get the same residuals."""
    x = problem.nearest_point(iterate.estimate())
    z = iterate.decision()
    own_sizes = coarse(problem.A.sizes().times(np.abs(z)) + np.abs(problem.b))
    cost_size = coarse(sum(abs(term.value(z)) for term in problem.own.objective.parts), 1, np.ceil)
    (total, used, prices), maxima = group.sum_and_max(
        [problem.excess(z), own_sizes, x], [*x, *-x, *(x == 0), cost_size]
    )
    top, minus_bottom, is_zero = np.split(maxima[:-1], 3)
    prices = np.where(is_zero, 0.0, prices / group.size)
    slack = 10 * tol * np.maximum(np.abs(prices), scaling.lengths)

    # A row that has a price must bind, and what the rows still miss must be worth little.
    misses = np.where(prices == 0, problem.share.violations(total), np.abs(total))
    usual = group.size * scaling.preconditioner.diagonal * scaling.lengths
    sizes = used + FLOOR * np.minimum(usual, max(1, largest(used)))
    stake = group.size * max(maxima[-1], min(1, problem.cost_unit))
    imbalance = largest(np.append(misses / sizes, prices @ total / (10 * stake))) / max(tol, 1e-13)
    residuals = Residuals(
        disagreement=largest((top + minus_bottom) / slack),
        imbalance=imbalance,
        distance=0.0,
        is_rounding=False,
        apart_beyond_noise=True,
        slack=slack,
        unbalanced=(),
        unresolved=(),
    )
    if imbalance > _LAST_DIGITS:
        return residuals

    # So far a vast agent could hide the others. Now each is held to its own sizes.
    regret = DecisionResidual(problem, z, prices, stake)
    margin = _margin(regret, x, prices, sizes, group)
    move, usual_move = group.max(coarse(regret.moves(margin.prices)))
    rounding = _ROUNDING * used
    own_scale = np.minimum(sizes, min(_HEADROOM, group.size) * margin.least_size)
    allowed = np.maximum(max(tol, 1e-13) * own_scale, rounding)
    unresolved = _unresolved(margin, prices != 0, misses > allowed, rounding, tol)
    unresolved &= usual_move <= 1e-3  # else decisions may be vast because they run away
    is_at_rounding = usual_move <= 1e-13 and (misses <= allowed + 100 * rounding).all()
    return residuals._replace(
        imbalance=max(imbalance, largest(misses / allowed)),
        distance=float(move) / (10 * tol) if imbalance <= 1 else 0.0,  # prices are no closer
        apart_beyond_noise=residuals.disagreement > 1 or not is_at_rounding,
        unresolved=tuple(np.flatnonzero(unresolved).tolist()),
    )


def _margin(
    regret: DecisionResidual, x: Array, prices: Array, sizes: Array, group: Reducer
) -> _Margin:
    """`x` is this agent's own prices, and `sizes` those of the whole rows."""
    reach, response = coarse([regret.reach(), regret.response()])
    responding_share = largest(response / sizes)
    share = responding_share or largest(reach / sizes) or 1.0
    flat_count, has_trace = regret.flat_entries()
    responds = responding_share > 0
    sums, maxima = group.sum_and_max(
        [*response, *responds * (x - prices), responds, flat_count],
        [*-known(reach, np.inf), -share, -(responding_share or 1.0), has_trace],
    )
    response, offsets = np.split(sums[:-2], 2)
    responders, flat_count = sums[-2:]
    least_share, least_responding = -maxima[-3:-1]
    has_trace = maxima[-1]
    # A miss that nobody can make up at these prices may be all that some agent has to decide.
    weakest = np.minimum(-maxima[:-3], FLOOR * sizes)
    binding = np.count_nonzero(prices)
    return _Margin(
        prices=np.where(prices == 0, 0.0, prices + offsets / max(responders, 1)),
        response=response,
        least_size=np.minimum(np.maximum(response, weakest), least_share * sizes),
        # With one row, whoever responds most takes it up. With several, anyone may have to.
        least_response=response if binding == 1 else np.minimum(response, least_responding * sizes),
        # Each row that binds fixes one flat entry.
        is_tied=bool(has_trace and flat_count > binding),
    )


def _unresolved(
    margin: _Margin, is_priced: Array, is_missed: Array, rounding: Array, tol: float
) -> Array:
    """The rows in which rounding alone can move some decision by more than the tolerance."""
    is_blurred = (margin.response > rounding) & (rounding > 100 * tol * margin.least_response)
    cannot_be_met = is_missed & (rounding > 100 * tol * margin.least_size)
    return np.asarray(is_priced & (is_blurred | margin.is_tied) | cannot_be_met)


_NEGLIGIBLE = 1e-6  # of a direction's largest entry; the rest is left over from the way there
_STRIDE = 1e3
_STRIDES = 3  # steps toward the least use, each up to so many times an entry's size
_MENDINGS = 6  # of a ray
_MOST_MENDED = 100  # rows; their number squared is summed over the agents


class DualCertificates:
    def __init__(self, problem: DualProblem, scaling: Scaling, z: Array, group: Reducer) -> None:
        self._problem = problem
        self._scaling = scaling
        self._z = z
        self._group = group
        self._size = np.maximum(np.abs(z), problem.lengths)

    def verdict(self, rises: list[Array], move: Array) -> Verdict | None:
        """`rises` are the prices' changes over a few spans, and `move` is the decision's."""
        total, *directions = self._group.sum([self._problem.excess(self._z), *rises])
        for direction in directions:
            if rows := self._rows_that_cannot_be_met(direction, total):
                return verdicts.over_budget(rows)
        is_endless = self._is_endless(move) or self._is_endless(self._z - self._problem.own.start)
        return verdicts.ENDLESS_GAIN if is_endless else None

    def _rows_that_cannot_be_met(self, direction: Array, total: Array) -> tuple[int, ...]:
        """Prices run off along weights that prove it. As few of the largest as will do are kept."""
        weights = self._problem.constraint.project(direction)
        sizes = np.abs(weights) / self._scaling.lengths
        ranked = np.argsort(-sizes, kind="stable")[: (sizes > _NEGLIGIBLE * largest(sizes)).sum()]
        if not len(ranked):
            return ()

        def will_do(count: int) -> bool:
            kept = np.where(np.isin(np.arange(len(weights)), ranked[:count]), weights, 0.0)
            kept /= sizes[ranked[0]]
            gap = float(kept @ total)
            return gap > 0 and self._is_always_exceeded(kept, gap)

        # Rows that only drift along can spoil a proof. They mostly come after the steepest fall.
        falls = np.append(sizes[ranked[:-1]] / sizes[ranked[1:]], 1.0)
        counts = sorted({int(falls.argmax()) + 1, len(ranked)})
        too_few = 0
        enough = next(filter(will_do, counts), 0)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if will_do(middle) else (middle, enough)
        return tuple(sorted(ranked[:enough].tolist()))

    def _is_always_exceeded(self, weights: Array, gap: float) -> bool:
        """Farkas: whether Σ weightsᵀ(A_i z_i − b_i) > 0 for all z_i in Ω_i, up to the horizon.

        Each agent steps toward its least. What the last step leaves of the slope could still gain
        so much over the width of its set. The horizon lies beyond where any one entry would close
        the `gap`, which is that sum at present.
        """
        problem = self._problem
        omega = self._problem.own.constraint
        slope = problem.A.back(weights)
        slopes = problem.A.sizes().back(np.abs(weights))
        size = np.maximum(self._size, gap / known(slopes, np.inf))
        T = np.where(slopes > 0, slopes, problem.cost_unit / size) / (_STRIDE * size)
        free = LocalProblem(None, omega)
        free.start = z = before = self._z
        step = exact_step(free, T, Smooth.INSIDE)
        for _ in range(_STRIDES):
            before = z
            z = step.argmin(z, slope)
        gain = (T * np.abs(z - before)) @ np.minimum(2 * omega.reach(), HORIZON * size)
        least, summed = self._group.sum([weights @ problem.excess(z) - gain, slopes @ np.abs(z)])
        return bool(least > SLOPPY * summed)

    def _is_endless(self, ray: Array) -> bool:
        """Whether the cost keeps falling along a ray that neither sets nor rows stop.

        On a long graph the prices of such a run never rest, so the agents' moves are only near a
        ray. They are mended a few times, and then checked as they are.
        """
        problem = self._problem
        group = self._group
        if "unbounded" not in self._scaling.traits:
            return False
        tight = np.zeros(len(problem.b), bool)
        for _ in range(_MENDINGS):
            longest = float(group.max(coarse([largest(ray / problem.lengths)]))[0])
            if not 0 < longest < np.inf:
                return False
            ray = (np.abs(ray) > _NEGLIGIBLE * longest * problem.lengths) * ray / longest
            far = self._z + FAR * ray
            stopped = problem.own.constraint.excess(far) / FAR
            if group.max([largest(stopped / problem.lengths)])[0] > SLOPPY:
                ray = ray - stopped
                continue
            if not self._cost_falls(ray, far):
                return False
            growth, summed = group.sum([problem.A.times(ray), problem.A.sizes().times(np.abs(ray))])
            broken = problem.share.violations(growth) > SLOPPY * summed
            tight = (tight | broken) & (summed > 0)
            if not broken.any():
                return True
            if tight.sum() > _MOST_MENDED:
                return False
            ray = self._balanced(ray, tight, growth, summed)
        return False

    def _cost_falls(self, ray: Array, far: Array) -> bool:
        slopes = [far_slope(term, ray, far) for term in self._problem.own.objective.parts]
        slope, size, _, curvatures = self._group.sum(np.sum([[0.0] * 4, *slopes], axis=0))
        return bool(not curvatures and slope < -10 * SLOPPY * size)

    def _balanced(self, ray: Array, rows: Array, growth: Array, summed: Array) -> Array:
        """The least relative change of the ray's entries after which these rows do not grow."""
        shares = self._problem.A.rows(rows).dense() * ray / summed[rows, None]
        if not isinstance(self._problem.own.constraint, Box):  # only the whole stays on a face
            shares = shares.sum(axis=1, keepdims=True)
        gram = self._group.sum(shares @ shares.T)
        weights = np.linalg.lstsq(gram, growth[rows] / summed[rows])[0]
        return np.asarray(ray * np.maximum(1 - weights @ shares, 0.0))
