"""Bounds on each coordinate."""

import numpy as np

from mpi_agents.core.arrays import (
    Array,
    ArrayLike,
    clip,
    common_dimension,
    length,
    names_in,
    vector,
)
from mpi_agents.core.errors import InputError
from mpi_agents.model.sets.base import ON_BOUNDARY, Halfspace, Polyhedral, axis
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix
from mpi_agents.numerics.multipliers import Kink


class Box(Polyhedral):
    """lower ≤ x ≤ upper. `Box()` is the whole space."""

    fields = ("lower", "upper")
    separable = True

    def __init__(self, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        self.lower = vector("lower", lower, infinite=True)
        self.upper = vector("upper", upper, infinite=True)
        self.dimension = common_dimension(
            {"lower": length(self.lower), "upper": length(self.upper)}
        )
        self.names = names_in(lower=lower, upper=upper)
        low, high = np.broadcast_arrays(np.atleast_1d(self.lower), np.atleast_1d(self.upper))
        for k in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))[:1]:
            raise InputError(
                f"the box is empty: lower is {low[k]:g} and upper is {high[k]:g} in coordinate {k}"
            )

    def project(self, v: Array) -> Array:
        nearest: Array = clip(v, self.lower, self.upper)
        return nearest

    def tangent_cone(self, x: Array) -> "Box":
        # Other parts of an intersection leave x within rounding of a bound, not on it.
        slack = ON_BOUNDARY * np.abs(x).max()
        return Box(
            np.where(x <= self.lower + slack, 0.0, -np.inf),
            np.where(x >= self.upper - slack, 0.0, np.inf),
        )

    def project_tangent(self, x: Array, v: Array) -> Array:
        return np.where(np.where(v < 0, x <= self.lower, x >= self.upper), 0.0, v)

    def jacobian(self, v: Array) -> Curvature:
        return Curvature((v > self.lower) & (v < self.upper))

    def worst_facet(self, v: Array) -> Halfspace:
        nearest = self.project(v)
        k = int(np.abs(v - nearest).argmax())
        sign = float(np.sign(v[k] - nearest[k]))
        return axis(k, len(v), sign), sign * nearest[k]

    def inequalities(self, dimension: int) -> list[tuple[Matrix, Array]]:
        from scipy.sparse import eye_array

        identity = eye_array(dimension, format="csr")
        blocks = []
        for sign, side in ((1.0, self.upper), (-1.0, self.lower)):
            bounds = np.broadcast_to(sign * side, dimension)
            finite = np.flatnonzero(bounds < np.inf)
            blocks.append((Matrix(sign * identity[finite]), bounds[finite]))
        return blocks

    def reach(self) -> Array:
        return np.asarray((self.upper - self.lower) / 2)

    def nearest_bounds(self) -> Array:
        """How far from 0 each coordinate's nearer bound is, of those that are not at 0."""
        sizes = np.abs(np.broadcast_arrays(self.lower, self.upper))
        return np.asarray(np.where(sizes > 0, sizes, np.inf).min(axis=0))

    def involves(self) -> Array:
        return np.asarray(np.isfinite(self.lower) | np.isfinite(self.upper))

    def kinks(self, dimension: int) -> list[Kink]:
        return [] if self.is_whole_space else super().kinks(dimension)

    @property
    def is_whole_space(self) -> bool:
        return bool(np.isinf(self.lower).all() and np.isinf(self.upper).all())

    @property
    def size(self) -> float:
        widths = np.atleast_1d(self.upper - self.lower)
        widths = widths[widths > 0]
        return float(widths.mean()) / 2 if widths.size else np.inf
