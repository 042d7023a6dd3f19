"""A job is a plain list of runs, made once from the options."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.graphs.graph import Graph
from mpi_agents.runtime.choices import Choice
from mpi_agents.runtime.options import Options, pairs_in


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
        self.options = options
        self.graphs_for = graphs_for
        self.runs = [run for seed in options.seed for run in self.runs_for(seed)]
        if options.free and (directed := [run.graph for run in self.runs if run.graph.arrows]):
            raise InputError(
                f"--free cannot take the directed graph {directed[0].name}: a sender must hear "
                "from its receiver, or it would flood it"
            )
        agents = self.runs[0].graph.agents
        if (last := max(dict(pairs_in(options.slow)), default=0)) >= agents:
            raise InputError(f"--slow names agent {last:.0f}, but they are 0 to {agents - 1}")

    def runs_for(self, seed: int) -> list[Run]:
        """Every combination. The codec changes fastest."""
        return [
            Run(seed, choice, graph, codec)
            for choice in self.options.method
            for graph in self.graphs_for(seed)
            for codec in self.options.codec
        ]
