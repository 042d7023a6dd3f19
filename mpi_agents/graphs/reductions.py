"""Sums over all agents at set-up, and what they would cost on the graph."""

from typing import NamedTuple, Protocol

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike
from mpi_agents.graphs.graph import Graph


class Reducer(Protocol):
    """Entrywise reductions whose result does not depend on the order of the agents."""

    size: int  # the number of agents

    def sum(self, values: ArrayLike) -> Array: ...

    def max(self, values: ArrayLike) -> Array: ...

    def sum_and_max(self, summed: ArrayLike, compared: ArrayLike) -> tuple[Array, Array]: ...


class SetupCost(NamedTuple):
    numbers: int = 0  # that each agent contributes
    phases: int = 0  # reductions, each of which must wait for the one before

    def on(self, graph: Graph) -> tuple[int, int]:
        """Bytes and rounds, summed up a breadth-first tree to agent 0 and sent back down."""
        depth = sum(max(graph.hops(0, backward).values()) for backward in (False, True))
        return 2 * (graph.agents - 1) * 8 * self.numbers, depth * self.phases

    def plus(self, other: "SetupCost") -> "SetupCost":
        return SetupCost(self.numbers + other.numbers, self.phases + other.phases)


class CountingReducer:
    """A reducer that keeps count of what passes through it."""

    def __init__(self, inner: Reducer) -> None:
        self._inner = inner
        self.size = inner.size
        self.cost = SetupCost()

    def sum(self, values: ArrayLike) -> Array:
        return self._counted(self._inner.sum(values))

    def max(self, values: ArrayLike) -> Array:
        return self._counted(self._inner.max(values))

    def sum_and_max(self, summed: ArrayLike, compared: ArrayLike) -> tuple[Array, Array]:
        sums, largest = self._inner.sum_and_max(summed, compared)
        self.cost = self.cost.plus(SetupCost(sums.size + largest.size, 1))
        return sums, largest

    def _counted(self, result: Array) -> Array:
        self.cost = self.cost.plus(SetupCost(result.size, 1))
        return result


def mean_matrix(mine: Array, reducer: Reducer) -> Array:
    """The mean of symmetric matrices. Only a triangle travels."""
    upper = np.triu(np.ones(mine.shape, dtype=bool))
    mean = np.zeros_like(mine)
    mean[upper] = mean.T[upper] = reducer.sum(mine[upper]) / reducer.size
    return mean
