"""How far each coordinate may have to go, from the objective and from the sets.

Each line has the same units on both sides, so a change of units changes nothing else.

Where the objective is linear, the room that the sets leave is taken for the way that x must go.

Rows and columns are scaled in turn, as in Ruiz's method, until the entries that are not zero have
a mean size of 1 in each. Unlike his largest entries, means have one fixed point, so it does not
depend on the units in which the problem was written. The first passes take geometric means, which
forget those units soonest; the rest take plain ones, which tiny entries cannot sway.
"""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import RESIDUE, Array, largest
from mpi_agents.local.constants import (
    APART,
    EQUATION,
    IDLE_SET,
    INEQUALITY,
    NEARLY_LINEAR,
    PASSES,
    RANGE,
)
from mpi_agents.local.preconditioner import Preconditioner
from mpi_agents.local.reductions import BlurringReducer, Reducer
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.sets.base import Rows
from mpi_agents.numerics.curvature import Curvature, times
from mpi_agents.numerics.matrices import GEOMETRIC, PLAIN, Entries


class Sizes(NamedTuple):
    """At the start: for each coordinate, or in one entry for them all."""

    curvature: Array  # the objective's curvature
    slope: Array
    start: Array  # |x|
    room: Array  # how far the sets let x go; infinite if they do not say


@np.errstate(all="ignore")
def lengths_and_weights(sizes: Sizes, is_nondiagonal: bool) -> tuple[Array, Array]:
    """The lengths; and a proximal weight, for where the objective is nearly linear."""
    curvature, slope, start, room = sizes
    gains = slope * known(np.maximum(known(np.fmin(slope / curvature, room)), start))
    cost_unit = _upper_quartile(gains) or usual(slope) or usual(curvature) or 1.0
    cost_units = cost_unit if is_nondiagonal else known(gains, cost_unit)
    lengths = known(np.fmin(np.sqrt(cost_units / curvature), room), known(cost_units / slope))
    lengths = np.maximum(lengths, start)
    lengths = known(lengths, usual(lengths) or 1.0)
    slopes = np.where(
        curvature > 0, np.maximum(slope, np.sqrt(cost_units * curvature)), cost_units / lengths
    )
    weights = slopes / lengths
    # Where coordinates cancel, the objective may be linear although each has curvature.
    least = NEARLY_LINEAR * cost_units / np.maximum(room, lengths) ** 2
    return lengths, np.where(curvature < NEARLY_LINEAR * weights, weights, least)


def known(values: Array, otherwise: Array | float = 0.0) -> Array:
    """The values that are above 0 and finite, and `otherwise` in place of the rest."""
    return np.where((values > 0) & (values < np.inf), values, otherwise)


