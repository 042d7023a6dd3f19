"""Whether the prices clear the market. Call this on every rank.

These are the optimality conditions of the coupled problem, at the agents' prices and at the very
decisions that would be reported. Nothing of the method enters them. Set-up's sizes are guesses,
which a limit of 1e20 can inflate, so they only serve where they are below what is measured here,
or below 1.
"""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, coarse, largest
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.local.constants import FLOOR
from mpi_agents.local.scales.lengths import known
from mpi_agents.model.priced import PricedProblem
from mpi_agents.runtime.stopping.optimality import Findings
from mpi_agents.runtime.stopping.priced.regret import Regret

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


def examine_prices(
    method: Algorithm, problem: PricedProblem, group: Reducer, tol: float
) -> Findings:
    """The method is read before the first reduction, and not after. All get the same findings."""
    x, z, scales = method.estimate(), method.decision(), method.agent.scales
    x = problem.nearest_point(x)
    own_sizes = coarse(problem.A.sizes().times(np.abs(z)) + np.abs(problem.b))
    cost_size = coarse(sum(abs(term.value(z)) for term in problem.own.objective.parts), 1, np.ceil)
    (total, used, prices), maxima = group.sum_and_max(
        [problem.excess(z), own_sizes, x], [*x, *-x, *(x == 0), cost_size]
    )
    top, minus_bottom, is_zero = np.split(maxima[:-1], 3)
    prices = np.where(is_zero, 0.0, prices / group.size)
    slack = 10 * tol * np.maximum(np.abs(prices), scales.lengths)

    # A row that has a price must bind, and what the rows still miss must be worth little.
    misses = np.where(prices == 0, problem.share.violations(total), np.abs(total))
    usual = group.size * scales.metric.diagonal * scales.lengths
    sizes = used + FLOOR * np.minimum(usual, max(1, largest(used)))
    stake = group.size * max(maxima[-1], min(1, problem.energy))
    imbalance = largest(np.append(misses / sizes, prices @ total / (10 * stake))) / max(tol, 1e-13)
    findings = Findings(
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
        return findings

    # So far a vast agent could hide the others. Now each is held to its own sizes.
    regret = Regret(problem, z, prices, stake)
    margin = _margin(regret, x, prices, sizes, group)
    move, imbalance_of_forces = group.max(coarse(regret.moves(margin.prices)))
    rounding = _ROUNDING * used
    own_scale = np.minimum(sizes, min(_HEADROOM, group.size) * margin.least_size)
    allowed = np.maximum(max(tol, 1e-13) * own_scale, rounding)
    unresolved = _unresolved(margin, prices != 0, misses > allowed, rounding, tol)
    unresolved &= imbalance_of_forces <= 1e-3  # else decisions may be vast because they run away
    is_at_rounding = imbalance_of_forces <= 1e-13 and (misses <= allowed + 100 * rounding).all()
    return findings._replace(
        imbalance=max(imbalance, largest(misses / allowed)),
        distance=float(move) / (10 * tol) if imbalance <= 1 else 0.0,  # prices are no closer
        apart_beyond_noise=findings.disagreement > 1 or not is_at_rounding,
        unresolved=tuple(np.flatnonzero(unresolved).tolist()),
    )


def _margin(regret: Regret, x: Array, prices: Array, sizes: Array, group: Reducer) -> _Margin:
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
