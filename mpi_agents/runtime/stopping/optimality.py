"""How far a state at rest is from the answer. Call this on every rank.

The evidence comes from the problem and not from the method: subgradients of each f_i and normals
of each Ω_i at the agent's own state. So it holds whatever the network did to the recurrence.
"""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, coarse, largest
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.local.scales.survey import Scales
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.terms import SquaredL2
from mpi_agents.runtime.stopping.yardstick import Yardstick

_LEAST_CONVEXITY = 1e-5  # in the metric; what is assumed where less is known
_RESTING_NOISE = 16  # times the rounding of one sum; the states' own last bits add to it
_SHARP_ANGLE = 1e-3  # sets that meet at one turn a small gap into a large error; boxes cannot


class Findings(NamedTuple):
    """The first three are 1 where they just pass."""

    disagreement: float
    imbalance: float  # the summed subgradient, against the sizes of what was summed in it
    distance: float  # the same over the strong convexity, which bounds the error
    is_rounding: bool  # the summed subgradient is hardly more than its own rounding
    apart_beyond_noise: bool
    slack: Array  # the disagreement that passes
    unbalanced: tuple[int, ...]  # coordinates that fail the second
    unresolved: tuple[int, ...]  # coordinates whose answer rounding alone can move too far


def examine(method: Algorithm, group: Reducer, tol: float) -> Findings:
    """The method is read before the first reduction, and not after. All get the same findings."""
    problem, scales, x, m = method.agent.problem, method.agent.scales, method.x, len(method.x)
    stick = Yardstick(x, problem, scales, tol)
    slopes = method.slopes(_slack(stick, scales)[:m])
    ends = np.array([slopes.low, slopes.high])
    unlimited = np.isinf(ends)
    smooth, nearby, faintest, least_work = _sizes(problem, x, stick.own[:m])
    ridges = (term for term in problem.objective.parts if isinstance(term, SquaredL2))
    ridge = sum(term.weight for term in ridges) * stick.own[:m]
    sums, highest = group.sum_and_max(
        [
            *np.where(unlimited, 0.0, ends),
            *coarse([smooth, nearby, ridge, slopes.held, slopes.blur + np.zeros(m)]),
        ],
        [
            *unlimited,
            *_both_ways(x),
            *_both_ways(problem.outward(x), problem.original.nearest_point(method.estimate())),
            np.full(m, not slopes.is_near),
            -coarse(faintest),
            np.full(m, -coarse(least_work)),
        ],
    )
    low, high, smooth, sizes, ridge, held, stiff = sums / group.size
    no_floor, no_ceiling, top, minus_bottom, given_top, minus_given_bottom, is_far = highest[:-2]
    faintest, least_work = -highest[-2:]
    faintest = np.maximum(faintest, ridge)  # a ridge is nowhere flat, so no fainter term decides
    stick = Yardstick((top - minus_bottom) / 2, problem, scales, tol)
    widths = (
        np.append((top + minus_bottom)[: len(stick.own) - m], given_top + minus_given_bottom) / 2
    )
    slack = _slack(stick, scales)

    low, high = np.where(no_floor, -np.inf, low), np.where(no_ceiling, np.inf, high)
    residual = np.clip(0.0, low, high)
    usual = scales.metric.diagonal * stick.own[:m]  # the force that the metric expects
    # Where no term acts, only the sets' forces are summed, and those may all fade.
    summed = held + np.where(sizes > 0, sizes, usual)
    shares = np.abs(residual) / summed
    allowed_share, rounding = max(10 * tol, 1e-13), 2 * EPSILON * (smooth + held) + stiff
    certain = residual - residual.clip(-rounding, rounding)
    # The metric overrates a curvature that would exert more than all the forces that act. And
    # where the strong terms are flat, the faintest one alone decides.
    assumed = np.minimum(_LEAST_CONVEXITY * np.minimum(usual, summed), faintest) / usual
    convexity = np.maximum(scales.convexity, assumed)
    error = stick.view(scales.metric.solve(certain) / convexity)
    deciding = np.maximum(faintest, scales.convexity * usual)

    # The last bit of a smooth term's sum moves x against the metric.
    is_free = (high - low + held <= 1e3 * EPSILON * smooth) & (no_floor + no_ceiling == 0)
    last_bit = EPSILON * smooth / scales.metric.diagonal
    # That of a vast force moves it along the face that bears the force, against the faintest term.
    is_pinned = (low < -rounding) & (high > rounding)
    resisting = np.maximum(deciding, least_work / stick.own[:m])
    slide = ~is_pinned * 2 * EPSILON * np.minimum(held, sizes) / resisting * stick.own[:m]
    unresolved = _beyond_promise(is_free * last_bit, slide, stick, tol)
    # A run at rest is noisier than one rounding, which does no harm if x still keeps its digits.
    at_rest = _RESTING_NOISE * ~is_pinned * last_bit, _RESTING_NOISE * slide
    noise = rounding if _beyond_promise(*at_rest, stick, tol).any() else _RESTING_NOISE * rounding
    unbalanced = stick.spread(1.0 * ~(shares <= allowed_share)) > 0
    return Findings(
        disagreement=max(largest(widths / slack), 2 * is_far[0]),
        imbalance=float(np.max(shares)) / allowed_share,
        distance=largest(error / (10 * stick.allowed)),
        is_rounding=bool(
            np.max(shares) <= min(1e-11, allowed_share)
            and (np.abs(residual) <= noise + allowed_share * deciding).all()
        ),
        apart_beyond_noise=bool(is_far[0] or (widths > slack + 10 * stick.noise).any()),
        slack=slack[:m],
        unbalanced=stick.columns(unbalanced) if unbalanced.any() else (),
        unresolved=stick.columns(unresolved) if unresolved.any() else (),
    )


def _beyond_promise(shift: Array, slide: Array, stick: Yardstick, tol: float) -> Array:
    """The coordinates that these moves take further than `converged` promises."""
    promised = 100 * tol * stick.whole
    slides_far = slide > promised[: len(slide)]
    return np.asarray((stick.spread(shift) > promised) | (stick.spread(1.0 * slides_far) > 0))


def _slack(stick: Yardstick, scales: Scales) -> Array:
    slack: Array = 3 * stick.allowed
    if "other sets" not in scales.traits:
        return slack
    return np.asarray(np.minimum(slack, np.maximum(_SHARP_ANGLE * slack, 10 * stick.noise)))


def _both_ways(*points: Array) -> tuple[Array, Array]:
    """What a maximum over all agents turns into the top and minus the bottom of the points."""
    return np.max(points, axis=0), -np.min(points, axis=0)


def _sizes(problem: LocalProblem, x: Array, reach: Array) -> tuple[Array, Array, Array, float]:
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
        faintest = np.where(size > 0, np.minimum(faintest, size), faintest)
        least_work = min(least_work, largest(size * reach) or np.inf)
    return smooth, nearby, faintest, least_work
