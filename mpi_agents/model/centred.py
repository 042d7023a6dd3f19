"""A local problem whose intercept has taken up the other columns' means."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.problem import ChangedProblem, LocalProblem
from mpi_agents.numerics.matrices import Matrix


class CentredProblem(ChangedProblem):
    """z is x, but for z_c = x_c + shiftsᵀx. Only the data may involve the intercept c."""

    def __init__(self, source: LocalProblem, intercept: int, shifts: Array) -> None:
        self._intercept, self._shifts = intercept, shifts
        terms = [
            term
            if (A := term.data_rows()) is None
            else term.with_rows(Matrix(A).less(intercept, shifts))
            for term in source.objective.parts
        ]
        super().__init__(source, terms, source.constraint)

    def _to_source(self, z: Array) -> Array:
        return self._plus(z, -self._shifts @ z)

    def _from_source(self, x: Array) -> Array:
        return self._plus(x, self._shifts @ x)

    def _force_from_source(self, y: Array) -> Array:
        return np.asarray(y - y[self._intercept] * self._shifts)

    def _sizes_in_source(self, sizes: Array) -> Array:
        return self._plus(sizes, abs(self._shifts) @ sizes)

    def _plus(self, v: Array, change: Array) -> Array:
        changed = v.astype(float)
        changed[self._intercept] += change
        return changed
