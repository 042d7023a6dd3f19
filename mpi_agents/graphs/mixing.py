"""Mixing matrices: the rules that give them, what a method may need of one, and their spectra."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, located
from mpi_agents.core.parameters import Needs
from mpi_agents.graphs.graph import Edge, Graph, Weights, agents_matrix

RULES = "metropolis", "lazy", "uniform", "fastest", "graph"
_ZERO = 1e-9  # a solver leaves such entries where it means 0
_TYPED = 1e-6  # how far from 1 a sum may be; the diagonal takes up the difference


class GivenMatrix(str):
    """A user's matrix. As text it is its name, so it is swept, compared and shown as a rule is."""

    rows: Array

    @classmethod
    def of(cls, given: Any, title: str = "matrix") -> "GivenMatrix":
        rows = agents_matrix("the weights", given)
        if len(rows) == rows.shape[1] + 1 and (rows[0] == np.arange(rows.shape[1])).all():
            rows = rows[1:]  # the agents' numbers, as a file's header
        matrix = cls(f"{title}-{zlib.crc32(repr(rows.tolist()).encode()) >> 8:06x}")
        matrix.rows = rows
        return matrix


class Mixing:
    """The weights of each step. Only those of edges are kept: an agent's own is what is left of 1.

    To pull is to average what arrives, by a row that sums to 1. To push is to split what leaves,
    by a column that does. A symmetric matrix does both.
    """

    def __init__(self, graph: Graph, rule: str | None, prefers_even: bool) -> None:
        """With no rule the weights are Metropolis's, or else even over an agent and its edges."""
        self.graph = graph
        self.key = graph, rule, prefers_even
        self._rule = rule
        self._is_even = bool(graph.arrows) or (prefers_even and rule is None)
        self._is_given = rule == "graph" or isinstance(rule, GivenMatrix)
        self.weights = lru_cache(maxsize=4096)(self._weights)
        self.gap = cache(self._gap)
        with located(f"weights {rule}"):
            self._check_fit()

    def matrix(self, graph: Graph, pushes: bool = False) -> Array:
        """For the graph of one step."""
        matrix = _dense(self.weights(graph, pushes), graph.agents)
        return np.asarray(matrix + np.diag(1 - matrix.sum(axis=0 if pushes else 1)))

    def _weights(self, graph: Graph, pushes: bool) -> Weights:
        rule = self._rule
        places = [(i, j) for j, i in graph.channels]
        if self._is_given:
            given = self._given(graph)
            return {place: given.get(place, 0.0) for place in places}
        if rule == "fastest":
            from mpi_agents.graphs.fastest import fastest_weights

            return fastest_weights(graph)
        share = 0.5 if rule == "lazy" else 1.0
        if self._is_even:
            end = 1 if pushes else 0
            counts = Counter(place[end] for place in places)
            return {place: share / (1 + counts[place[end]]) for place in places}
        degrees = [*map(len, graph.neighbors)]
        if rule == "uniform":
            return dict.fromkeys(places, 1 / (1 + max(degrees)))
        return {(i, j): share / (1 + max(degrees[i], degrees[j])) for i, j in places}

    # Weights that the user gave.

    def _given(self, graph: Graph) -> Weights:
        if isinstance(self._rule, GivenMatrix):
            return self._of_matrix
        return _cleaned(graph.weights or {(i, j): 1.0 for j, i in graph.channels})

    @cached_property
    def _of_matrix(self) -> Weights:
        assert isinstance(self._rule, GivenMatrix)
        rows = self._rule.rows
        places = np.argwhere((rows != 0) | np.eye(len(rows), dtype=bool)).tolist()
        return _cleaned({(i, j): float(rows[i, j]) for i, j in places})

    def _check_fit(self) -> None:
        graph = self.graph
        rule = self._rule
        if rule in ("metropolis", "fastest") and graph.arrows:
            raise InputError(f"this rule needs an undirected graph, and {graph.name} is directed")
        if rule == "graph" and graph.edges and not any(each.weights for each in graph.sample):
            raise InputError(f"the graph {graph.name} has no weights of its own")
        if isinstance(rule, GivenMatrix):
            if rule.rows.shape != (graph.agents,) * 2:
                raise InputError(f"its shape is {rule.rows.shape}, for {graph.agents} agents")
            channels = {*graph.channels, *((i, i) for i in range(graph.agents))}
            for i, j in (place for place in self._of_matrix if place[::-1] not in channels):
                hint = "; is it transposed?" if channels >= self._of_matrix.keys() else ""
                raise InputError(
                    f"row {i} has a weight for agent {j}, but in the graph {graph.name} agent {i} "
                    f"does not hear from agent {j}{hint}"
                )
        if self._is_given or rule == "fastest":
            weights = (self.weights(each, False) for each in graph.sample)
            used = {(j, i) for each in weights for (i, j), weight in each.items() if weight}
            if len(graph.usual.parts) == 1:  # shared names may leave several
                Graph("", graph.agents, used, True, True).check_connected(
                    "the graph of its entries"
                )

    def faults(self, pulls: bool, pushes: bool, needs: Needs) -> Iterator[str]:
        """What these weights lack for a method."""
        graph = self.graph
        if not (self._is_given or (Needs.BALANCE in needs and graph.arrows)):
            return
        for turn, each in enumerate(graph.sample):
            is_told = graph.is_switching and not isinstance(self._rule, GivenMatrix)
            where = f" at step {turn * graph.every}" if is_told else ""
            for need, fault in self._faults_in(each, pulls, pushes, needs):
                yield f"needs {need}, but{where} {fault}"
        if self._is_given and not graph.is_switching and self.gap(not pulls) < _ZERO:
            yield "needs weights that average, but these swap for ever: row 0 keeps no weight"

    def _faults_in(
        self, graph: Graph, pulls: bool, pushes: bool, needs: Needs
    ) -> Iterator[tuple[str, str]]:
        given = self._given(graph) if self._is_given else {}
        C = self.matrix(graph, pushes=True)
        for line, is_needed in (("row", pulls), ("column", pushes or Needs.BALANCE in needs)):
            if is_needed and (fault := _unlike_one(given, graph.agents, line)):
                yield f"weights whose {line}s sum to 1", fault
        if Needs.TWO_WAY in needs:
            for i, j in np.argwhere(C != C.T).tolist():
                one = f"row {i} has {C[i, j]:.6g} for agent {j}"
                yield "symmetric weights", f"{one}, and row {j} has {C[j, i]:.6g} for agent {i}"
        if Needs.BALANCE in needs:
            for i in np.flatnonzero(np.abs(C.sum(axis=1) - 1) > _ZERO / 10).tolist():
                fault = f"row {i} sums to {C[i].sum():.12g} where the columns sum to 1"
                yield f"doubly stochastic weights on the graph {self.graph.name}", fault

    # What automatic step sizes and reports go by.

    @cached_property
    def is_symmetric(self) -> bool:
        if not self._is_given:
            return not self._is_even
        steps = (self.weights(each, False) for each in self.graph.sample)
        return all(each.get((j, i)) == w for each in steps for (i, j), w in each.items())

    def mean(self, pushes: bool = False) -> Array:
        """Of the steps' matrices, without the diagonal."""
        sample = self.graph.sample
        total = np.zeros((self.graph.agents,) * 2)
        for each in sample:
            for place, weight in self.weights(each, pushes).items():
                total[place] += weight
        return total / len(sample)

    def _gap(self, pushes: bool = False) -> float:
        """1 − the second largest modulus among the eigenvalues of the mean matrix."""
        if not self.graph.edges:
            return 1.0
        laplacian = _laplacian(self.mean(pushes).T if pushes else self.mean())
        eigenvalues: Any = np.linalg.eigvalsh if self.is_symmetric else np.linalg.eigvals
        moduli = np.sort(np.abs(1 - eigenvalues(laplacian)))
        return float(1 - moduli[-1 - len(self.graph.usual.parts)])


