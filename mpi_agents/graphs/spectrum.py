"""What the step sizes need to know of the graph."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.reductions import Reducer, SetupCost

SPECTRUM_COST = SetupCost(numbers=4, phases=1)


class Spectrum(NamedTuple):
    """The second smallest and the largest eigenvalue of two Laplacians of the graph."""

    low: float
    high: float
    metropolis_low: float
    metropolis_high: float

    @property
    def penalty(self) -> float:
        """The penalty parameter, over M, that balances the slowest mode against the fastest."""
        return 1.5 / float(np.sqrt(self.low * self.high))


def graph_spectrum(graph: Graph, rank: int, reducer: Reducer) -> Spectrum:
    """Agent 0 computes it, so that all agents hold the same bits."""
    if graph.agents == 1:
        return Spectrum(1.0, 1.0, 1.0, 1.0)
    ends = np.zeros(4)
    if rank == 0:
        spectra = [np.linalg.eigvalsh(graph.laplacian(weighted)) for weighted in (False, True)]
        ends = np.concatenate([values[[1, -1]] for values in spectra])
    return Spectrum(*reducer.max(ends).tolist())


@lru_cache(maxsize=64)
def spectral_gap(graph: Graph) -> float:
    """1 − the second largest modulus among the eigenvalues of the graph's mixing matrix.

    That holds the Metropolis weights; or, with arrows, each agent's even average of what it hears.
    """
    if graph.agents == 1:
        return 1.0
    if graph.arrows:
        modes = np.linalg.eigvals(averaging(graph, graph.in_neighbors))
    else:
        modes = 1 - np.linalg.eigvalsh(graph.laplacian(metropolis=True))
    return float(1 - np.sort(np.abs(modes))[-2])


def averaging(graph: Graph, others: Callable[[int], list[int]]) -> Array:
    """Row i is even over agent i and its `others`."""
    matrix = np.zeros((graph.agents, graph.agents))
    for i, row in enumerate(matrix):
        row[[i, *others(i)]] = 1 / (1 + len(others(i)))
    return matrix


def longest_tracking_step(mixing: Array, mixes_gradients: bool) -> float:
    """The largest α L at which gradient tracking with this matrix is stable on like quadratics.

    A mode with eigenvalue λ grows by the roots z of (z − λ)² + α h (z − 1) = 0, where the last
    term has a factor λ if new gradients are mixed too. The steps tried are a coarse ladder, so
    that rounding in the eigenvalues does not matter.
    """
    modes = np.linalg.eigvals(mixing).astype(complex)
    modes = np.delete(modes, np.abs(modes - 1).argmin())
    best = 1e-9
    for step in 2.0 ** (np.arange(-116, 5) / 4):
        gain = step * (modes if mixes_gradients else 1.0)
        middle = modes - gain / 2
        offset = np.sqrt(gain * (1 - modes) + gain**2 / 4)
        if (np.abs([middle + offset, middle - offset]) >= 1).any():
            break
        best = float(step)
    return best
