"""Counted subgradients of an agent's objective: of all its rows, or of a mini-batch."""

from collections.abc import Sequence

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.core.state import Stateful
from mpi_agents.core.streams import Stream, generator
from mpi_agents.core.work import Work
from mpi_agents.model.terms import Sum, Term
from mpi_agents.model.terms.losses import sampled_among


class Subgradients(Stateful):
    """Rows are drawn evenly and without repeats, from all the losses. Other terms count whole."""

    def __init__(self, terms: Sequence[Term], work: Work, seed: int, rank: int) -> None:
        self._work = work
        self._stream = seed, Stream.BATCH, rank
        self._losses = sampled_among(terms)
        self._all = Sum(*terms)
        self._others = Sum(*(term for term in terms if term not in self._losses))
        self._ends = np.cumsum([0, *(len(loss.b) for loss in self._losses)]).tolist()

    def __call__(self, x: Array, batch: int | None) -> Array:
        """The count of gradients picks the rows, so a resumed run draws the same."""
        work = self._work
        rows = self._ends[-1]
        work.gradients += 1
        if batch is None or _checked(batch) >= rows:
            work.data_passes += 1
            return self._all.subgradient(x)
        work.data_passes += batch / rows
        drawn = generator(*self._stream, work.gradients - 1).choice(rows, batch, replace=False)
        total = self._others.subgradient(x)
        for loss, first, end in zip(self._losses, self._ends, self._ends[1:], strict=False):
            own = drawn[(first <= drawn) & (drawn < end)] - first
            total += rows / batch * loss.subgradient_of(own, x)
        return total

    def decision(self, x: Array) -> Array:
        """The agent's own variables behind the last subgradient."""
        return x


def _checked(batch: object) -> int:
    if isinstance(batch, bool) or not isinstance(batch, int | np.integer) or batch < 1:
        raise InputError(f"batch must be a whole number of at least 1, not {batch!r}")
    return int(batch)
