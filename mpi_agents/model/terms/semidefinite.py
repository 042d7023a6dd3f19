"""Check that a matrix is symmetric and positive semidefinite, up to the rounding of its entries."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.errors import InputError
from mpi_agents.numerics.matrices import Matrix, is_sparse

# Eigenvalues on a unit diagonal, for each row of P.
_HARMLESS = 1e-10
_FROM_ROUNDING = 1e-6  # of entries that were kept as float32, or to six digits


def semidefinite(P: Any) -> Any:
    """P, made symmetric, and without negative curvature that only rounding put there."""
    m = P.shape[0]
    if m != P.shape[1]:
        raise InputError(f"P must be square, but has shape {P.shape}")
    # Judge on a unit diagonal, so that a large entry cannot hide a small negative one.
    sizes = np.abs(P.diagonal())
    units = np.sqrt(np.where(sizes > 0, sizes, 1e-14 * abs(P).max() or 1.0))
    scaled = _on_both_sides(P, 1 / units)
    if abs(scaled - scaled.T).max() > 1e-6:
        raise InputError("P is not symmetric; pass (P + P.T) / 2, which has the same values")
    P, scaled = (P + P.T) / 2, (scaled + scaled.T) / 2
    if is_sparse(P):
        return _sparse_semidefinite(P.tocsr(), scaled, units)
    if np.linalg.eigvalsh(scaled)[0] >= -_HARMLESS * m:
        return P
    # A diagonal entry far below the others may itself be rounding.
    units = np.maximum(units, 1e-7 * largest(units))
    values, axes = np.linalg.eigh(_on_both_sides(P, 1 / units))
    if values[0] < -_FROM_ROUNDING * m:
        least = np.linalg.eigvalsh(P)[0]
        raise InputError(f"P is not positive semidefinite: it has the eigenvalue {least:.3g}")
    if values[0] >= -_HARMLESS * m:
        return P
    mended = _on_both_sides((axes * np.maximum(values, 0)) @ axes.T, units)
    return (mended + mended.T) / 2


def _on_both_sides(P: Any, factors: Array) -> Any:
    half = Matrix(P).scaled(factors).data.T
    return Matrix(half.tocsr() if is_sparse(half) else half).scaled(factors).data


def _sparse_semidefinite(P: Any, scaled: Any, units: Array) -> Any:
    """Without pivoting, the pivots of a symmetric matrix have the signs of its eigenvalues."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if (2 * scaled.diagonal() >= abs(scaled).sum(axis=1)).all():  # diagonally dominant
        return P
    widest = np.diff(P.indptr).max()
    for shift in (_HARMLESS * widest, _FROM_ROUNDING * widest):
        shifted = (scaled + shift * sparse.eye_array(len(units))).tocsc()
        try:
            factor = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # a pivot of exactly 0
            continue
        if (factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all():
            mending = sparse.diags_array(shift * units**2)
            return P if shift == _HARMLESS * widest else (P + mending).tocsr()
    raise InputError("P is not positive semidefinite")
