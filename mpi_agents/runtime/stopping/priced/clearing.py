"""Whether the prices clear the market. Call this on every rank.

These are the optimality conditions of the coupled problem, at the agents' prices and at the very
decisions that would be reported. Nothing of the method enters them. Set-up's sizes are guesses,
which a limit of 1e20 can inflate, so they only serve where they are below what is measured here,
or below 1.
"""

import numpy as np

from mpi_agents.core.arrays import EPSILON, coarse, largest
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
        drowned=(),
    )
    if imbalance > _LAST_DIGITS:
        return findings

    # So far a vast agent could hide the others. Now each is held to its own sizes.
    regret = Regret(problem, z, prices, stake)
    reach, give = coarse([regret.reach(), regret.give()])
    giving_share = largest(give / sizes)
    share = giving_share or largest(reach / sizes) or 1.0
    flat_count, has_trace = regret.flat_entries()
    is_giving = giving_share > 0
    sums, maxima = group.sum_and_max(
        [*give, *is_giving * (x - prices), is_giving, flat_count],
        [*-known(reach, np.inf), -share, -(giving_share or 1.0), has_trace],
    )
    (give, offsets), (givers, flat_count) = np.split(sums[:-2], 2), sums[-2:]
    weakest, (least_share, least_giving), has_trace = -maxima[:-3], -maxima[-3:-1], maxima[-1]
    # Only agents at the margin hold a price to its last digits. The others' would blur the mean.
    marginal = np.where(prices == 0, 0.0, prices + offsets / max(givers, 1))
    move, imbalance_of_forces = group.max(coarse(regret.moves(marginal)))
    finest = np.minimum(np.maximum(give, weakest), least_share * sizes)
    rounding = _ROUNDING * used
    headroom = min(_HEADROOM, group.size)
    allowed = np.maximum(max(tol, 1e-13) * np.minimum(sizes, headroom * finest), rounding)
    # With one row, whoever gives most takes up the rounding. With several, anyone may have to.
    takers = give if np.count_nonzero(prices) == 1 else np.minimum(give, least_giving * sizes)
    drowned = (prices != 0) & (give > rounding) & (rounding > 100 * tol * takers)
    drowned |= (misses > allowed) & (rounding > 100 * tol * finest)
    # Each row that binds fixes one flat entry. Among more, only a trace of curvature decides.
    if has_trace and flat_count > np.count_nonzero(prices):
        drowned |= prices != 0
    drowned &= imbalance_of_forces <= 1e-3  # else decisions may be vast because they run away
    is_at_rounding = imbalance_of_forces <= 1e-13 and (misses <= allowed + 100 * rounding).all()
    return findings._replace(
        imbalance=max(imbalance, largest(misses / allowed)),
        distance=float(move) / (10 * tol) if imbalance <= 1 else 0.0,  # prices are no closer
        apart_beyond_noise=findings.disagreement > 1 or not is_at_rounding,
        drowned=tuple(np.flatnonzero(drowned).tolist()),
    )
