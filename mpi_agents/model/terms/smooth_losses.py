"""Smooth losses on rows of data whose curvature varies."""

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import Array, ArrayLike
from mpi_agents.core.errors import InputError
from mpi_agents.model.names import names_in
from mpi_agents.model.terms.base import SmoothTerm
from mpi_agents.model.terms.loss import Loss, signed_labels
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix, weighted_system


class Huber(Loss, SmoothTerm):
    """Σ weight h(r) over r = Ax − b, where h is r²/2 within delta and δ(|r| − δ/2) beyond."""

    fields = ("A", "b", "delta", "weight")
    _linear_in, is_bounded_below = ("weight",), True

    def __init__(
        self, A: ArrayLike, b: ArrayLike, delta: float = 1.0, weight: ArrayLike = 1.0
    ) -> None:
        self.A, self.b, self.weight = weighted_system(A, b, weight)
        self.delta = arrays.nonnegative("delta", delta)
        self.dimension, self.names, self._data = self.A.shape[1], names_in(A=A), Matrix(self.A)
        if self.delta == 0:
            raise InputError("delta must be above 0")

    def value(self, x: Array) -> float:
        residual = self.A @ x - self.b
        slope = residual.clip(-self.delta, self.delta)
        return float(self.weight * slope @ (residual - slope / 2))

    def subgradient(self, x: Array) -> Array:
        return self._data.back(self.weight * self.row_slopes(self.A @ x, self.b))

    def row_slopes(self, scores: Array, b: Array) -> Array:
        return np.asarray((scores - b).clip(-self.delta, self.delta))

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        sizes = self._data.sizes()
        slopes = np.minimum(sizes.times(reach) + np.abs(self.b), self.delta)
        return sizes.back(self.weight * slopes)

    def hessian(self, x: Array) -> Curvature:
        return Curvature(self.weight * (np.abs(self.A @ x - self.b) <= self.delta), self._data)

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight, self._data)

    def typical_curvature(self, x: Array) -> Curvature:
        spread = max(arrays.typical(self.A @ x - self.b, self.weight), self.delta)
        return Curvature(self.weight * self.delta / spread, self._data)


class Logistic(Loss, SmoothTerm):
    """Σ weight log(1 + exp(−b aᵀx)) over the rows a of A, with labels b of ±1 or 0/1."""

    fields = ("A", "b", "weight")
    _linear_in, is_bounded_below = ("weight",), True

    def __init__(self, A: ArrayLike, b: ArrayLike, weight: ArrayLike = 1.0) -> None:
        self.A, labels, self.weight = weighted_system(A, b, weight)
        self.b, self.predictor = signed_labels(labels, b)
        self.dimension, self.names, self._data = self.A.shape[1], names_in(A=A), Matrix(self.A)

    def value(self, x: Array) -> float:
        return float((self.weight * np.logaddexp(0.0, -self.b * (self.A @ x))).sum())

    def subgradient(self, x: Array) -> Array:
        return self._data.back(self.weight * self.row_slopes(self.A @ x, self.b))

    def row_slopes(self, scores: Array, b: Array) -> Array:
        return np.asarray(-b * _miss_chance(scores, b))

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        return self._data.sizes().back(self.weight * _miss_chance(self.A @ x, self.b))

    def hessian(self, x: Array) -> Curvature:
        chance = _miss_chance(self.A @ x, self.b)
        return Curvature(self.weight * chance * (1 - chance), self._data)

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight / 4, self._data)


def _miss_chance(scores: Array, b: Array) -> Array:
    # The cap keeps exp finite, and keeps the slope from rounding to a false zero.
    return np.asarray(1 / (1 + np.exp(np.minimum(b * scores, 600.0))))
