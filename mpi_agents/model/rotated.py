"""A local problem on several classes, whose columns are turned alike for each."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.problem import ChangedProblem, LocalProblem
from mpi_agents.numerics.matrices import Matrix


class RotatedProblem(ChangedProblem):
    """x_c = basis · z_c for each class c. The basis must leave all but the data as it is."""

    def __init__(self, source: LocalProblem, basis: Array, inverse: Array) -> None:
        self._basis, self._inverse = basis, inverse
        terms = source.with_columns(lambda A: Matrix(A).exact_product(basis))
        super().__init__(source, terms, source.constraint)

    def _to_source(self, z: Array) -> Array:
        return self._each(self._basis, z)

    def _from_source(self, x: Array) -> Array:
        return self._each(self._inverse, x)

    def _force_from_source(self, y: Array) -> Array:
        return self._each(self._basis.T, y)

    def _sizes_in_source(self, sizes: Array) -> Array:
        return self._each(np.abs(self._basis), sizes)

    def _each(self, matrix: Array, v: Array) -> Array:
        return np.ravel(v.reshape(-1, len(matrix)) @ matrix.T)
