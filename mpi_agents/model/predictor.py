"""What x says of a row of data, and how well that fits rows that were kept apart."""

from collections.abc import Iterable
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from mpi_agents.core.arrays import (
    Array,
    ArrayLike,
    by_class,
    check_row_labels,
    common_names,
    names_in,
    typical,
    vector,
)
from mpi_agents.core.errors import InputError, abridged, located
from mpi_agents.numerics.matrices import Matrix, digested, linear_system


class Predictor(NamedTuple):
    """A regression has no labels. With two and one block, the sign of aᵀx picks between them."""

    labels: tuple[Any, ...] | None = None
    blocks: int = 1  # of x, each with a coefficient for every column

    @property
    def measure(self) -> str:
        return "accuracy" if self.labels else "rmse"

    def guesses(self, A: Matrix, x: Array) -> Array:
        """For each row a number, or the place of its label."""
        scores = A.times_each(x.reshape(self.blocks, -1))
        if self.blocks > 1:
            return np.asarray(scores.argmax(axis=0))
        return np.asarray((scores[0] > 0).astype(np.intp) if self.labels else scores[0])

    def score(self, A: Matrix, targets: Array, x: Array) -> float:
        """`targets` are like the guesses."""
        if not np.isfinite(x).all():
            return np.nan
        guesses = self.guesses(A, x)
        return float(np.mean(guesses == targets)) if self.labels else typical(guesses - targets)

    def levelled(self, x: Array, free: Array) -> Array:
        """Softmax cannot tell a shift of all classes alike. So in `free` columns they sum to 0."""
        blocks = x.reshape(self.blocks, -1)
        return np.ravel(blocks - np.where(free, blocks.mean(axis=0), 0.0))

    def codes_of(self, b: ArrayLike) -> Array:
        """The place of each label, or −1."""
        given = np.asarray(b, object)
        places = {c: k for k, c in enumerate(self.labels or ())}
        if self.blocks == 1:  # −1 and 0 both stand for the first class
            places = {-1: 0, 0: 0} | places
        if given.ndim > 1 and given.size != len(given):
            raise InputError(f"b must hold one label for each row, but has shape {given.shape}")
        try:
            return np.array([places.get(label, -1) for label in given.ravel().tolist()], np.intp)
        except TypeError:
            raise InputError("b must hold one word or number for each row") from None


def common_predictor(predictors: Iterable[Predictor]) -> Predictor | None:
    """The one that all these losses share. Losses of different kinds have none."""
    known = [*dict.fromkeys(predictors)]
    several = [each for each in known if each.blocks > 1]
    if len(several) > 1:
        first, second = (abridged(map(repr, each.labels or ())) for each in several[:2])
        raise InputError(
            f"the classes differ: one Softmax has {first}, and another {second}. Give each the "
            "same list of all classes, even those that it has no row of"
        )
    if len({(each.measure, each.blocks) for each in known}) != 1:
        return None
    return max(known, key=lambda each: each.labels or ())  # 0 and 1, if any rows show a 0


class Scorer:
    def __init__(
        self, test: Any, predictor: Predictor | None, dimension: int, names: list[str] | None
    ) -> None:
        """`test` is (A, b), with labels as the losses have them. `names` are those of x."""
        with located("test"):
            if not (isinstance(test, tuple | list) and len(test) == 2):
                raise InputError("must be a pair (A, b)")
            if predictor is None:
                raise InputError("there is no model to score: that takes losses of one kind")
            A, b = test
            labels = predictor.labels
            check_row_labels(A=A, b=b)
            targets = predictor.codes_of(b) if labels else vector("b", b)
            rows, self._targets = linear_system(A, targets)
            self._A = Matrix(rows)
            self._predictor = predictor
            self._check_columns(dimension, names, names_in(A=A))
            self.rows = self._A.height
            self.strangers = int((targets < 0).sum()) if labels else 0
            if self.strangers == self.rows:
                known = f" with one of the labels {abridged(map(repr, labels))}" if labels else ""
                raise InputError(f"has no row{known}")

    @property
    def measure(self) -> str:
        return self._predictor.measure

    def __call__(self, x: Array) -> float:
        with np.errstate(all="ignore"):  # x may have blown up
            return self._predictor.score(self._A, self._targets, x)

    def digest(self) -> int:
        return crc32(digested(self._targets), crc32(digested(self._A.data)))

    def _check_columns(self, m: int, names: list[str] | None, columns: list[str] | None) -> None:
        labels, blocks = self._predictor
        if self._A.width * blocks != m:
            raise InputError(f"A has {self._A.width} columns, but the model has {m // blocks}")
        own = by_class(labels, columns) if labels and columns and blocks > 1 else columns
        common_names({"the model": names, "A": own})
