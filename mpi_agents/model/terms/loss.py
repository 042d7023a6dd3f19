"""Terms that sum a loss over rows of data. Any few rows can stand for them, and x predicts."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike
from mpi_agents.core.errors import InputError
from mpi_agents.model.predictor import Predictor
from mpi_agents.model.terms.base import Term
from mpi_agents.numerics.matrices import Matrix


class Loss(Term):
    """Σ weight ℓ(scores of a, b) over the rows a of A."""

    A: Any
    b: Array
    weight: Any
    predictor = Predictor()

    @abstractmethod
    def row_slopes(self, scores: Array, b: Array) -> Array:
        """A subgradient of ℓ in each score."""

    def subgradient_of(self, rows: Array, x: Array) -> Array:
        """Of these rows alone, in time that does not grow with the others."""
        A, weight = Matrix(self.A[rows]), self.weight[rows] if np.ndim(self.weight) else self.weight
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