def _upper_quartile(values: Array) -> float:
    """Neither rounding residue nor a few huge values sway it."""
    rising = np.sort(values[known(values) > 0])
    return float(rising[3 * len(rising) // 4]) if rising.size else 0.0


def usual(values: Array) -> float:
    """The geometric mean of those that are known, or 0."""
    sizes = values[known(values) > 0]
    return float(np.exp(np.log(sizes).mean())) if sizes.size else 0.0


@np.errstate(divide="ignore")
def is_plausible(
    sizes: Array, places: Array | int = 0, count: int = 1, reducer: Reducer | None = None
) -> Array:
    """Of sizes for one place that lie far apart, those nearer to 1 are meant.

    The others stand for infinity, or are what rounding left of 0.
    """
    oddness = np.abs(np.log(known(sizes)))
    places = np.broadcast_to(places, len(sizes))
    least = np.full(count, np.inf)
    np.minimum.at(least, places, oddness)
    least = -reducer.max(-least) if reducer else least
    return np.asarray(oddness < least[places] + np.log(APART))


def without_idle_sets(
    problem: LocalProblem, sizes: Sizes, length: float, may_share: bool, reducer: BlurringReducer
) -> Sizes:
    """Cut room that is vast beside `length`. If the set binds after all, σ follows x."""
    if length < 1 and _is_vast(sizes, length).any():
        # A bound such as 1e-9 may only keep x off 0. It is a length if the descent ends there.
        way = _way_downhill(problem, sizes, reducer) if may_share else np.inf
        length = max(length, min(way, 1.0))
    return sizes._replace(room=np.where(_is_vast(sizes, length), APART * length, sizes.room))


def _is_vast(sizes: Sizes, length: float) -> Array:
    """Room is vast in a coordinate's own unit only if crossing it would gain far more."""
    is_vast = sizes.room > IDLE_SET * length
    if not is_vast.all():
        gains = known(sizes.slope * known(sizes.room), np.inf)
        is_vast &= (gains > IDLE_SET * gains.min()) & (gains < np.inf)
    return np.asarray(is_vast & (sizes.room < np.inf))


@np.errstate(all="ignore")
def _way_downhill(problem: LocalProblem, sizes: Sizes, reducer: BlurringReducer) -> float:
    """How far from 0 the curvature or a bound ends a descent along the summed slope."""
    slope = reducer.sum(reducer.coarse(problem.objective.subgradient(problem.start)))
    ends = np.fmin(sizes.slope / sizes.curvature, np.full(len(slope), np.inf))
    for box in problem.constraint.parts:
        if isinstance(box, Box):
            ends = np.minimum(ends, np.abs(np.where(slope > 0, box.lower, box.upper)))
    nearest = -reducer.max(-reducer.coarse(ends))
    return largest(nearest[slope != 0])


def equilibrated(blocks: list[Rows], given: Sizes, reducer: BlurringReducer) -> Sizes:
    """The sizes with the room that the rows leave. The objective gives the first guess."""
    lengths = lengths_and_weights(given, is_nondiagonal=True)[0]
    room = given.room
    # Planes near 0 need not hem x in. Leave σ half its range to find that the curvature decides.
    least = np.where(given.curvature > 0, lengths / RANGE**0.5, 0.0)
    triplets = [np.empty((3, 0))]
    height = 0
    for A, b, _ in blocks:
        rows, columns, values = A.triplets()
        triplets.append(np.array([height + rows, columns, reducer.coarse(values)]))
        height += len(b)
    entries = Entries(np.hstack(triplets), (height, len(room)), reducer.sum)
    lengths = entries.column_factors(lengths, [GEOMETRIC] * PASSES + [PLAIN] * PASSES)
    is_used = entries.in_column > 0
    factor = _distance(blocks, lengths, reducer) or usual((room / lengths)[is_used]) or 1.0
    return given._replace(
        room=np.where(is_used, np.minimum(room, np.maximum(factor * lengths, least)), room)
    )


def normals(blocks: list[Rows], preconditioner: Preconditioner, agents: int) -> list[Curvature]:
    """Curvature along the rows' normals, larger than M even in the agents' mean."""
    weights = []
    for A, _, are_equations in blocks:
        give = np.concatenate(
            [np.square(times(preconditioner.inverse_root, a)).sum(axis=1) for a in A.blocks()]
        )
        weights.append(Curvature(agents * (EQUATION if are_equations else INEQUALITY) / give, A))
    return weights


def _distance(blocks: list[Rows], lengths: Array, reducer: BlurringReducer) -> float:
    """How many lengths the planes lie from 0: as usual, or as far as x is bound to go."""
    sums = np.zeros(4)
    for A, b, are_equations in blocks:
        is_off = np.abs(b) > RESIDUE
        far = reducer.coarse(np.abs(b) / np.sqrt(A.squares.times(lengths**2)))[is_off]
        forced = far[(b[is_off] < 0) | are_equations]
        sums += np.array([np.log(far).sum(), len(far), forced @ forced, len(forced)])
    logs, count, squares, forced_count = reducer.sum(sums).tolist()
    return float(count and max(np.exp(logs / count), np.sqrt(squares / max(forced_count, 1))))
