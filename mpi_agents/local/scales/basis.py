"""Find coordinates in which nearly collinear columns are well conditioned.

A sum of Hessians squares the condition number, and so shows only seven digits of the columns.
Summing again, in the basis that the first sum gave, shows the next seven.
"""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.work import CALL_COST
from mpi_agents.graphs.reductions import Reducer, mean_matrix
from mpi_agents.local.scales.conditioning import ROUNDING, involved
from mpi_agents.local.scales.means import Profile
from mpi_agents.local.scales.metric import Metric
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature

_SEEN = 1e-14  # the least eigenvalue that one sum is trusted to show
_SQUARED_ROUNDING = 1e-13
_HARMLESS = 1e-4  # singular values above this need no change of basis
_CERTAIN = 10.0  # how far above rounding a singular value must be to settle the answer
_BUDGET = 2000 * CALL_COST  # multiplications for the change of basis


def well_conditioned_basis(
    parts: list[Curvature], metric: Metric, profile: Profile, everyone: Reducer
) -> tuple[tuple[Array, Array] | None, tuple[int, ...]]:
    """The basis and its inverse, if needed; and the columns that float64 cannot tell apart."""
    m = profile.dimension
    if (profile.entries + m * m) * m > _BUDGET:
        return None, ()
    units, values, axes = metric.spectrum
    first = axes / np.sqrt(np.maximum(values, _SEEN))
    seen = [part.in_basis(first / units[:, None]) for part in parts]
    gains, turns = np.linalg.eigh(mean_matrix(curvature.dense(seen, m), everyone))

    directions = first @ turns
    stretch = np.linalg.norm(directions, axis=0)
    singular = np.sqrt(np.maximum(gains, 0.0)) / stretch
    # A matrix that was given already squared has lost its small eigenvalues to rounding.
    squared = everyone.sum(curvature.diagonal([part for part in parts if part.is_full], m))
    blur = _SQUARED_ROUNDING * (squared / everyone.size / units**2) @ directions**2
    flat = (singular <= ROUNDING * m**0.5) | (gains <= blur)
    unsure = ~flat & (singular <= _CERTAIN * ROUNDING * m**0.5)
    doubtful = tuple(np.flatnonzero(involved(directions[:, unsure])).tolist())
    if (singular[~flat] > _HARMLESS).all():
        return None, doubtful
    # Flat directions keep length 1, so that rounding in them is not magnified.
    basis = directions / np.where(flat, stretch, stretch * singular) / units[:, None]
    inverse = np.linalg.inv(directions / stretch) * np.where(flat, 1.0, singular)[:, None] * units
    return (basis, inverse), doubtful
