"""Smooth terms: quadratics, and losses that are summed over rows of data."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import (
    MAX_DIMENSION,
    Array,
    ArrayLike,
    by_class,
    check_labels,
    check_row_labels,
    common_dimension,
    largest,
    length,
    names_in,
)
from mpi_agents.core.errors import InputError, abridged
from mpi_agents.model.predictor import Predictor
from mpi_agents.model.terms.base import OnRows, SmoothTerm, Term
from mpi_agents.numerics.curvature import ClassCurvature, Curvature
from mpi_agents.numerics.matrices import Matrix, is_sparse, matrix


class Loss(OnRows):
    """Σ weight ℓ(scores of a, b) over the rows a of A."""

    predictor = Predictor()

    @abstractmethod
    def row_slopes(self, scores: Array, b: Array) -> Array:
        """A subgradient of ℓ in each score."""

    def subgradient_of(self, rows: Array, x: Array) -> Array:
        """Of these rows alone, in time that does not grow with the others."""
        A = Matrix(self.A[rows])
        weight = self.weight[rows] if np.ndim(self.weight) else self.weight
        slopes = self.row_slopes(A.times_each(x.reshape(-1, A.width)), self.b[rows])
        return A.back_each(weight * slopes).ravel()

    def _changed(self, **changes: Any) -> Term:
        term: Any = super()._changed(**changes)
        term.predictor = self.predictor
        return term  # type: ignore[no-any-return]


def sampled_among(terms: Iterable[Term]) -> list[Loss]:
    """Not a user's subclass, whose rows may mean something else."""
    return [term for term in terms if isinstance(term, Loss) and term.data_rows() is not None]


def signed_labels(b: Array, given: ArrayLike) -> tuple[Array, Predictor]:
    """Class labels as ±1, from ±1, 0/1 or booleans; and what gives them back as `given`."""
    found = set(b.tolist())
    if not (found <= {-1.0, 1.0} or found <= {0.0, 1.0}):
        shown = ", ".join(f"{label:g}" for label in sorted(found)[:5])
        raise InputError(f"b must hold the labels -1 and 1, or 0 and 1, but holds {shown}")
    is_boolean = len(b) > 0 and isinstance(np.asarray(given).flat[0], bool | np.bool_)
    labels = (False, True) if is_boolean else (0 if 0 in found else -1, 1)
    return np.where(b > 0, 1.0, -1.0), Predictor(labels)


class Huber(Loss, SmoothTerm):
    """The Huber loss: Σ weight h(r), summed over the residuals r = Ax − b.

    Here h(r) is r²/2 where |r| ≤ δ, and δ(|r| − δ/2) beyond.

    Parameters
    ----------
    A, b : array_like
        The rows, dense or sparse, and their targets.
    weight : float or array_like
        One for all rows, or one for each.
    delta : float
        δ, where the loss turns linear.
    """

    fields = ("A", "b", "delta", "weight")
    _linear_in = ("weight",)
    is_bounded_below = True

    def __init__(
        self, A: ArrayLike, b: ArrayLike, delta: float = 1.0, weight: ArrayLike = 1.0
    ) -> None:
        super().__init__(A, b, weight)
        self.delta = arrays.nonnegative("delta", delta)
        if self.delta == 0:
            raise InputError("delta must be above 0")

    def value(self, x: Array) -> float:
        residual = self.A @ x - self.b
        slope = residual.clip(-self.delta, self.delta)
        return float(self.weight * slope @ (residual - slope / 2))

    def subgradient(self, x: Array) -> Array:
        return self._data.back(self.weight * self.row_slopes(self.A @ x, self.b))

    def row_slopes(self, scores: Array, b: Array) -> Array:
        return np.asarray((scores - b).clip(-self.delta, self.delta))

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        sizes = self._data.sizes()
        slopes = np.minimum(sizes.times(reach) + np.abs(self.b), self.delta)
        return sizes.back(self.weight * slopes)

    def hessian(self, x: Array) -> Curvature:
        return Curvature(self.weight * (np.abs(self.A @ x - self.b) <= self.delta), self._data)

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight, self._data)

    def typical_curvature(self, x: Array) -> Curvature:
        spread = max(arrays.typical(self.A @ x - self.b, self.weight), self.delta)
        return Curvature(self.weight * self.delta / spread, self._data)


