"""Terms whose Hessian is constant."""

from functools import cached_property
from typing import Any

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import (
    Array,
    ArrayLike,
    check_labels,
    common_dimension,
    largest,
    length,
    names_in,
)
from mpi_agents.core.errors import InputError
from mpi_agents.model.terms.base import SmoothTerm
from mpi_agents.model.terms.losses import Loss
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix, is_sparse, matrix, weighted_system


class QuadraticTerm(SmoothTerm):
    is_quadratic = True


class Constant(QuadraticTerm):
    """The number c. It changes the objective's value, and not the answer."""

    fields = _linear_in = ("c",)
    is_bounded_below = True

    def __init__(self, c: float) -> None:
        if (number := arrays.numbers("c", c)).ndim:
            raise InputError("c must be one number")
        self.c = float(number)

    def involves(self) -> Array:
        return np.asarray(False)

    def in_basis(self, basis: Array) -> "Constant":
        return self

    def value(self, x: Array) -> float:
        return self.c

    def subgradient(self, x: Array) -> Array:
        return np.zeros(len(x))

    def hessian_bound(self) -> Curvature:
        return Curvature(0.0)


class Linear(QuadraticTerm):
    """qᵀx."""

    fields = _linear_in = ("q",)

    def __init__(self, q: ArrayLike) -> None:
        self.q = arrays.vector("q", q)
        self.names = names_in(q=q)
        self.dimension = length(self.q)
        self.is_bounded_below = not self.q.any()

    def involves(self) -> Array:
        return np.asarray(self.q != 0)

    def value(self, x: Array) -> float:
        return float((self.q * x).sum())

    def subgradient(self, x: Array) -> Array:
        return self.q + np.zeros(len(x))

    def hessian_bound(self) -> Curvature:
        return Curvature(0.0)


class Quadratic(QuadraticTerm):
    """½ xᵀPx + qᵀx, with P symmetric and positive semidefinite."""

    fields = _linear_in = ("P", "q")

    def __init__(self, P: ArrayLike, q: ArrayLike = 0.0) -> None:
        if hasattr(P, "iloc") and P.ndim == 2:
            check_labels({"P's rows": P.index, "its columns": P.columns})
        self.P = semidefinite(matrix("P", P))
        self.q = arrays.vector("q", q)
        self.dimension = common_dimension({"P": self.P.shape[0], "q": length(self.q)})
        self.names = names_in(P=P, q=q)
        self.is_bounded_below = not self.q.any()

    def value(self, x: Array) -> float:
        return float((self.P @ x / 2 + self.q) @ x)

    def subgradient(self, x: Array) -> Array:
        gradient: Array = self.P.dot(x) + self.q
        return gradient

    def hessian_bound(self) -> Curvature:
        return Curvature(self.P)

    def in_basis(self, basis: Array) -> "Quadratic":
        moved = Quadratic(np.eye(len(basis)), (self.q + np.zeros(len(basis))) @ basis)
        P = Matrix(basis.T).exact_product(Matrix(self.P).exact_product(basis))
        moved.P = (P + P.T) / 2  # as semidefinite as rounding lets the given one be
        return moved


class SquaredL2(QuadraticTerm):
    """½ weight ‖x − center‖₂². The weight may be one for each coordinate."""

    fields = ("weight", "center")
    _linear_in = ("weight",)
    is_bounded_below = True

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self.weight = arrays.weights("weight", weight)
        self.center = arrays.vector("center", center)
        self.names = names_in(weight=weight, center=center)
        self.dimension = common_dimension(
            {"weight": length(self.weight), "center": length(self.center)}
        )

    def value(self, x: Array) -> float:
        return float((self.weight * (x - self.center) ** 2).sum()) / 2

    def subgradient(self, x: Array) -> Array:
        gradient: Array = self.weight * (x - self.center)
        return gradient

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight)

    def involves(self) -> Array:
        return np.asarray(self.weight != 0)

    def _prox(self, v: Array, step: float) -> Array:
        return np.asarray(self.center + (v - self.center) / (1 + step * self.weight))


class LeastSquares(Loss, QuadraticTerm):
    """½ Σ weight r² over r = Ax − b."""

    fields = ("A", "b", "weight")
    _linear_in = ("weight",)
    is_bounded_below = True

    def __init__(self, A: ArrayLike, b: ArrayLike, weight: ArrayLike = 1.0) -> None:
        self.A, self.b, self.weight = weighted_system(A, b, weight)
        self.dimension = self.A.shape[1]
        self.names = names_in(A=A)
        self._data = Matrix(self.A)

    @cached_property
    def _reduced(self) -> tuple[Matrix, Array, Any]:
        """With many rows, the triangle of a QR factorisation has the same gradient and is smaller.

        The normal equations would be too, but they square the condition number.
        """
        if self._data.is_sparse or self._data.height <= 2 * self._data.width:
            return self._data, self.b, self.weight
        table = np.column_stack([self.A, self.b])
        weight = self.weight
        if np.ndim(weight):
            table = table * np.sqrt(weight)[:, None]
            weight = 1.0
        triangle = np.asarray(np.linalg.qr(table, mode="r"))[:-1]
        return Matrix(triangle[:, :-1].copy()), triangle[:, -1].copy(), weight

    def value(self, x: Array) -> float:
        residual = self.A @ x - self.b
        return float(self.weight * residual @ residual) / 2

    def subgradient(self, x: Array) -> Array:
        rows, right, weight = self._reduced
        return rows.back(weight * self.row_slopes(rows.times(x), right))

    def row_slopes(self, scores: Array, b: Array) -> Array:
        return np.asarray(scores - b)

    def hessian_bound(self) -> Curvature:
        rows, _, weight = self._reduced
        return Curvature(weight, rows)

    def typical_curvature(self, x: Array) -> Curvature:
        return Curvature(self.weight, self._data)

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        sizes = self._data.sizes()
        return sizes.back(self.weight * (sizes.times(reach) + np.abs(self.b)))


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
    P = (P + P.T) / 2
    scaled = (scaled + scaled.T) / 2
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
