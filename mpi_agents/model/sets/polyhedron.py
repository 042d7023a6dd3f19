"""Linear inequalities and equations."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, ArrayLike, largest, norm
from mpi_agents.core.errors import InputError
from mpi_agents.model.kinks import SupportKink
from mpi_agents.model.names import names_in
from mpi_agents.model.sets.base import ON_BOUNDARY, ConvexSet, Halfspace, Polyhedral, Rows
from mpi_agents.model.sets.box import Box
from mpi_agents.model.sets.polyhedral import project_on_polyhedra
from mpi_agents.numerics.matrices import Matrix, linear_system
from mpi_agents.numerics.pieces import Kink
from mpi_agents.numerics.singular import svd

_SAFE_RANK = 1e-6  # singular values above this share of the largest lose few digits


def _unit_rows(A: Matrix, b: Array) -> tuple[Matrix, Array]:
    lengths = np.sqrt(A.squares.times(np.ones(A.width)))
    lengths[lengths == 0] = 1.0
    return A.scaled(1 / lengths), b / lengths


class _OnRows(Polyhedral):
    fields = ("A", "b")
    A: Any
    b: Array

    def involves(self) -> Array:
        return np.asarray(Matrix(self.A).sizes().back(np.ones(len(self.b))) > 0)

    def given_rows(self) -> list[Rows]:
        A = Matrix(self.A)
        kept = np.flatnonzero(np.isfinite(self.b) & (A.squares.times(np.ones(A.width)) > 0))
        return [Rows(A.rows(kept), self.b[kept], isinstance(self, Affine))] * bool(len(kept))


class Polyhedron(_OnRows):
    """Ax ≤ b. A row whose b is infinite binds nothing."""

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A, self.b = linear_system(A, b, infinite=True)
        self.dimension, self.names = self.A.shape[1], names_in(A=A)
        for row in np.flatnonzero(self.b == -np.inf)[:1]:
            raise InputError(f"the set is empty: b[{row}] is -inf")
        binding = np.flatnonzero(self.b < np.inf)
        self.normals, self._bounds = _unit_rows(Matrix(self.A).rows(binding), self.b[binding])
        self.project(np.zeros(self.dimension))  # refuses an empty set

    @classmethod
    def cone(cls, normals: Matrix) -> "Polyhedron":
        """normals · v ≤ 0, built without checks because it is made at every step."""
        cone = cls.__new__(cls)
        cone.normals, cone._bounds = _unit_rows(normals, np.zeros(normals.height))
        return cone

    def project(self, v: Array) -> Array:
        return project_on_polyhedra(v, [self])

    def tangent_cone(self, x: Array) -> ConvexSet:
        assert self.normals is not None
        slack = ON_BOUNDARY * (norm(x) + np.abs(self._bounds))
        active = np.flatnonzero(self.normals.times(x) >= self._bounds - slack)
        return Polyhedron.cone(self.normals.rows(active)) if len(active) else Box()

    def worst_facet(self, v: Array) -> Halfspace:
        return _worst_row(self.normals, self._bounds, v, both_sides=False)

    def kinks(self, dimension: int) -> list[Kink]:
        return [SupportKink(self.normals, self._bounds, Box(lower=0.0))] * bool(len(self._bounds))


class Affine(_OnRows):
    """Ax = b. Rows may repeat or depend on each other."""

    _orthonormal = False

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self.A, self.b = linear_system(A, b)
        self.dimension, self.names = self.A.shape[1], names_in(A=A)
        self.normals, self._levels = _unit_rows(Matrix(self.A), self.b)
        if not self.normals.is_sparse and self.normals.height:
            self._orthonormalise(self.normals.data, self._levels)
        self.project(np.zeros(self.dimension))  # refuses an empty set

    def _orthonormalise(self, normals: Array, bounds: Array) -> None:
        """Where that is safe: rows that nearly depend on each other are kept as they are."""
        left, values, right = svd(normals)
        kept = values > 4 * EPSILON * max(normals.shape) * values[0]
        levels = (bounds @ left[:, kept]) / values[kept]
        point = levels @ right[kept]
        meets = largest(normals @ point - bounds) <= 1e-9 * (largest(bounds) + norm(point))
        columns = np.abs(normals).max(axis=0)
        even = (columns[columns > 0] > _SAFE_RANK).all()
        if meets and even and (values[kept] > _SAFE_RANK * values[0]).all():
            self.normals, self._levels, self._orthonormal = Matrix(right[kept]), levels, True

    def project(self, v: Array) -> Array:
        assert self.normals is not None
        if not self._orthonormal:
            return project_on_polyhedra(v, [self])
        return np.asarray(v - self.normals.back(self.normals.times(v) - self._levels))

    def tangent_cone(self, x: Array) -> ConvexSet:
        cone = Affine.__new__(Affine)
        cone.normals, cone._levels = self.normals, np.zeros_like(self._levels)
        cone._orthonormal = self._orthonormal
        return cone

    def worst_facet(self, v: Array) -> Halfspace:
        return _worst_row(self.normals, self._levels, v, both_sides=True)

    def kinks(self, dimension: int) -> list[Kink]:
        return [SupportKink(self.normals, self._levels, Box())] * bool(len(self._levels))


def _worst_row(normals: Matrix | None, bounds: Array, v: Array, both_sides: bool) -> Halfspace:
    assert normals is not None
    misses = normals.times(v) - bounds
    if not len(misses):
        return np.zeros(len(v)), 0.0
    row = np.array([(np.abs(misses) if both_sides else misses).argmax()])
    sign = float(np.sign(misses[row[0]])) if both_sides else 1.0
    return sign * normals.rows(row).dense()[0], sign * bounds[row[0]]
