"""The Hessian of a loss on several classes, which is never stored unless it is asked for."""

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.work import MOST_STORED, PRODUCT_SPEEDUP
from mpi_agents.numerics.curvature import Curvature
from mpi_agents.numerics.matrices import Matrix


class ClassCurvature(Curvature):
    """Σ weight (diag p − p pᵀ) ⊗ a aᵀ over the rows a of A, each with its chances p.

    `chances` has a row for each class, and a column for each row of A or one for them all.
    What they leave of 1 goes to a class with no coefficients.
    """

    __slots__ = ("chances",)
    A: Matrix

    def __init__(self, weight: Array | float, A: Matrix, chances: Array) -> None:
        super().__init__(weight, A)
        self.chances = chances

    @property
    def entries(self) -> int:
        """A dense row stays in the cache while it serves all the classes."""
        classes = len(self.chances)
        cost = classes if self.A.is_sparse else 1 + 4 * classes / PRODUCT_SPEEDUP
        return round(self.A.entries * cost) + classes * self.A.height

    @property
    def rank(self) -> float:
        classes = len(self.chances)
        fits = classes**2 * self.A.entries <= MOST_STORED / 8
        return classes * self.A.height if fits else np.inf

    @property
    def has_plain_rows(self) -> bool:
        return False

    def equals(self, other: Curvature) -> bool:
        return self is other

    def scaled(self, factor: float) -> "ClassCurvature":
        return ClassCurvature(factor * self.core, self.A, self.chances)

    def roughly(self) -> Curvature:
        return _Rough(self.core, self.A, self.chances)

    def in_basis(self, basis: Array) -> Curvature:
        return Curvature(1.0, self.root()).in_basis(basis)

    def times(self, v: Array) -> Array:
        p, scores = self.chances, self.A.times_each(v.reshape(len(self.chances), -1))
        return self.A.back_each(self.core * p * (scores - (p * scores).sum(axis=0))).ravel()

    def sizes(self, reach: Array) -> Array:
        p, A = self.chances, self.A.sizes()
        scores = A.times_each(reach.reshape(len(p), -1))
        others = (p * scores).sum(axis=0) - p * scores
        return A.back_each(self.core * p * (_rest(p) * scores + others)).ravel()

    def diagonal(self) -> Array:
        p = self.chances
        return self.A.squares.back_each(self.core * p * _rest(p) * np.ones(self.A.height)).ravel()

    def root(self) -> Matrix:
        """For each row a and class c, the row √(weight p_c) (e_c − p) ⊗ a."""
        p, classes = self.chances * np.ones(self.A.height), range(len(self.chances))
        roots, rest = np.sqrt(self.core * p), _rest(p)
        blocks = [
            [self.A.scaled(roots[c] * (rest[c] if c == d else -p[d])).data for d in classes]
            for c in classes
        ]
        if ((left := 1 - p.sum(axis=0)) > 1e-12).any():
            blocks.append([self.A.scaled(np.sqrt(self.core * left) * p[d]).data for d in classes])
        if not self.A.is_sparse:
            return Matrix(np.block(blocks))
        from scipy import sparse

        return Matrix(sparse.block_array(blocks, format="csr"))

    def add_to(self, total: Array) -> None:
        p, m, ones = self.chances, self.A.width, np.ones(self.A.height)
        blocks, rest = total.reshape(len(p), m, len(p), m), _rest(p)
        shared = self.A.scaled(np.sqrt(self.core * ones)).gram() if p.shape[1] == 1 else None
        for c in range(len(p)):
            for d in range(c + 1):
                share = p[c] * (rest[c] if c == d else p[d])
                if shared is None:
                    gram = self.A.scaled(np.sqrt(self.core * share * ones)).gram()
                else:
                    gram = share * shared
                blocks[c, :, d] += gram if c == d else -gram
                if c != d:
                    blocks[d, :, c] -= gram


class _Rough(ClassCurvature):
    """Products in single precision, which halves what is read."""

    __slots__ = ()

    def times(self, v: Array) -> Array:
        (A, units), p = self.A.single, self.chances
        V = v.reshape(len(p), -1) * units
        scores = A.times_each((V / (size := largest(V) or 1.0)).astype(np.float32))
        forces = self.core * p * (scores - (p * scores).sum(axis=0))
        pulls = A.back_each((forces / (top := largest(forces) or 1.0)).astype(np.float32))
        return np.ravel(pulls * (size * top * units))

    def diagonal(self) -> Array:
        """Few rows bend, each along its own axis: Jacobi's method is faster without them."""
        return np.zeros(())


def _rest(p: Array) -> Array:
    """1 − p, with all its digits where one class is nearly certain."""
    is_likely = p > 0.5
    return np.where(is_likely & (is_likely.sum(axis=0) == 1), (p * ~is_likely).sum(axis=0), 1 - p)
