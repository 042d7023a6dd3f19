"""Rows that are kept apart. Only the end of a run looks at them."""

from collections.abc import Sequence
from typing import Any
from zlib import crc32

import numpy as np

from mpi_agents.core.arrays import Array, vector
from mpi_agents.core.errors import InputError, abridged, located
from mpi_agents.core.labels import check_row_labels
from mpi_agents.model.names import by_class, common_names, names_in
from mpi_agents.model.predictor import Predictor, common_predictor
from mpi_agents.model.problem import LocalProblem, digested
from mpi_agents.numerics.matrices import Matrix, linear_system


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
            (A, b), labels = test, predictor.labels
            check_row_labels(A=A, b=b)
            targets = predictor.codes_of(b) if labels else vector("b", b)
            rows, self._targets = linear_system(A, targets)
            self._A, self._predictor = Matrix(rows), predictor
            self._check_columns(dimension, names, names_in(A=A))
            self.rows, self.strangers = self._A.height, int((targets < 0).sum()) * bool(labels)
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


def scorer_of(problems: Sequence[LocalProblem]) -> Scorer | None:
    """In one process, which holds all agents' problems."""
    predictor = common_predictor(loss.predictor for each in problems for loss in each.losses)
    if (first := problems[0]).test is None:
        return None
    return Scorer(first.test, predictor, len(first.start), None)