class Logistic(Loss, SmoothTerm):
    """The logistic loss: Σ weight log(1 + exp(−b aᵀx)), summed over the rows a of A.

    Parameters
    ----------
    A, b : array_like
        The rows, dense or sparse, and their labels, which are ±1 or 0/1.
    weight : float or array_like
        One for all rows, or one for each.
    """

    _linear_in = ("weight",)
    is_bounded_below = True

    def __init__(self, A: ArrayLike, b: ArrayLike, weight: ArrayLike = 1.0) -> None:
        super().__init__(A, b, weight)
        self.b, self.predictor = signed_labels(self.b, b)

    def value(self, x: Array) -> float:
        return float((self.weight * np.logaddexp(0.0, -self.b * (self.A @ x))).sum())

    def subgradient(self, x: Array) -> Array:
        return self._data.back(self.weight * self.row_slopes(self.A @ x, self.b))

    def row_slopes(self, scores: Array, b: Array) -> Array:
        return np.asarray(-b * _miss_chance(scores, b))

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        return self._data.sizes().back(self.weight * _miss_chance(self.A @ x, self.b))

    def hessian(self, x: Array) -> Curvature:
        chance = _miss_chance(self.A @ x, self.b)
        return Curvature(self.weight * chance * (1 - chance), self._data)

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight / 4, self._data)


def _miss_chance(scores: Array, b: Array) -> Array:
    # The cap keeps exp finite, and keeps the slope from rounding to a false zero.
    return np.asarray(1 / (1 + np.exp(np.minimum(b * scores, 600.0))))


_SHIFT = 1e-5  # a direction whose classes differ by less is a shift of them all
_UNCLAIMED = 1e-4  # much more slows a ridge, which alone acts along such a shift


class Softmax(Loss, SmoothTerm):
    """The softmax loss: Σ weight [log Σ_c exp(aᵀx_c) − aᵀx_b], summed over the rows a of A.

    Each class c has its own vector x_c, and x holds one after another.

    Parameters
    ----------
    A, b : array_like
        The rows, dense or sparse, and their labels.
    weight : float or array_like
        One for all rows, or one for each.
    classes : list or int
        All agents' labels; or their count, if they are 0, 1, 2 and so on.
    """

    fields = ("A", "b", "classes", "weight")
    _linear_in = ("weight",)
    is_bounded_below = True

    def __init__(self, A: ArrayLike, b: ArrayLike, classes: Any, weight: ArrayLike = 1.0) -> None:
        labels = _listed(classes)
        self.predictor = Predictor(labels, len(labels))
        check_row_labels(A=A, b=b, weight=weight)
        super().__init__(A, self._codes(b), weight)
        self.b = self.b.astype(np.intp)
        self.classes = len(labels)
        self.dimension = self.classes * self._data.width
        self.names = self.names and by_class(labels, self.names)

    def value(self, x: Array) -> float:
        return self.value_of(self._scores(x))

    def value_of(self, scores: Array) -> float:
        is_own = self._is_own(self.b)
        leads = scores - (scores * is_own).sum(axis=0)  # of each class over the row's own
        top = leads.max(axis=0)
        # log1p keeps the digits of a row that is all but certain.
        rest = (np.exp(leads - top) * ~is_own).sum(axis=0) + np.expm1(-top)
        return float((self.weight * (top + np.log1p(rest))).sum())

    def subgradient(self, x: Array) -> Array:
        return self._data.back_each(self.weight * self.row_slopes(self._scores(x), self.b)).ravel()

    def row_slopes(self, scores: Array, b: Array) -> Array:
        is_own = self._is_own(b)
        misses = _chances(scores) * ~is_own
        return np.asarray(misses - is_own * misses.sum(axis=0))

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        slopes = np.abs(self.row_slopes(self._scores(x), self.b))
        return self._data.sizes().back_each(self.weight * slopes).ravel()

    def hessian(self, x: Array) -> ClassCurvature:
        return ClassCurvature(self.weight, self._data, _chances(self._scores(x)))

    def hessian_bound(self) -> ClassCurvature:
        """Böhning's: ½ (I − 11ᵀ/classes) ⊗ AᵀA."""
        return self._at_even_chances(1.0).scaled(self.classes / 2)

    def typical_curvature(self, x: Array) -> ClassCurvature:
        """It also resists a shift of all classes a little, or that would pass for collinearity."""
        return self._at_even_chances(1 - _UNCLAIMED)

    def in_basis(self, basis: Array) -> SmoothTerm | None:
        return None if self.data_rows() is None else _InBasis(self, basis)

    def _at_even_chances(self, total: float) -> ClassCurvature:
        chances = np.full((self.classes, 1), total / self.classes)
        return ClassCurvature(self.weight, self._data, chances)

    def _scores(self, x: Array) -> Array:
        """A row for each class."""
        return self._data.times_each(x.reshape(self.classes, -1))

    def _is_own(self, b: Array) -> Array:
        return np.asarray(b == np.arange(self.classes)[:, None])

    def _codes(self, b: ArrayLike) -> Array:
        codes = self.predictor.codes_of(b)
        for row in np.flatnonzero(codes < 0)[:1]:
            label = np.ravel(np.asarray(b, object))[row]
            known = abridged(map(repr, self.predictor.labels or ()))
            raise InputError(f"b[{row}] is {label!r}, which is not among the classes {known}")
        return codes


