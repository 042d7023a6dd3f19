"""How steep each entry of a decision is, and how far it may have to go."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array
from mpi_agents.local.constants import VAST_IN_ROW
from mpi_agents.local.scales.lengths import is_believed, known, usual
from mpi_agents.local.scales.pool import Pool
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.numerics import curvature


def slope_and_bend(own: LocalProblem) -> tuple[Array, Array]:
    """At the start. A kink that holds the start has a slope only beside it."""
    z, terms = own.start, own.objective.parts
    aside = 1e-9 * (np.abs(z) + 1e-9) * (2 + np.cos(np.arange(len(z))))
    slopes = (
        np.abs([term.subgradient(z + way * aside * bool(term.kink())) for way in (1, -1)])
        for term in terms
    )
    bends = [term.typical_curvature(z) for term in terms if term.kink() is None]
    return (
        sum((both.max(axis=0) for both in slopes), np.zeros(len(z))),
        curvature.diagonal(bends, len(z)),
    )


def lengths_alone(own: LocalProblem, wanted: Array) -> Array:
    """How far each entry would go with no rows; 0 if nothing tells."""
    return known(np.minimum(_room(own), known(wanted, np.inf)))


def row_dampings(problem: PricedProblem, alone: Array, everyone: Pool) -> Array:
    """What this agent's b and start count for in each row: less, if they are vast beside the
    others' and it can make up for them itself."""
    own, sizes = problem.own, problem.A.sizes()
    # An agent with no b in a row is as large as the part that it would take. Its start says
    # nothing, nor does a wish to go from there to 0: a bound may only keep it off 0.
    would_take = sizes.times(alone * ~np.isclose(alone, np.abs(own.start), atol=0))
    mine = everyone.coarse(np.where(problem.b == 0, would_take, _at_start(problem)))
    room = sizes.times(np.minimum(2 * own.constraint.reach(), 1e100) + np.abs(own.start))
    largest, minus_least = everyone.max([mine, -known(mine, np.inf)])
    if not (largest > 10 * VAST_IN_ROW * -minus_least).any():
        return np.ones(len(largest))
    mine = mine * (mine > 16 * EPSILON * largest)  # less is what rounding left of 0
    factors = everyone.dampings(mine, largest, VAST_IN_ROW)
    return np.where((mine == largest) & (2 * room > np.abs(problem.b)), factors, 1.0)


def lengths_and_parts(
    problem: PricedProblem, alone: Array, dampings: Array | float, everyone: Pool | None
) -> tuple[Array, Array]:
    """As far as the rows ask an entry to go, or else as it wants to; but within its set.

    Also the largest part of a row that such a move fills, or 1 for an entry that is in none.
    """
    rows, columns, values = problem.A.triplets()
    m, n = problem.A.height, problem.A.width
    at_start = dampings * _at_start(problem)
    uses = np.abs(values) * alone[columns]
    if everyone:
        at_start, uses = everyone.coarse(at_start), everyone.coarse(uses)
    mine = np.array([at_start, *_logs(rows, uses * is_believed(uses, rows, m, everyone), m)])
    sizes, logs, counts = everyone.sum(mine) if everyone else mine
    levels = known(sizes, known(np.exp(logs / counts)))
    asked = np.abs(levels[rows] / values)
    is_meant = is_believed(np.append(asked, alone), np.append(columns, np.arange(n)), n)
    logs, counts = _logs(columns, asked * is_meant[:-n], n)
    lengths = known(np.minimum(_room(problem.own), known(np.exp(logs / counts), np.inf)), alone)
    lengths, parts = known(lengths, usual(lengths) or 1.0), np.zeros(n)
    np.maximum.at(parts, columns, known(lengths[columns] / asked))
    return lengths, known(parts, 1.0)


def _room(own: LocalProblem) -> Array:
    return known(own.constraint.reach() + np.zeros(len(own.start)), np.inf)


def _at_start(problem: PricedProblem) -> Array:
    """The agent's size in each row. |Az − b| would say nothing if the start met the row."""
    return np.asarray(problem.A.sizes().times(np.abs(problem.own.start)) + np.abs(problem.b))


def _logs(places: Array, sizes: Array, count: int) -> tuple[Array, Array]:
    """For geometric means by place: the sum of the logarithms, and how many there are."""
    is_known = known(sizes) > 0
    places, logs = places[is_known], np.log(sizes[is_known])
    return np.bincount(places, logs, count), np.bincount(places, minlength=count)
