"""Set-up for shared names: the size of each entry and its first penalty parameter.

Each agent reads both from its own numbers, so they follow any change of units. The holders of a
name then take the mean of their rough figures.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.local.preconditioner import Preconditioner, Profile
from mpi_agents.local.reductions import BlurringReducer
from mpi_agents.local.scaling import Scaling
from mpi_agents.local.shared_steps import OwnSizes, SharedStep, shared_step
from mpi_agents.local.steps import Work
from mpi_agents.model.problem import traits
from mpi_agents.model.sharing import IndexedProblem, SharedProblem
from mpi_agents.network.holders import Holders

_OTHER_GUESS = 1e6  # a length that follows this far from the guess is not stated by the problem
_LOOSE = 1e-4  # of σ: a proximal weight that lets an agent go to near its own minimum
_PROBE = 1e-3  # of the lengths
_FLATTEST = 0.01  # of σ; a direction with less curvature is taken for a linear one
_DEPTH = 4  # of a tree of holders; on a deeper one, σ must rise in proportion


class SetUp(NamedTuple):
    problem: SharedProblem  # with its start
    scaling: Scaling
    first: SharedStep  # that has found the start, and that every run goes on from


def set_up(
    problem: SharedProblem, holders: Holders, reducer: BlurringReducer, by_entry: bool
) -> SetUp:
    """Unless it is `by_entry`, the preconditioner is one number."""
    places = problem.places
    numbers = problem.coefficients
    guess = np.ones(len(numbers.slopes))
    lengths, others = (numbers.lengths(factor * guess) for factor in (1, _OTHER_GUESS))
    cost, other_cost = map(numbers.cost_over, (lengths, others))
    own = np.array([lengths[places], cost / lengths[places] ** 2])
    is_known = _is_same(own, np.array([others[places], other_cost / others[places] ** 2]))
    logs = np.log(reducer.coarse(np.where(is_known, own, 1.0)))
    sums, counts = np.split(holders.sum_and_max([logs, is_known], (), reducer)[0], 2)
    shared_lengths, sigma = np.exp(sums / np.maximum(counts, 1))
    if not (is_stated := _is_same(lengths, others)).all():
        guess *= np.exp(np.log(shared_lengths).mean())
        guess[places] = shared_lengths
        lengths = np.where(is_stated, lengths, numbers.lengths(guess))
        cost = numbers.cost_over(lengths)

    is_rough = isinstance(problem, IndexedProblem) and traits(problem.own)["rough"]
    (log_costs, count), (size, longest, is_rough) = reducer.sum_and_max(
        [np.log(reducer.coarse(cost or 1.0)), bool(cost)],
        [len(places), largest(shared_lengths), is_rough],
    )
    usual_cost = float(np.exp(log_costs / max(count, 1)))
    sigma = np.where(counts[1] > 0, sigma, usual_cost / shared_lengths**2)

    first = shared_step(problem, Work(), OwnSizes(lengths, cost or usual_cost))
    is_quadratic = numbers.curvatures.any() and problem.is_piecewise_quadratic
    softest = _curvatures(first, sigma, shared_lengths) if is_quadratic else np.inf
    minus_least = holders.sum_and_max((), -reducer.coarse(softest + 0 * sigma), reducer)[1][0]
    sigma = sigma * np.minimum(-minus_least / 2, 1) * np.maximum(holders.depths / _DEPTH, 1)

    first = shared_step(problem, Work(), first.sizes)
    first.set_weight(sigma)
    started = copy(problem)
    started.start = first.settle(problem.start, 0 * sigma)
    first.problem = started
    if not by_entry:
        sigma = np.exp(reducer.sum([np.log(sigma).mean()]) / reducer.size).squeeze()
    scaling = Scaling(
        preconditioner=Preconditioner(sigma),
        shared="diagonal" if by_entry else "scalar",
        lengths=shared_lengths,
        given_lengths=shared_lengths,
        slope=usual_cost / longest,
        smoothness=0.0,
        convexity=0.0,
        profile=Profile(round(size), 0, separable=False, diagonal=False),
        traits=frozenset({"sets", "kinked", "unbounded", *["rough"] * bool(is_rough)}),
        cost=reducer.cost,
        doubtful=(),
        shortest=float(longest),
    )
    return SetUp(started, scaling, first)


def _is_same(sizes: Array, others: Array) -> Array:
    return np.asarray((sizes > others / 2) & (sizes < 2 * others))


def _curvatures(step: SharedStep, sigma: Array, lengths: Array) -> Array:
    """For each name, that of the agent's term near its own minimum, over σ; or infinity.

    Where one end of an edge is a quadratic, a σ that matches it leaves little to do.
    """
    zeros = np.zeros(len(sigma))
    step.set_weight(_LOOSE * sigma)
    x = step.settle(zeros, zeros)
    slope = np.nan_to_num(step.slope)
    step.set_weight(sigma)
    probe = _PROBE * lengths * np.cos(np.arange(len(x)) ** 2)
    move = step.argmin(x + probe, -slope) - x
    gains = (step.slope - slope) * move
    found = np.full(len(x), np.inf)
    for span in step.problem.spans.values():
        size = sigma[span] @ move[span] ** 2
        has_moved = size > _FLATTEST * sigma[span] @ probe[span] ** 2
        if has_moved and gains[span].sum() > _FLATTEST * size:
            found[span] = gains[span].sum() / size
    return found
