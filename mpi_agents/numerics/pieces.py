"""The two kinds of piece that a multiplier method minimises the sum of.

A kink is a convex function φ(r) of the image r = Ax: a term, or a set's indicator. Given its
multiplier w and a stiffness ρ, it answers with the next multiplier, prox of ρφ* at w + ρr, and
with the derivative of that answer's force Aᵀw.
"""

from abc import ABC, abstractmethod
from typing import Protocol, Self

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix


class Smooth(Protocol):
    is_quadratic: bool

    def subgradient(self, x: Array) -> Array: ...

    def hessian(self, x: Array) -> Curvature: ...

    def hessian_bound(self) -> Curvature: ...


class Kink(ABC):
    A: Matrix | None = None  # None is the identity
    b: Array = np.zeros(())  # the image at which it bends, where one number says that
    separable = False  # if so, each row may have its own ρ

    @abstractmethod
    def multiplier(self, r: Array, w: Array, rho: Array) -> Array: ...

    @abstractmethod
    def curvature(self, r: Array, w: Array, rho: Array) -> Curvature: ...

    def image(self, x: Array) -> Array:
        return x if self.A is None else self.A.times(x)

    def force(self, w: Array) -> Array:
        return w if self.A is None else self.A.back(w)

    def in_basis(self, basis: Array) -> Self:
        """The same piece as a function of z, where x = basis · z."""
        from copy import copy

        moved = copy(self)
        moved.A = Matrix(basis if self.A is None else self.A.exact_product(basis))
        return moved
