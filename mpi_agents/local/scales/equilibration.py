"""What the sets' linear rows say of each coordinate's length, and of the metric.

Rows and columns are scaled in turn, as in Ruiz's method, until the entries that are not zero have
a mean size of 1 in each. Unlike his largest entries, means have one fixed point, so it does not
depend on the units in which the problem was written. The first passes take geometric means, which
forget those units soonest; the rest take plain ones, which tiny entries cannot sway.
"""

import numpy as np

from mpi_agents.core.arrays import RESIDUE, Array
from mpi_agents.local.constants import EQUATION, INEQUALITY, PASSES, RANGE
from mpi_agents.local.scales.lengths import Sizes, lengths_and_springs, usual
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.scales.pool import Pool
from mpi_agents.model.sets.base import Rows
from mpi_agents.numerics.curvature import Curvature, times
from mpi_agents.numerics.equilibration import GEOMETRIC, PLAIN, Entries


def equilibrated(blocks: list[Rows], given: Sizes, everyone: Pool) -> Sizes:
    """The sizes with the room that the rows leave. The objective gives the first guess."""
    lengths, room = lengths_and_springs(given, is_coupled=True)[0], given.room
    # Planes near 0 need not hem x in. Leave σ half its range to find that the curvature decides.
    least = np.where(given.bend > 0, lengths / RANGE**0.5, 0.0)
    triplets, height = [np.empty((3, 0))], 0
    for A, b, _ in blocks:
        rows, columns, values = A.triplets()
        triplets.append(np.array([height + rows, columns, everyone.coarse(values)]))
        height += len(b)
    entries = Entries(np.hstack(triplets), (height, len(room)), everyone.sum)
    lengths = entries.column_factors(lengths, [GEOMETRIC] * PASSES + [PLAIN] * PASSES)
    is_used = entries.in_column > 0
    factor = _distance(blocks, lengths, everyone) or usual((room / lengths)[is_used]) or 1.0
    return given._replace(
        room=np.where(is_used, np.minimum(room, np.maximum(factor * lengths, least)), room)
    )


def normals(blocks: list[Rows], metric: Metric, agents: int) -> list[Curvature]:
    """Springs along the rows' normals, stiffer than the metric even in the agents' mean."""
    springs = []
    for A, _, are_equations in blocks:
        give = np.concatenate(
            [np.square(times(metric.inverse_root, a)).sum(axis=1) for a in A.blocks()]
        )
        springs.append(Curvature(agents * (EQUATION if are_equations else INEQUALITY) / give, A))
    return springs


def _distance(blocks: list[Rows], lengths: Array, everyone: Pool) -> float:
    """How many lengths the planes lie from 0: as usual, or as far as x is bound to go."""
    sums = np.zeros(4)
    for A, b, are_equations in blocks:
        is_off = np.abs(b) > RESIDUE
        far = everyone.coarse(np.abs(b) / np.sqrt(A.squares.times(lengths**2)))[is_off]
        forced = far[(b[is_off] < 0) | are_equations]
        sums += np.array([np.log(far).sum(), len(far), forced @ forced, len(forced)])
    logs, count, squares, forced_count = everyone.sum(sums).tolist()
    return float(count and max(np.exp(logs / count), np.sqrt(squares / max(forced_count, 1))))
