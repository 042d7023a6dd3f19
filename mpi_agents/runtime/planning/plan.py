"""A job is a plain list of runs, made once from the options."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi_agents.graphs.graph import Graph
from mpi_agents.runtime.planning.choices import Choice
from mpi_agents.runtime.planning.options import Options


class Run(NamedTuple):
    seed: int
    choice: Choice
    graph: Graph
    codec: str

    @property
    def label(self) -> str:
        return f"{self.choice.label} on {self.graph.name}, {self.codec}"


class Plan:
    def __init__(self, options: Options, graphs_for: Callable[[int], Sequence[Graph]]) -> None:
        self.options, self.graphs_for = options, graphs_for
        self.runs = [run for seed in options.seed for run in self.runs_for(seed)]

    def runs_for(self, seed: int) -> list[Run]:
        """Every combination. The codec changes fastest."""
        return [
            Run(seed, choice, graph, codec)
            for choice in self.options.method
            for graph in self.graphs_for(seed)
            for codec in self.options.codec
        ]
