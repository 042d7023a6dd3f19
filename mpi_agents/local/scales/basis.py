"""Find coordinates in which nearly collinear columns are well conditioned.

A sum of Hessians squares the condition number, and so shows only seven digits of the columns.
Summing again, in the basis that the first sum gave, shows the next seven.
"""

import numpy as np

from mpi_agents.local.constants import RANGE, ROUNDING
from mpi_agents.local.scales.conditioning import involved, rounding
from mpi_agents.local.scales.means import is_quick
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.scales.pool import Pool
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.rebased import RebasedProblem
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.singular import svd


def rebased(
    problem: LocalProblem, parts: list[Curvature], metric: Metric, entries: int, everyone: Pool
) -> tuple[LocalProblem | None, tuple[int, ...]]:
    """The problem in that basis, if needed; and the columns that float64 cannot tell apart."""
    m = len(problem.start)
    if not is_quick((entries + m * m) * m, entries):
        return None, ()
    units, values, axes = metric.spectrum
    if values[0] > ROUNDING:  # the first sum has shown all
        roots = np.sqrt(values)
        return RebasedProblem(problem, axes / roots / units[:, None], (axes * roots).T * units), ()
    first = axes / np.sqrt(np.maximum(values, rounding(m)))
    seen = [part.in_basis(first / units[:, None]) for part in parts]
    gains, turns = np.linalg.eigh(everyone.mean_matrix(curvature.dense(seen, m)))

    directions = first @ turns
    stretch = np.linalg.norm(directions, axis=0)
    singular = np.sqrt(np.maximum(gains, 0.0)) / stretch
    # A matrix that was given already squared has lost its small eigenvalues to rounding.
    squared = curvature.diagonal([part for part in parts if part.is_full], m)
    squared = everyone.sum(everyone.coarse(squared))
    blur = ROUNDING * (squared / everyone.size / units**2) @ directions**2
    flat = (singular <= rounding(m)) | (gains <= blur)
    # Gains near 1 are alike, so their directions came out mixed. Sort those by their length.
    apart, lengths, _ = svd(directions[:, ~flat] / np.sqrt(gains[~flat]))
    directions /= stretch
    directions[:, ~flat], singular[~flat] = apart, 1 / lengths
    unsure = ~flat & (singular <= 10 * rounding(m))  # not one digit is left
    doubtful = tuple(np.flatnonzero(involved(directions[:, unsure])).tolist())
    if (singular[~flat] ** 2 > 1 / RANGE).all():
        return None, doubtful
    # Flat directions keep length 1, so that rounding in them is not magnified.
    basis = directions / np.where(flat, 1.0, singular) / units[:, None]
    inverse = np.linalg.inv(directions) * np.where(flat, 1.0, singular)[:, None] * units
    return RebasedProblem(problem, basis, inverse), doubtful