class _InBasis(SmoothTerm):
    """A basis may mix the classes, so each gets rows of its own: for its lead over the first."""

    def __init__(self, term: Softmax, basis: Array) -> None:
        A = Matrix(term.A).dense()
        blocks = np.vsplit(basis, term.classes)
        both = Matrix(np.hstack([A, -A]))
        self._rows = np.array([both.exact_product(np.vstack([own, blocks[0]])) for own in blocks])
        # Along a shift of all classes the rows are only the product's rounding, and no slope.
        self._sizes = np.abs(self._rows) + 1e-11 * np.abs(A) @ np.abs(blocks)
        self._column_sizes = np.abs(A).sum(axis=0)[:, None]
        self._term = term
        self._basis = basis

    def involves(self) -> Array:
        """Not the shifts of all classes, though a basis has those to only some digits."""
        blocks = np.array(np.vsplit(self._basis, self._term.classes))
        spreads = np.ptp(blocks, axis=0) * self._column_sizes
        return np.asarray(
            spreads.max(axis=0) > _SHIFT * (np.abs(blocks[0]) * self._column_sizes).max(axis=0)
        )

    def value(self, x: Array) -> float:
        return self._term.value_of(self._rows @ x)

    def subgradient(self, x: Array) -> Array:
        return np.tensordot(self._slopes(x), self._rows)

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        return np.tensordot(np.abs(self._slopes(x)), self._sizes)

    def hessian(self, x: Array) -> Curvature:
        p = _chances(self._rows @ x)
        spreads = self._rows - (p[..., None] * self._rows).sum(axis=0)
        return Curvature(1.0, np.vstack(np.sqrt(self._term.weight * p)[..., None] * spreads))

    def hessian_bound(self) -> Curvature:
        return self.hessian(np.zeros(len(self._basis))).scaled(self._term.classes / 2)

    def typical_curvature(self, x: Array) -> Curvature:
        return self._term.typical_curvature(x).in_basis(self._basis)

    def _slopes(self, x: Array) -> Array:
        return np.asarray(self._term.weight * self._term.row_slopes(self._rows @ x, self._term.b))


def _chances(scores: Array) -> Array:
    # The floor keeps a slope from rounding to a false zero.
    odds = np.exp(np.maximum(scores - scores.max(axis=0), -600.0))
    return np.asarray(odds / odds.sum(axis=0))


def _listed(classes: Any) -> tuple[Any, ...]:
    if isinstance(classes, Integral) and 2 <= int(classes) <= MAX_DIMENSION**0.5:
        return tuple(range(int(classes)))
    is_list = not isinstance(classes, str | set | frozenset) and np.ndim(classes) == 1
    labels = [np.asarray(label).item() for label in classes] if is_list else []
    if len(labels) < 2 or not all(isinstance(c, str | int | float) and c == c for c in labels):
        raise InputError(
            "classes must be their number, from 2 to 10,000, or a list of two or more words or "
            "numbers, in the same order for all agents"
        )
    for label in (label for k, label in enumerate(labels) if label in labels[:k]):
        raise InputError(f"classes lists {label!r} twice")
    return tuple(labels)


class QuadraticTerm(SmoothTerm):
    is_quadratic = True


