"""What x says of a row of data, and how well that fits rows that were kept apart."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike, typical
from mpi_agents.core.errors import InputError, abridged
from mpi_agents.numerics.matrices import Matrix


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
        given, places = np.asarray(b, object), {c: k for k, c in enumerate(self.labels or ())}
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
    if len(several := [each for each in known if each.blocks > 1]) > 1:
        first, second = (abridged(map(repr, each.labels or ())) for each in several[:2])
        raise InputError(
            f"the classes differ: one Softmax has {first}, and another {second}. Give each the "
            "same list of all classes, even those that it has no row of"
        )
    if len({(each.measure, each.blocks) for each in known}) != 1:
        return None
    return max(known, key=lambda each: each.labels or ())  # 0 and 1, if any rows show a 0
