"""How ill-conditioned an agent's own curvature is."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.work import CALL_COST
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix

# Singular values of columns of length 1.
ROUNDING = 2e-15  # columns that depend on each other exactly come out below this
_HIDDEN = 1e-6  # the square is then too small for a sum of Hessians to show
_POWER_ROUNDS = 10


def condition(parts: list[Curvature], m: int, enough: float) -> float:
    """The condition number on the range, or a lower bound once that is above `enough`.

    An agent with few rows is not ill-conditioned. Where the eigenvalues cost too much, the
    largest is compared with the diagonal.
    """
    entries = curvature.diagonal(parts, m)
    if not (entries > 0).any():
        return 1.0
    least = float(entries[entries > 0].min())
    spread = float(entries.max()) / least
    if spread > enough or all(part.is_diagonal for part in parts):
        return spread
    if m**2 <= 8 * (sum(part.entries for part in parts) + CALL_COST):
        values = np.linalg.eigvalsh(curvature.dense(parts, m))
        return max(spread, float(values[-1] / values[values > 1e-14 * values[-1]][0]))
    v = np.ones(m)
    for _ in range(_POWER_ROUNDS):
        v = curvature.product(parts, v / (np.linalg.norm(v) or 1.0))
    return max(spread, float(np.linalg.norm(v)) / least)


def nearly_collinear(parts: list[Curvature], m: int) -> Array:
    """Which columns of a small problem cancel to many digits, though not exactly."""
    rows = [part for part in parts if part.A is not None and not part.is_full]
    others = [part for part in parts if part not in rows]
    height = sum(part.A.height for part in rows if part.A)
    if not height or (height + m) * m**2 > 300 * CALL_COST or any(p.is_full for p in others):
        return np.zeros(m, dtype=bool)
    plain = Matrix(np.diag(np.sqrt(np.maximum(curvature.diagonal(others, m), 0.0))))
    roots = np.vstack([root.dense() for root in (*map(Curvature.root, rows), plain)])
    lengths = np.linalg.norm(roots, axis=0)
    _, values, axes = np.linalg.svd(
        roots / np.where(lengths > 0, lengths, 1.0), full_matrices=False
    )
    return involved(axes[(values > ROUNDING * m**0.5) & (values < _HIDDEN)].T)


def involved(directions: Array) -> Array:
    """Which coordinates take a real part in any of the columns of `directions`."""
    sizes = np.abs(directions)
    return np.asarray((sizes > 0.01 * sizes.max(axis=0)).any(axis=1))
