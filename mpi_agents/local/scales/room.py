"""Sets so large that they stand for none, as a bound of 1e20 does.

Where the objective is linear, the room that the sets leave is taken for the way that x must go.
"""

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.local.constants import APART, IDLE_SET
from mpi_agents.local.scales.lengths import Sizes, known
from mpi_agents.local.scales.pool import Pool
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box


def without_idle_sets(
    problem: LocalProblem, sizes: Sizes, length: float, may_share: bool, everyone: Pool
) -> Sizes:
    """Cut room that is vast beside `length`. If the set binds after all, σ follows x."""
    if length < 1 and _is_vast(sizes, length).any():
        # A bound such as 1e-9 may only keep x off 0. It is a length if the descent ends there.
        way = _way_downhill(problem, sizes, everyone) if may_share else np.inf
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
def _way_downhill(problem: LocalProblem, sizes: Sizes, everyone: Pool) -> float:
    """How far from 0 the curvature or a bound ends a descent along the summed slope."""
    slope = everyone.sum(everyone.coarse(problem.objective.subgradient(problem.start)))
    ends = np.fmin(sizes.slope / sizes.bend, np.full(len(slope), np.inf))
    for box in problem.constraint.parts:
        if isinstance(box, Box):
            ends = np.minimum(ends, np.abs(np.where(slope > 0, box.lower, box.upper)))
    nearest = -everyone.max(-everyone.coarse(ends))
    return largest(nearest[slope != 0])
