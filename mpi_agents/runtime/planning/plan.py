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


def planned_runs(options: Options, graphs_for: Callable[[int], Sequence[Graph]]) -> list[Run]:
    """Every combination. The codec changes fastest, and the seed slowest."""
    return [
        Run(seed, choice, graph, codec)
        for seed in options.seed
        for choice in options.method
        for graph in graphs_for(seed)
        for codec in options.codec
    ]
