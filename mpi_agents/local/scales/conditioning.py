"""How nearly an agent's own columns depend on each other, whatever their units."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array
from mpi_agents.local.constants import ILL_CONDITIONED, ROUNDING
from mpi_agents.local.scales.means import is_quick
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.singular import svd


def is_ill_conditioned(matrix: Array, is_wide: bool) -> bool:
    """On a unit diagonal. A singular matrix is, since the agents' sum may be only nearly so.

    One that `is_wide` is large, and singular for want of rows: only its range counts.
    """
    bent = np.flatnonzero(matrix.diagonal() > 0)
    units = np.sqrt(matrix.diagonal()[bent])
    values = np.linalg.eigvalsh(matrix[np.ix_(bent, bent)] / np.outer(units, units))
    values = values[values > ROUNDING] if is_wide else values
    return bool(len(values) and values[-1] > ILL_CONDITIONED * values[0])


def is_of_one_row(matrix: Array) -> bool:
    """Whether it is aaᵀ for a row a."""
    units = np.sqrt(matrix.diagonal().clip(0))
    return bool(units.any() and np.allclose(np.abs(matrix), np.outer(units, units), 1e-12, 0))


def rounding(m: int) -> float:
    """Columns of length 1 that depend on each other exactly have singular values below this."""
    return float(10 * EPSILON * m**0.5)


def nearly_collinear(parts: list[Curvature], m: int) -> Array:
    """Which columns of a small problem cancel to more digits than a Hessian shows, but not all."""
    _, values, axes = _singular_axes(parts, m)
    return involved(axes[_are_faint(values, m)].T)


def whitening(parts: list[Curvature], m: int) -> Array | None:
    """If there are such columns, a basis in which there are none."""
    lengths, values, axes = _singular_axes(parts, m)
    is_faint = _are_faint(values, m)
    return (axes.T / np.where(is_faint, values, 1.0)) / lengths[:, None] if is_faint.any() else None


def _are_faint(values: Array, m: int) -> Array:
    return np.asarray((values > rounding(m)) & (values**2 < ROUNDING))


def _singular_axes(parts: list[Curvature], m: int) -> tuple[Array, Array, Array]:
    """Of the curvature's root: the columns' lengths, and its SVD once they are 1. Or no axes."""
    rows = [part for part in parts if part.A is not None and not part.is_full]
    others = [part for part in parts if part not in rows]
    height = sum(part.rank for part in rows)
    if not height or not is_quick((height + m) * m**2) or any(p.is_full for p in others):
        return np.ones(m), np.empty(0), np.empty((0, m))
    plain = np.diag(np.sqrt(np.maximum(curvature.diagonal(others, m), 0.0)))
    blocks = (block for part in rows for block in part.root().blocks())
    # The R of a block's QR has its singular values and axes in at most m rows.
    roots = np.vstack([*(np.linalg.qr(block, mode="r") for block in blocks), plain])
    lengths = np.linalg.norm(roots, axis=0)
    lengths[lengths == 0] = 1.0
    _, values, axes = svd(roots / lengths)
    return lengths, values, axes


def unresolved(hessian: Array) -> Array:
    """Which columns cancel to more digits than `hessian` shows."""
    units = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
    values, axes = np.linalg.eigh(hessian / np.outer(units, units))
    return involved(axes[:, values < ROUNDING])


def involved(directions: Array) -> Array:
    """Which coordinates have at least their share in one of the columns of `directions`."""
    sizes = np.abs(directions)
    return np.asarray((sizes * 2 * len(sizes) > sizes.max(axis=0)).any(axis=1))