class Constant(QuadraticTerm):
    """The constant function c.

    Parameters
    ----------
    c : float
        It changes the objective's value, and not the answer.
    """

    fields = _linear_in = ("c",)
    is_bounded_below = True

    def __init__(self, c: float) -> None:
        if (number := arrays.numbers("c", c)).ndim:
            raise InputError("c must be one number")
        self.c = float(number)

    def involves(self) -> Array:
        return np.asarray(False)

    def in_basis(self, basis: Array) -> "Constant":
        return self

    def value(self, x: Array) -> float:
        return self.c

    def subgradient(self, x: Array) -> Array:
        return np.zeros(len(x))

    def hessian_bound(self) -> Curvature:
        return Curvature(0.0)


class Linear(QuadraticTerm):
    """The linear function qᵀx.

    Parameters
    ----------
    q : array_like
        The cost of a unit of each coordinate.
    """

    fields = _linear_in = ("q",)

    def __init__(self, q: ArrayLike) -> None:
        self.q = arrays.vector("q", q)
        self.names = names_in(q=q)
        self.dimension = length(self.q)
        self.is_bounded_below = not self.q.any()

    def involves(self) -> Array:
        return np.asarray(self.q != 0)

    def value(self, x: Array) -> float:
        return float((self.q * x).sum())

    def subgradient(self, x: Array) -> Array:
        return self.q + np.zeros(len(x))

    def hessian_bound(self) -> Curvature:
        return Curvature(0.0)


class Quadratic(QuadraticTerm):
    """The quadratic function ½ xᵀPx + qᵀx.

    Parameters
    ----------
    P, q : array_like
        A symmetric and positive semidefinite matrix, dense or sparse; and a vector.
    """

    fields = _linear_in = ("P", "q")

    def __init__(self, P: ArrayLike, q: ArrayLike = 0.0) -> None:
        if hasattr(P, "iloc") and P.ndim == 2:
            check_labels({"P's rows": P.index, "its columns": P.columns})
        self.P = semidefinite(matrix("P", P))
        self.q = arrays.vector("q", q)
        self.dimension = common_dimension({"P": self.P.shape[0], "q": length(self.q)})
        self.names = names_in(P=P, q=q)
        self.is_bounded_below = not self.q.any()

    def value(self, x: Array) -> float:
        return float((self.P @ x / 2 + self.q) @ x)

    def subgradient(self, x: Array) -> Array:
        gradient: Array = self.P.dot(x) + self.q
        return gradient

    def hessian_bound(self) -> Curvature:
        return Curvature(self.P)

    def in_basis(self, basis: Array) -> "Quadratic":
        moved = Quadratic(np.eye(len(basis)), (self.q + np.zeros(len(basis))) @ basis)
        P = Matrix(basis.T).exact_product(Matrix(self.P).exact_product(basis))
        moved.P = (P + P.T) / 2  # as semidefinite as rounding lets the given one be
        return moved


class SquaredL2(QuadraticTerm):
    """The squared distance, or ridge: ½ weight ‖x − center‖₂².

    Parameters
    ----------
    weight, center : float or array_like
        Each is one number, or one for each coordinate.
    """

    fields = ("weight", "center")
    _linear_in = ("weight",)
    is_bounded_below = True

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self.weight = arrays.weights("weight", weight)
        self.center = arrays.vector("center", center)
        self.names = names_in(weight=weight, center=center)
        self.dimension = common_dimension(
            {"weight": length(self.weight), "center": length(self.center)}
        )

    def value(self, x: Array) -> float:
        return float((self.weight * (x - self.center) ** 2).sum()) / 2

    def subgradient(self, x: Array) -> Array:
        gradient: Array = self.weight * (x - self.center)
        return gradient

    def hessian_bound(self) -> Curvature:
        return Curvature(self.weight)

    def involves(self) -> Array:
        return np.asarray(self.weight != 0)

    def _prox(self, v: Array, step: float) -> Array:
        return np.asarray(self.center + (v - self.center) / (1 + step * self.weight))


_FEW_ENTRIES = 1000  # a product with so few costs no more than its call


