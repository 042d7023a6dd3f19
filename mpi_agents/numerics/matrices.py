"""Rows of data, dense or sparse, behind one type. SciPy is imported only for sparse input."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike, check_row_labels, numbers, row_weights, vector
from mpi_agents.core.errors import InputError

# Work is estimated in numbers read from memory.
PRODUCT_SPEEDUP = 16  # a matrix product reads its numbers from the cache
CALL_COST = 100_000  # what the interpreter's share of a step is worth
MOST_STORED = 1 << 25  # entries of matrices that an agent keeps for one purpose: 256 MiB
_BLOCK_ENTRIES = 1 << 18  # of a dense block, so that it stays in the cache
SPARSE_COST = 40  # dense multiplications that one of a sparse matrix product is worth


def is_sparse(values: object) -> bool:
    return hasattr(values, "tocsr")


class Matrix:
    """`data` is a NumPy array or a SciPy CSR array, and is never changed."""

    def __init__(self, data: Any) -> None:
        self.data = data
        self.is_sparse = is_sparse(data)
        self.height: int = data.shape[0]
        self.width: int = data.shape[1]
        self.entries: int = data.nnz if self.is_sparse else data.size

    @classmethod
    def of(cls, given: Any) -> "Matrix":
        return given if isinstance(given, Matrix) else cls(given)

    @cached_property
    def _transposed(self) -> Any:
        """For sparse data this costs as much as a product, and many matrices never need it."""
        return self.data.T

    def times(self, x: Array) -> Array:
        """A x."""
        product: Array = self.data @ x
        return product

    def back(self, w: Array) -> Array:
        """Aᵀ w."""
        product: Array = self._transposed @ w
        return product

    def times_each(self, X: Array) -> Array:
        """A x for each row x of X, as rows."""
        product: Array = np.ascontiguousarray((self.data @ X.T).T)
        return product

    def back_each(self, W: Array) -> Array:
        """Aᵀ w for each row w of W, as rows."""
        product: Array = (self._transposed @ W.T).T if self.is_sparse else W @ self.data
        return product

    @cached_property
    def squares(self) -> "Matrix":
        return Matrix(self.data * self.data)

    @cached_property
    def single(self) -> tuple["Matrix", Array]:
        """A in single precision, each column in a unit that keeps it in range; and those units."""
        units = np.ldexp(1.0, np.frexp(self.sizes().back(np.ones(self.height)))[1])
        data = (self.data * (1 / units)).astype(np.float32)
        return Matrix(data.tocsr() if self.is_sparse else data), units

    def sizes(self) -> "Matrix":
        return Matrix(abs(self.data))

    def rows(self, chosen: Array) -> "Matrix":
        return Matrix(self.data[chosen])

    def scaled(self, factors: Array) -> "Matrix":
        """Each row times its factor."""
        if not self.is_sparse:
            return Matrix(self.data * factors[:, None])
        copy = self.data.copy()
        copy.data *= np.repeat(factors, np.diff(copy.indptr))
        return Matrix(copy)

    def triplets(self) -> tuple[Array, Array, Array]:
        """The row, column and value of each entry that is not zero."""
        rows, columns = self.data.nonzero()
        return (
            rows,
            columns,
            self.data.data[self.data.data != 0] if self.is_sparse else self.data[rows, columns],
        )

    def column_ranges(self) -> Array:
        """Each column's largest entry, and minus its least."""
        ends = self.data.max(axis=0), -self.data.min(axis=0)
        return np.array([end.toarray().ravel() if self.is_sparse else end for end in ends])

    def less(self, column: int, multiples: Array) -> Any:
        """The data, with these multiples of one column taken from each."""
        if not self.is_sparse:
            return self.data - self.data[:, [column]] * multiples
        from scipy import sparse

        return self.data - self.data[:, [column]] @ sparse.csr_array(multiples[None])

    def dense(self) -> Array:
        return np.asarray(self.data.toarray() if self.is_sparse else self.data)

    def blocks(self) -> Iterator[Array]:
        """The rows, a few at a time, as dense arrays."""
        step = max(_BLOCK_ENTRIES // self.width, 256)
        if self.height <= step:
            yield self.dense()
        else:
            for first in range(0, self.height, step):
                yield Matrix(self.data[first : first + step]).dense()

    def gram_of(self, weights: Array) -> Array:
        """Aᵀ diag(weights) A. Few rows are made dense first, as each sparse call costs more."""
        chosen = np.flatnonzero(weights > 0)
        rows = self if len(chosen) == self.height else self.rows(chosen)
        if rows.height * rows.width <= CALL_COST:
            rows = Matrix(rows.dense())
        return rows.scaled(np.sqrt(weights[chosen])).gram()

    def gram(self) -> Array:
        """AᵀA."""
        if not self.is_sparse:
            return self.back(self.data)
        if SPARSE_COST * self.entries**2 < (self.height * self.width) ** 2 / 2:
            return np.asarray((self._transposed @ self.data).toarray())
        return np.asarray(sum(block.T @ block for block in self.blocks()))

    def kernel(self, weights: Array) -> Array:
        """A diag(weights) Aᵀ."""
        if not self.is_sparse:
            return self.times((self.data * weights).T)
        weighted = self.data.copy()
        weighted.data *= weights[weighted.indices]
        return np.asarray((weighted @ self._transposed).toarray())

    def exact_product(self, basis: Array) -> Array:
        """A · basis with about seven more digits, for columns that nearly cancel.

        The leading bits of both factors multiply and add without rounding.
        """
        A = self.dense()
        units = np.ldexp(1.0, np.frexp(np.abs(A).max(axis=0, initial=0.0))[1])
        A = A / units
        basis = basis * units[:, None]
        bits = (52 - self.width.bit_length()) // 2
        head = _leading(A, bits, axis=1)
        basis_head = _leading(basis, bits, axis=0)
        return np.asarray(head @ basis_head + (head @ (basis - basis_head) + (A - head) @ basis))


def _leading(values: Array, bits: int, axis: int) -> Array:
    shift = bits - np.frexp(np.abs(values).max(axis=axis, keepdims=True))[1]
    return np.asarray(np.ldexp(np.rint(np.ldexp(values, shift)), -shift))


def stacked(matrices: list[Matrix]) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    if not any(part.is_sparse for part in matrices):
        return Matrix(np.vstack([part.data for part in matrices]))
    from scipy import sparse

    return Matrix(sparse.vstack([sparse.csr_array(part.data) for part in matrices], format="csr"))


def matrix(field: str, values: ArrayLike) -> Any:
    """A private, checked float64 copy. Sparse input stays sparse, and there may be no rows."""
    if _is_sparse_frame(values):
        values = values.astype(type(values.dtypes.iloc[0])(float, 0.0)).sparse.to_coo()
    if is_sparse(values):
        return _sparse(field, values)
    array = numbers(field, values, empty=True)
    if array.ndim not in (1, 2):
        raise InputError(f"{field} must be a matrix, but has shape {array.shape}")
    if array.shape[-1] == 0:
        raise InputError(f"{field} is empty; for no rows, give it the shape (0, columns)")
    return np.atleast_2d(array)


def _is_sparse_frame(values: Any) -> bool:
    """Whether it is a pandas frame whose columns all leave out zeros, and not another value."""
    if not (hasattr(values, "iloc") and values.ndim == 2 and values.size):
        return False
    fills = (getattr(kind, "fill_value", None) for kind in values.dtypes)
    return all(isinstance(fill, Real | np.bool_) and fill == 0 for fill in fills)


def _sparse(field: str, values: Any) -> Any:
    from scipy import sparse

    if values.dtype.kind not in "biuf":
        raise InputError(f"{field} must be real numbers")
    if values.shape[-1] == 0:
        raise InputError(f"{field} is empty")
    rows = sparse.csr_array(values.reshape(1, -1) if values.ndim == 1 else values, copy=True)
    rows.sum_duplicates()  # in its own type, where True + True is True
    rows = rows.astype(np.float64, copy=False)
    rows.eliminate_zeros()
    for bad in np.flatnonzero(~np.isfinite(rows.data))[:1]:
        place = [int(rows.indptr.searchsorted(bad, "right")) - 1, int(rows.indices[bad])]
        raise InputError(f"{field}{place} is {'NaN' if np.isnan(rows.data[bad]) else 'infinite'}")
    return rows


def linear_system(A: ArrayLike, b: ArrayLike, *, infinite: bool = False) -> tuple[Any, Array]:
    """A matrix and a vector with one entry for each of its rows.

    A flat A is one row, unless b is as long: then it is one feature.
    """
    rows = matrix("A", A)
    right = vector("b", b, infinite=infinite, empty=True)
    if rows.shape == (1, right.size) and right.size > 1 and np.ndim(A) == 1:
        rows = matrix("A", rows.T)
    if right.ndim and len(right) != rows.shape[0]:
        raise InputError(f"b has {len(right)} entries but A has {rows.shape[0]} rows")
    check_row_labels(A=A, b=b)
    return rows, np.broadcast_to(right, rows.shape[0]).copy()


def weighted_system(A: ArrayLike, b: ArrayLike, weight: ArrayLike) -> tuple[Any, Array, Any]:
    """The same, with one weight or one for each row."""
    rows, right = linear_system(A, b)
    weights = row_weights(weight, len(right))
    for field, values in (("A", A), ("b", b)):
        check_row_labels(**{field: values}, weight=weight)
    return rows, right, weights


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin one. NumPy's fast method can give up on values that repeat, as each class's do."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy import linalg

        left, values, right = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def are_equal(first: Any, second: Any) -> bool:
    """Of two numbers or arrays, dense or sparse."""
    if type(first) is type(second) is np.ndarray:
        return first.shape == second.shape and first.tobytes() == second.tobytes()
    if not (is_sparse(first) or is_sparse(second)):
        return type(first) is type(second) and bool(first == second)
    is_alike = is_sparse(first) and is_sparse(second) and first.shape == second.shape
    return is_alike and not (first != second).nnz


def digested(value: Any) -> bytes:
    pieces = (value.indptr, value.indices, value.data) if is_sparse(value) else (value,)
    return b"".join(np.asarray(piece, dtype="<f8").tobytes() for piece in pieces)


Map = Callable[[Array], Array]


class Mean(NamedTuple):
    """back(average(there(sizes)))."""

    there: Map
    back: Map


GEOMETRIC = Mean(np.log, np.exp)
PLAIN = Mean(np.positive, np.positive)


class Entries:
    """Those that are not zero. If the rows are dealt out, `total` sums over all their holders."""

    def __init__(self, triplets: Array, shape: tuple[int, int], total: Map = np.asarray) -> None:
        """`triplets` has their rows, their columns and their values."""
        self._rows, self._columns = triplets[:2].astype(int)
        self._sizes = np.abs(triplets[2])
        self._total = total
        self._in_row = np.bincount(self._rows, minlength=shape[0]).clip(1)
        self.in_column = total(np.bincount(self._columns, minlength=shape[1]))

    def column_factors(self, first: Array, passes: Sequence[Mean]) -> Array:
        factors = first.copy()
        is_used = self.in_column > 0
        for mean in passes:
            scaled = self._sizes * factors[self._columns] / self.heights(factors, mean)[self._rows]
            totals = self._total(np.bincount(self._columns, mean.there(scaled), len(factors)))
            factors[is_used] /= mean.back(totals[is_used] / self.in_column[is_used])
        return factors

    def heights(self, factors: Array, mean: Mean) -> Array:
        """Each row's mean size, once the columns are scaled."""
        scaled = mean.there(self._sizes * factors[self._columns])
        return mean.back(np.bincount(self._rows, scaled, len(self._in_row)) / self._in_row)
