"""The Euclidean ball."""

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike, largest, length, nonnegative, norm, vector
from mpi_agents.model.names import names_in
from mpi_agents.model.sets.base import ON_BOUNDARY, ConvexSet
from mpi_agents.model.sets.box import Box
from mpi_agents.model.sets.polyhedron import Polyhedron
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix


class NormBall(ConvexSet):
    """What the balls of all norms share."""

    fields = ("center", "radius")

    def __init__(self, center: ArrayLike = 0.0, radius: float = 1.0) -> None:
        self.center = vector("center", center)
        self.radius = nonnegative("radius", radius)
        self.dimension, self.names = length(self.center), names_in(center=center)

    @property
    def size(self) -> float:
        return self.radius or np.inf

    def _is_interior(self, distance: float) -> bool:
        return distance < self.radius - ON_BOUNDARY * (self.radius + largest(self.center))


class Ball(NormBall):
    """‖x − center‖₂ ≤ radius."""

    def project(self, v: Array) -> Array:
        offset = v - self.center
        distance = norm(offset)
        if distance <= self.radius:
            return np.array(v, dtype=float)
        return np.asarray(self.center + offset * (self.radius / distance))

    def excess(self, v: Array) -> Array:
        offset = v - self.center
        distance = norm(offset)
        return np.asarray(offset * (1 - self.radius / distance if distance > self.radius else 0.0))

    def tangent_cone(self, x: Array) -> ConvexSet:
        if self.radius == 0:
            return Box(0.0, 0.0)
        outward = x - self.center
        return Box() if self._is_interior(norm(outward)) else Polyhedron.cone(Matrix(outward[None]))

    def jacobian(self, v: Array) -> Curvature:
        offset = v - self.center
        distance = norm(offset)
        if distance <= self.radius:
            return Curvature(float(self.radius > 0))
        shrink = self.radius / distance
        return Curvature(shrink, u=offset / distance, gain=-shrink)
