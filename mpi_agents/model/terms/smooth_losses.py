"""Smooth losses on rows of data whose curvature varies."""

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import Array, ArrayLike
from mpi_agents.core.errors import InputError
from mpi_agents.model.names import names_in
from mpi_agents.model.terms.base import SmoothTerm, signed_labels
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix, linear_system


class Huber(SmoothTerm):
    """weight Σ h(r) over r = Ax − b, where h is r²/2 within delta and δ(|r| − δ/2) beyond."""

    fields = ("A", "b", "delta", "weight")
    _linear_in, is_bounded_below = ("weight",), True

    def __init__(self, A: ArrayLike, b: ArrayLike, delta: float = 1.0, weight: float = 1.0) -> None:
        self.A, self.b = linear_system(A, b)
        self.delta = arrays.nonnegative("delta", delta)
        self.weight = arrays.nonnegative("weight", weight)
        self.dimension, self.names, self._data = self.A.shape[1], names_in(A=A), Matrix(self.A)
        if self.delta == 0:
            raise InputError("delta must be above 0")

    def value(self, x: Array) -> float:
        residual = self.A @ x - self.b
        slope = residual.clip(-self.delta, self.delta)
        return self.weight * float(slope @ (residual - slope / 2))

    def subgradient(self, x: Array) -> Array:
        return self._data.back(self.weight * (self.A @ x - self.b).clip(-self.delta, self.delta))

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        sizes = self._data.sizes()
        return self.weight * sizes.back(np.minimum(sizes.times(reach) + np.abs(self.b), self.delta))

    def hessian(self, x: Array) -> Curvature:
        return Curvature(self.weight * (np.abs(self.A @ x - self.b) <= self.delta), self._data)

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight, self._data)

    def typical_curvature(self, x: Array) -> Curvature:
        spread = max(arrays.typical(self.A @ x - self.b), self.delta)
        return Curvature(self.weight * self.delta / spread, self._data)


class Logistic(SmoothTerm):
    """weight Σ log(1 + exp(−b aᵀx)) over the rows a of A, with labels b of ±1 or 0/1."""

    fields = ("A", "b", "weight")
    _linear_in, is_bounded_below = ("weight",), True

    def __init__(self, A: ArrayLike, b: ArrayLike, weight: float = 1.0) -> None:
        self.A, labels = linear_system(A, b)
        self.b = signed_labels(labels)
        self.weight = arrays.nonnegative("weight", weight)
        self.dimension, self.names, self._data = self.A.shape[1], names_in(A=A), Matrix(self.A)

    def value(self, x: Array) -> float:
        return self.weight * float(np.logaddexp(0.0, -self.b * (self.A @ x)).sum())

    def subgradient(self, x: Array) -> Array:
        return self._data.back(-self.weight * self.b * self._miss_chance(x))

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        return self.weight * self._data.sizes().back(self._miss_chance(x))

    def hessian(self, x: Array) -> Curvature:
        chance = self._miss_chance(x)
        return Curvature(self.weight * chance * (1 - chance), self._data)

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight / 4, self._data)

    def _miss_chance(self, x: Array) -> Array:
        # The cap keeps exp finite, and keeps the slope from rounding to a false zero.
        return np.asarray(1 / (1 + np.exp(np.minimum(self.b * (self.A @ x), 600.0))))
