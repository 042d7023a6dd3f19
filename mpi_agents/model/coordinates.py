"""A local problem after a linear change of coordinates that conditions it better.

Data is multiplied by the basis once, with extra digits. Every later step then works on a
well-conditioned problem, where the same steps in x would lose most of their digits.
"""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.problem import ChangedProblem, LocalProblem
from mpi_agents.model.sets import Box, ConvexSet
from mpi_agents.model.terms import Constant, SmoothTerm, SquaredL2, Term
from mpi_agents.model.terms.base import as_smooth
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix
from mpi_agents.numerics.multipliers import Kink


class CentredProblem(ChangedProblem):
    """z is x, but for z_c = x_c + shiftsᵀx. Only the data may involve the intercept c.

    With several classes, that holds of each one's block.
    """

    def __init__(self, source: LocalProblem, intercept: int, shifts: Array) -> None:
        self._intercept = intercept
        self._shifts = shifts
        terms = source.with_columns(lambda A: Matrix(A).less(intercept, shifts))
        super().__init__(source, terms, source.constraint, intercept, shifts)

    def _suits(self, source: LocalProblem) -> bool:
        return not source.tied_columns()[self._intercept]

    def _to_source(self, z: Array) -> Array:
        return self._with_intercepts(z, -self._shifts)

    def _from_source(self, x: Array) -> Array:
        return self._with_intercepts(x, self._shifts)

    def _dual_from_source(self, y: Array) -> Array:
        blocks = y.reshape(self.blocks, -1)
        return np.ravel(blocks - blocks[:, [self._intercept]] * self._shifts)

    def _sizes_in_source(self, sizes: Array) -> Array:
        return self._with_intercepts(sizes, abs(self._shifts))

    def _with_intercepts(self, v: Array, shifts: Array) -> Array:
        blocks = v.astype(float).reshape(self.blocks, -1)
        for block in blocks:
            block[self._intercept] += shifts @ block
        return blocks.ravel()


class RotatedProblem(ChangedProblem):
    """x_c = basis · z_c for each class c. The basis must leave all but the data as it is."""

    def __init__(self, source: LocalProblem, basis: Array, inverse: Array) -> None:
        self._basis = basis
        self._inverse = inverse
        terms = source.with_columns(lambda A: Matrix(A).exact_product(basis))
        super().__init__(source, terms, source.constraint, basis, inverse)

    def _suits(self, source: LocalProblem) -> bool:
        z = np.cos(np.arange(len(source.start)) ** 2.0)
        others = [term for term in source.objective.parts if source.columns_of(term) is None]
        return not source.constraint.involves().any() and all(
            type(term) in (SquaredL2, Constant)
            and np.isclose(term.value(z), term.value(self._to_source(z)), 1e-12, 0)
            for term in others
        )

    def _to_source(self, z: Array) -> Array:
        return self._each(self._basis, z)

    def _from_source(self, x: Array) -> Array:
        return self._each(self._inverse, x)

    def _dual_from_source(self, y: Array) -> Array:
        return self._each(self._basis.T, y)

    def _sizes_in_source(self, sizes: Array) -> Array:
        return self._each(np.abs(self._basis), sizes)

    def _each(self, matrix: Array, v: Array) -> Array:
        return np.ravel(v.reshape(-1, len(matrix)) @ matrix.T)


class RebasedProblem(ChangedProblem):
    def __init__(self, source: LocalProblem, basis: Array, inverse: Array) -> None:
        terms = [term.in_basis(basis) or _seen(term, basis) for term in source.objective.parts]
        kinks = [kink.in_basis(basis) for kink in source.constraint.kinks(len(basis))]
        self._basis = basis
        self._inverse = inverse
        super().__init__(source, terms, _SeenSet(kinks) if kinks else Box(), basis, inverse)

    def _to_source(self, z: Array) -> Array:
        return np.asarray(self._basis @ z)

    def _from_source(self, x: Array) -> Array:
        return np.asarray(self._inverse @ x)

    def _dual_from_source(self, y: Array) -> Array:
        return np.asarray(y @ self._basis)

    def _sizes_in_source(self, sizes: Array) -> Array:
        return np.asarray(np.abs(self._basis) @ sizes)


def _seen(term: Term, basis: Array) -> Term:
    if term.is_smooth and term.kink() is None:
        return _SeenSmooth(as_smooth(term), basis)
    return _Seen(term, basis)


class _Seen(Term):
    def __init__(self, term: Term, basis: Array) -> None:
        self._term = term
        self._basis = basis
        kink = term.kink()
        self._kink = kink.in_basis(basis) if kink else None

    def value(self, x: Array) -> float:
        return self._term.value(self._basis @ x)

    def subgradient(self, x: Array) -> Array:
        return np.asarray(self._term.subgradient(self._basis @ x) @ self._basis)

    def kink(self) -> Kink | None:
        return self._kink

    def typical_curvature(self, x: Array) -> Curvature:
        return self._term.typical_curvature(self._basis @ x).in_basis(self._basis)

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        sizes = np.abs(self._basis)
        return np.asarray(self._term.slope_sizes(self._basis @ x, sizes @ reach) @ sizes)


class _SeenSmooth(_Seen, SmoothTerm):
    _term: SmoothTerm

    def __init__(self, term: SmoothTerm, basis: Array) -> None:
        super().__init__(term, basis)
        self.is_quadratic = term.is_quadratic
        self._bound = term.hessian_bound().in_basis(basis)

    def hessian_bound(self) -> Curvature:
        return self._bound

    def hessian(self, x: Array) -> Curvature:
        return self._term.hessian(self._basis @ x).in_basis(self._basis)


class _SeenSet(ConvexSet):
    def __init__(self, kinks: list[Kink]) -> None:
        self._kinks = kinks

    def project(self, v: Array) -> Array:
        from mpi_agents.numerics.multipliers import exact_prox

        return exact_prox([], self._kinks, v, 1.0)

    def kinks(self, dimension: int) -> list[Kink]:
        return self._kinks
