"""Symmetric matrices in factored form, so that no m-by-m array is made unless asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.numerics.matrices import MOST_STORED, PRODUCT_SPEEDUP, Matrix, are_equal

_MOST_DIFFERENCES = 64  # calls of a user's prox for one Jacobian


class Curvature:
    """The symmetric matrix Aᵀ (core + gain · u uᵀ) A, in factored form.

    Parameters
    ----------
    core : float or ndarray
        A number, a diagonal or a matrix.
    A : array_like, optional
        Rows, dense or sparse; the identity by default.
    u : ndarray, optional
        The vector of the outer product.
    gain : float
        The factor on the outer product.
    """

    __slots__ = ("A", "core", "gain", "is_full", "u")

    def __init__(self, core: Any, A: Any = None, u: Array | None = None, gain: float = 0.0) -> None:
        self.core = core
        self.u = u
        self.gain = gain
        self.A = None if A is None else Matrix.of(A)
        self.is_full = getattr(core, "ndim", 0) == 2

    @property
    def is_diagonal(self) -> bool:
        return self.A is None and self.u is None and not self.is_full

    @property
    def entries(self) -> int:
        """How many numbers a product reads, beside vectors."""
        return (self.A.entries if self.A else 0) + (self.core.size if self.is_full else 0)

    @property
    def rank(self) -> float:
        """The rows of `root`; infinite if those are too many to store."""
        return self.A.height if self.A else 0

    @property
    def has_plain_rows(self) -> bool:
        """Whether it is a weighted sum over the rows of A, and no more."""
        return np.ndim(self.core) == 1 and self.u is None

    def equals(self, other: "Curvature") -> bool:
        is_alike = self.A is other.A and self.u is None and other.u is None
        return self is other or (is_alike and np.array_equal(self.core, other.core))

    def has_numbers_of(self, other: "Curvature") -> bool:
        """Like `equals`, but it reads all the data."""
        is_plain = type(self) is Curvature and self.u is None and other.u is None
        has_same_rows = are_equal(self.A and self.A.data, other.A and other.A.data)
        return is_plain and has_same_rows and are_equal(self.core, other.core)

    def trace(self) -> float:
        """Of one entry, if the diagonal is constant."""
        if self.A and not self.A.is_sparse and type(self.core) is float and self.u is None:
            return self.core * float(np.vdot(self.A.data, self.A.data))
        return float(self.diagonal().sum())

    def scaled(self, factor: float) -> "Curvature":
        return Curvature(factor * self.core, self.A, self.u, factor * self.gain)

    def roughly(self) -> "Curvature":
        """What serves as well in a step that need only be about right, and may be faster."""
        return self

    def in_basis(self, basis: Array) -> "Curvature":
        """The same form in z, where x = basis · z."""
        A = basis if self.A is None else self.A.exact_product(basis)
        return Curvature(self.core, A, self.u, self.gain)

    def times(self, v: Array) -> Array:
        r = v if self.A is None else self.A.times(v)
        product: Array = self.core @ r if self.is_full else self.core * r
        if self.u is not None:
            product += self.gain * (self.u @ r) * self.u
        return product if self.A is None else self.A.back(product)

    def sizes(self, reach: Array) -> Array:
        """The sizes of what a product adds up in each coordinate, if |v| = reach."""
        u = None if self.u is None else np.abs(self.u)
        A = self.A and self.A.sizes()
        return Curvature(abs(self.core), A, u, abs(self.gain)).times(reach)

    def diagonal(self) -> Array:
        """The diagonal, or a 0-d array if it is constant."""
        if self.A is None:
            entries = self.core.diagonal() if self.is_full else self.core
        elif self.is_full:
            entries = (self.A.data * (self.core @ self.A.data)).sum(axis=0)
        else:
            entries = self.A.squares.back(self.core * np.ones(self.A.height))
        return np.asarray(entries if self.u is None else entries + self.gain * self.axis() ** 2)

    def root(self) -> Matrix:
        """R with RᵀR = Aᵀ core A, for a diagonal core. Rows with no curvature are left out."""
        assert self.A is not None
        weights = self.core * np.ones(self.A.height)
        curved = np.flatnonzero(weights > 0)
        rows = self.A if len(curved) == len(weights) else self.A.rows(curved)
        return rows.scaled(np.sqrt(weights[curved]))

    def axis(self) -> Array:
        assert self.u is not None
        return self.u if self.A is None else self.A.back(self.u)

    def add_to(self, total: Array) -> None:
        if self.is_full:
            core = Matrix(self.core).dense()
            total += core if self.A is None else self.A.back(core @ self.A.data)
        elif self.A is not None:
            is_plain = type(self.core) is float and self.core == 1
            total += (
                self.A.gram() if is_plain else self.A.gram_of(self.core * np.ones(self.A.height))
            )
        else:
            total.reshape(-1)[:: len(total) + 1] += self.core
        if self.u is not None:
            axis = self.axis()
            total += self.gain * axis[:, None] * axis


def sum_dense(parts: list[Curvature], dimension: int) -> Array:
    total = np.zeros((dimension, dimension))
    for part in parts:
        part.add_to(total)
    return total


def sum_diagonal(parts: list[Curvature], dimension: int) -> Array:
    return sum((part.diagonal() for part in parts), np.zeros(dimension))


def sum_times(parts: list[Curvature], v: Array) -> Array:
    return sum((part.times(v) for part in parts), np.zeros(len(v)))


def times(matrix: Array, v: Array) -> Array:
    """A number, a diagonal or a symmetric matrix, applied to v or to each row of v."""
    return np.asarray(v @ matrix if matrix.ndim == 2 else v * matrix)


def plus(a: Array, b: Array) -> Array:
    """The sum of two such matrices."""
    if a.ndim < b.ndim:
        a, b = b, a
    if a.ndim == 2 > b.ndim:
        total = a.copy()
        Curvature(b).add_to(total)
        return total
    return np.asarray(a + b)


def diagonal_of(matrix: Array) -> Array:
    return matrix.diagonal() if matrix.ndim == 2 else matrix


def jacobian_by_differences(prox: Callable[[Array], Array], v: Array) -> Curvature:
    """The Jacobian of a projection or prox that is known only as a callback.

    In high dimensions this is 0, which makes Newton's steps short but safe.
    """
    if len(v) > _MOST_DIFFERENCES:
        return Curvature(0.0)
    image = prox(v)
    h = max(1e-4 * min(largest(v - image), 1e-3 * largest(v)), 1e-10 * largest(v)) or 1e-10
    slopes = np.array([prox(v + step) - image for step in h * np.eye(len(v))]) / h
    values, axes = np.linalg.eigh((slopes + slopes.T) / 2)
    return Curvature((axes * values.clip(0, 1)) @ axes.T)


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
        p = self.chances
        scores = self.A.times_each(v.reshape(len(self.chances), -1))
        return self.A.back_each(self.core * p * (scores - (p * scores).sum(axis=0))).ravel()

    def sizes(self, reach: Array) -> Array:
        p = self.chances
        A = self.A.sizes()
        scores = A.times_each(reach.reshape(len(p), -1))
        others = (p * scores).sum(axis=0) - p * scores
        return A.back_each(self.core * p * (_rest(p) * scores + others)).ravel()

    def diagonal(self) -> Array:
        p = self.chances
        return self.A.squares.back_each(self.core * p * _rest(p) * np.ones(self.A.height)).ravel()

    def root(self) -> Matrix:
        """For each row a and class c, the row √(weight p_c) (e_c − p) ⊗ a."""
        p = self.chances * np.ones(self.A.height)
        classes = range(len(self.chances))
        roots = np.sqrt(self.core * p)
        rest = _rest(p)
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
        p = self.chances
        m = self.A.width
        ones = np.ones(self.A.height)
        blocks = total.reshape(len(p), m, len(p), m)
        rest = _rest(p)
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
        A, units = self.A.single
        p = self.chances
        V = v.reshape(len(p), -1) * units
        size = largest(V) or 1.0
        scores = A.times_each((V / size).astype(np.float32))
        in_scores = self.core * p * (scores - (p * scores).sum(axis=0))
        top = largest(in_scores) or 1.0
        products = A.back_each((in_scores / top).astype(np.float32))
        return np.ravel(products * (size * top * units))

    def diagonal(self) -> Array:
        """Few rows curve, each along its own axis: Jacobi's method is faster without them."""
        return np.zeros(())


def _rest(p: Array) -> Array:
    """1 − p, with all its digits where one class is nearly certain."""
    is_likely = p > 0.5
    return np.where(is_likely & (is_likely.sum(axis=0) == 1), (p * ~is_likely).sum(axis=0), 1 - p)
