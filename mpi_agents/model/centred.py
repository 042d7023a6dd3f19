"""A local problem whose intercept has taken up the other columns' means."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.problem import ChangedProblem, LocalProblem
from mpi_agents.numerics.matrices import Matrix


class CentredProblem(ChangedProblem):
    """z is x, but for z_c = x_c + shiftsᵀx. Only the data may involve the intercept c.

    With several classes, that holds of each one's block.
    """

    def __init__(self, source: LocalProblem, intercept: int, shifts: Array) -> None:
        self._intercept, self._shifts = intercept, shifts
        terms = source.with_columns(lambda A: Matrix(A).less(intercept, shifts))
        super().__init__(source, terms, source.constraint)

    def _to_source(self, z: Array) -> Array:
        return self._with_intercepts(z, -self._shifts)

    def _from_source(self, x: Array) -> Array:
        return self._with_intercepts(x, self._shifts)

    def _force_from_source(self, y: Array) -> Array:
        blocks = y.reshape(self.blocks, -1)
        return np.ravel(blocks - blocks[:, [self._intercept]] * self._shifts)

    def _sizes_in_source(self, sizes: Array) -> Array:
        return self._with_intercepts(sizes, abs(self._shifts))

    def _with_intercepts(self, v: Array, shifts: Array) -> Array:
        blocks = v.astype(float).reshape(self.blocks, -1)
        for block in blocks:
            block[self._intercept] += shifts @ block
        return blocks.ravel()
