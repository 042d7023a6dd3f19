"""One agent's share of the problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import MAX_DIMENSION, Array, ArrayLike, largest
from mpi_agents.core.errors import InputError
from mpi_agents.model.lengths import Stated, stated_lengths
from mpi_agents.model.names import common_names, names_in
from mpi_agents.model.predictor import common_predictor
from mpi_agents.model.sets import ConvexSet, Intersection
from mpi_agents.model.terms import Sum, Term
from mpi_agents.model.terms.base import Scaled
from mpi_agents.model.terms.loss import Loss
from mpi_agents.numerics.matrices import is_sparse

DECLARED = 32  # the letters of a fingerprint that `declared_digest` gives


class LocalProblem:
    """f_i, Ω_i and a start. The objective and the constraint may be lists, or None."""

    start: Array
    test: Any = None  # (A, b) of rows that are kept apart
    is_changed = False  # to other coordinates than the user's

    def __init__(
        self,
        objective: Any,
        constraint: Any = None,
        start: ArrayLike = None,
        dimension: int | None = None,
    ) -> None:
        self.objective: Term = Sum(*listed(objective))
        together = Intersection(*listed(constraint))
        self.constraint: ConvexSet = together.parts[0] if len(together.parts) == 1 else together
        self.given_start = None if start is None else arrays.vector("start", start)
        self.start_was_moved = False
        self.notices: list[str] = []  # what the user should hear of how its files were read
        self.dimension = arrays.common_dimension(
            {
                "the problem": dimension,
                "the objective": self.objective.dimension,
                "the constraint": together.dimension,
                "start": None if self.given_start is None else arrays.length(self.given_start),
            }
        )
        self.names = common_names(
            {
                "the objective": self.objective.names,
                "the constraint": together.names,
                "start": names_in(start=start),
            }
        )
        self.predictor = common_predictor(loss.predictor for loss in self.losses)

    @property
    def losses(self) -> list[Loss]:
        return [term for term in self.objective.parts if isinstance(term, Loss)]

    @property
    def blocks(self) -> int:
        """The classes, if x has a coefficient for each class and column."""
        return self.predictor.blocks if self.predictor else 1

    def columns_of(self, term: Term) -> Any:
        """A, if the term sees each block of x only through it."""
        A = term.data_rows()
        return A if A is not None and A.shape[1] * self.blocks == self.dimension else None

    def with_columns(self, change: Callable[[Any], Any]) -> list[Term]:
        """The terms, with each such A changed."""
        pairs = ((term, self.columns_of(term)) for term in self.objective.parts)
        return [term if A is None else term.with_rows(change(A)) for term, A in pairs]

    def tied_columns(self) -> Array:
        """The columns whose coefficients matter to more than such terms."""
        is_tied = np.zeros(len(self.start), dtype=bool) | self.constraint.involves()
        for term in (term for term in self.objective.parts if self.columns_of(term) is None):
            is_tied |= term.involves()
        return np.asarray(is_tied.reshape(self.blocks, -1).any(axis=0))

    @property
    def original(self) -> "LocalProblem":
        """The problem as the user gave it."""
        return self

    def outward(self, z: Array) -> Array:
        """A point or a move, in the coordinates of the original."""
        return z

    def inward(self, x: Array) -> Array:
        return x

    def inward_force(self, y: Array) -> Array:
        return y

    def spread(self, sizes: Array) -> Array:
        """The same as `outward`, for errors of unknown sign."""
        return sizes

    def nearest_point(self, x: Array) -> Array:
        """Of Ω_i; but a state that has blown up has none."""
        return self.constraint.project(x) if np.isfinite(x).all() else x

    @staticmethod
    def is_apart(x: Array, nearest: Array) -> bool:
        """By more than rounding."""
        return largest(x - nearest) > 1e-10 * largest(x)

    @cached_property
    def stated(self) -> Stated:
        return stated_lengths(self.objective, self.constraint, len(self.start))

    def from_default_start(self) -> "LocalProblem":
        moved = copy(self)
        moved.given_start = None
        return moved.settle(len(self.start))

    def settle(self, dimension: int) -> "LocalProblem":
        """Fix the dimension, put the start in the set, and try the objective there."""
        if not 1 <= dimension <= MAX_DIMENSION:
            raise InputError(f"dimension must be from 1 to {MAX_DIMENSION:,}, not {dimension:,}")
        self.dimension = dimension
        wanted = np.zeros(dimension) + (0.0 if self.given_start is None else self.given_start)
        self.start = arrays.numbers("the projected start", self.constraint.project(wanted))
        if self.given_start is not None:
            self.start_was_moved = largest(self.start - wanted) > 1e-12 * largest(wanted)
        with np.errstate(all="ignore"):
            arrays.numbers("the objective at the start", self.objective.value(self.start))
            arrays.numbers("the subgradient at the start", self.objective.subgradient(self.start))
        return self

    def fingerprint(self) -> str:
        """A digest that changes when the problem does. It begins with `declared_digest`."""
        parts: list[Term | ConvexSet] = [*self.objective.parts, *self.constraint.parts]
        own = [p for p in parts if not (p.fields and p.__module__.startswith("mpi_agents."))]
        if not own:
            return self.declared_digest()
        from mpi_agents.model.behaviour import behaviour

        return self.declared_digest() + behaviour(own, self.start)

    def declared_digest(self) -> str:
        """Of the kinds and their fields. Folders of release 0.3 and before hold only this."""
        from hashlib import sha256

        digest = sha256()
        probe = self.start + np.cos(np.arange(len(self.start)))
        parts: list[Term | ConvexSet] = [*self.objective.parts, *self.constraint.parts]
        for part in parts:
            # Run folders know any multiple of a user's term by this name.
            digest.update(b"Function" if isinstance(part, Scaled) else type(part).__name__.encode())
            for field in part.fields:
                digest.update(digested(getattr(part, field)))
            if not part.fields:  # a callback shows only through its answers
                answer = part.subgradient if isinstance(part, Term) else part.project
                for point in (probe, 1e3 * probe):
                    digest.update(answer(point).astype("<f4").tobytes())
        if self.given_start is not None:
            digest.update(self.given_start.astype("<f8").tobytes())
        return digest.hexdigest()[:DECLARED]


class ChangedProblem(LocalProblem, ABC):
    """Another problem, after a linear change of coordinates."""

    is_changed = True

    def __init__(self, source: LocalProblem, terms: list[Term], constraint: ConvexSet) -> None:
        super().__init__(terms, constraint, dimension=len(source.start))
        self._source, self.predictor = source, source.predictor
        self.start = self._from_source(source.start)

    @property
    def original(self) -> LocalProblem:
        return self._source.original

    def outward(self, z: Array) -> Array:
        return self._source.outward(self._to_source(z))

    def inward(self, x: Array) -> Array:
        return self._from_source(self._source.inward(x))

    def inward_force(self, y: Array) -> Array:
        return self._force_from_source(self._source.inward_force(y))

    def spread(self, sizes: Array) -> Array:
        return self._source.spread(self._sizes_in_source(sizes))

    @abstractmethod
    def _to_source(self, z: Array) -> Array: ...

    @abstractmethod
    def _from_source(self, x: Array) -> Array: ...

    @abstractmethod
    def _force_from_source(self, y: Array) -> Array: ...

    @abstractmethod
    def _sizes_in_source(self, sizes: Array) -> Array: ...


def levelled(problems: Sequence[LocalProblem], x: Array) -> Array:
    """Of the answers that softmax cannot tell apart, the one that a run reports."""
    predictor = common_predictor(loss.predictor for each in problems for loss in each.losses)
    if not predictor or predictor.blocks == 1:
        return x
    for problem in problems:
        problem.predictor = predictor
    return predictor.levelled(x, ~np.any([each.tied_columns() for each in problems], axis=0))


def digested(value: Any) -> bytes:
    pieces = (value.indptr, value.indices, value.data) if is_sparse(value) else (value,)
    return b"".join(np.asarray(piece, dtype="<f8").tobytes() for piece in pieces)


def listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]