@lru_cache(maxsize=16)
def mixing_of(graph: Graph, rule: str | None, prefers_even: bool) -> Mixing:
    return Mixing(graph, rule, prefers_even)


def _cleaned(weights: Weights) -> Weights:
    """Without the rounding that a solver leaves in its zeros and in its symmetry."""
    cleaned: dict[Edge, float] = {}
    for (i, j), weight in sorted(weights.items()):
        if not weight > -_ZERO:
            fault = "is not one number" if np.isnan(weight) else f"is negative ({weight:g})"
            raise InputError(f"in row {i}, the weight for agent {j} {fault}")
        if weight > _ZERO or i == j:
            mirrored = cleaned.get((j, i), np.inf)
            cleaned[i, j] = mirrored if abs(mirrored - weight) < _ZERO else weight
    return cleaned


def _unlike_one(weights: Weights, agents: int, line: str) -> str | None:
    """The first row or column at fault. One with no diagonal entry may sum to less."""
    sums = _dense(weights, agents).sum(axis=1 if line == "row" else 0)
    for i, total in enumerate(sums.tolist()):
        if total > 1 + _TYPED or (total < 1 - _TYPED and (i, i) in weights):
            return f"{line} {i} sums to {total:.9g}"
    return None


def _dense(weights: Weights, agents: int) -> Array:
    matrix = np.zeros((agents, agents))
    for place, weight in weights.items():
        matrix[place] = weight
    return matrix


def _laplacian(weights: Array) -> Array:
    return np.asarray(np.diag(weights.sum(axis=1)) - weights)


class Spectrum(NamedTuple):
    """The second smallest and the largest eigenvalue of the Laplacian, and those of I − W.

    W is the mean over the steps, and is made symmetric.
    """

    low: float
    high: float
    mixing_low: float
    mixing_high: float

    @property
    def crossing(self) -> float:
        """About how many rounds news takes to cross the graph."""
        return float(np.sqrt(self.high / self.low))

    @property
    def penalty(self) -> float:
        """The penalty parameter, over M, that balances the slowest mode against the fastest."""
        return 1.5 / float(np.sqrt(self.low * self.high))


def spectrum_of(mixing: Mixing, rank: int, max_over_agents: Callable[[Array], Array]) -> Spectrum:
    """Agent 0 computes it, so that all agents hold the same bits."""
    graph = mixing.graph.usual
    if not graph.edges:
        return Spectrum(1.0, 1.0, 1.0, 1.0)
    ends = np.zeros(4)
    if rank == 0:
        mean = mixing.mean()
        spectra = map(np.linalg.eigvalsh, (graph.laplacian(), _laplacian((mean + mean.T) / 2)))
        ends = np.concatenate([values[[len(graph.parts), -1]] for values in spectra])
    return Spectrum(*max_over_agents(ends).tolist())