class LeastSquares(Loss, QuadraticTerm):
    """The least-squares loss: ½ Σ weight r², summed over the residuals r = Ax − b.

    Parameters
    ----------
    A, b : array_like
        The rows, dense or sparse, and their targets.
    weight : float or array_like
        One for all rows, or one for each.
    """

    _linear_in = ("weight",)
    is_bounded_below = True

    @cached_property
    def _reduced(self) -> tuple[Matrix, Array, Any]:
        """With many rows, the triangle of a QR factorisation has the same gradient and is smaller.

        The normal equations would be too, but they square the condition number.
        """
        data = self._data
        if data.is_sparse or data.height <= 2 * data.width or data.entries <= _FEW_ENTRIES:
            return self._data, self.b, self.weight
        table = np.column_stack([self.A, self.b])
        weight = self.weight
        if np.ndim(weight):
            table = table * np.sqrt(weight)[:, None]
            weight = 1.0
        triangle = np.asarray(np.linalg.qr(table, mode="r"))[:-1]
        return Matrix(triangle[:, :-1].copy()), triangle[:, -1].copy(), weight

    def value(self, x: Array) -> float:
        residual = self.A @ x - self.b
        return float(self.weight * residual @ residual) / 2

    def subgradient(self, x: Array) -> Array:
        rows, right, weight = self._reduced
        return rows.back(weight * self.row_slopes(rows.times(x), right))

    def row_slopes(self, scores: Array, b: Array) -> Array:
        return np.asarray(scores - b)

    def hessian_bound(self) -> Curvature:
        rows, _, weight = self._reduced
        return Curvature(weight, rows)

    def typical_curvature(self, x: Array) -> Curvature:
        return Curvature(self.weight, self._data)

    def slope_sizes(self, x: Array, reach: Array) -> Array:
        sizes = self._data.sizes()
        return sizes.back(self.weight * (sizes.times(reach) + np.abs(self.b)))


# Eigenvalues on a unit diagonal, for each row of P.
_HARMLESS = 1e-10
_FROM_ROUNDING = 1e-6  # of entries that were kept as float32, or to six digits


def semidefinite(P: Any) -> Any:
    """P, made symmetric, and without negative curvature that only rounding put there."""
    m = P.shape[0]
    if m != P.shape[1]:
        raise InputError(f"P must be square, but has shape {P.shape}")
    # Judge on a unit diagonal, so that a large entry cannot hide a small negative one.
    sizes = np.abs(P.diagonal())
    units = np.sqrt(np.where(sizes > 0, sizes, 1e-14 * abs(P).max() or 1.0))
    scaled = _on_both_sides(P, 1 / units)
    if abs(scaled - scaled.T).max() > 1e-6:
        raise InputError("P is not symmetric; pass (P + P.T) / 2, which has the same values")
    P = (P + P.T) / 2
    scaled = (scaled + scaled.T) / 2
    if is_sparse(P):
        return _sparse_semidefinite(P.tocsr(), scaled, units)
    if np.linalg.eigvalsh(scaled)[0] >= -_HARMLESS * m:
        return P
    # A diagonal entry far below the others may itself be rounding.
    units = np.maximum(units, 1e-7 * largest(units))
    values, axes = np.linalg.eigh(_on_both_sides(P, 1 / units))
    if values[0] < -_FROM_ROUNDING * m:
        least = np.linalg.eigvalsh(P)[0]
        raise InputError(f"P is not positive semidefinite: it has the eigenvalue {least:.3g}")
    if values[0] >= -_HARMLESS * m:
        return P
    mended = _on_both_sides((axes * np.maximum(values, 0)) @ axes.T, units)
    return (mended + mended.T) / 2


def _on_both_sides(P: Any, factors: Array) -> Any:
    half = Matrix(P).scaled(factors).data.T
    return Matrix(half.tocsr() if is_sparse(half) else half).scaled(factors).data


def _sparse_semidefinite(P: Any, scaled: Any, units: Array) -> Any:
    """Without pivoting, the pivots of a symmetric matrix have the signs of its eigenvalues."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if (2 * scaled.diagonal() >= abs(scaled).sum(axis=1)).all():  # diagonally dominant
        return P
    widest = np.diff(P.indptr).max()
    for shift in (_HARMLESS * widest, _FROM_ROUNDING * widest):
        shifted = (scaled + shift * sparse.eye_array(len(units))).tocsc()
        try:
            factor = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:  # a pivot of exactly 0
            continue
        if (factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all():
            mending = sparse.diags_array(shift * units**2)
            return P if shift == _HARMLESS * widest else (P + mending).tocsr()
    raise InputError("P is not positive semidefinite")
