"""Graphs from names, edge-list files and Python objects."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi_agents.core.errors import InputError
from mpi_agents.graphs.graph import Graph, distinct_names
from mpi_agents.graphs.topologies import DIRECTED, is_graph_name, named_graph


def is_graph_file(spec: object, base: Path = Path()) -> bool:
    if not isinstance(spec, str) or is_graph_name(spec):
        return False
    return bool(re.search(r"[/\\]|\.[a-zA-Z]", spec)) or os.path.isfile(base / spec)


def make_graph(spec: Any, agents: int, seed: int, directed: bool = False) -> Graph:
    """`directed` reads an edge list or an adjacency matrix as arrows."""
    if isinstance(spec, Graph):
        return spec
    if is_graph_file(spec):
        from mpi_agents.files.edge_lists import read_edge_list

        return read_edge_list(Path(spec), agents, directed)
    if isinstance(spec, str):
        return named_graph(spec, agents, seed)
    if hasattr(spec, "nodes"):
        return Graph.from_networkx(spec, agents)
    return Graph.from_adjacency(spec, agents, directed)


class GraphMaker:
    """The graphs of a job. Those that no seed changes are made once."""

    def __init__(self, specs: Sequence[Any], agents: int, directed: bool) -> None:
        self._specs = specs
        self._agents = agents
        self._directed = directed
        self._made: dict[tuple[int, int], Graph] = {}
        are_named = [isinstance(spec, str) and is_graph_name(spec) for spec in specs]
        if directed and all(are_named) and not any(spec.lower() in DIRECTED for spec in specs):
            raise InputError(
                "--directed reads an edge-list file as arrows; the named graphs that have them "
                f"are {' and '.join(DIRECTED)}"
            )

    def for_seed(self, seed: int) -> list[Graph]:
        graphs = []
        for place, spec in enumerate(self._specs):
            key = place, seed if isinstance(spec, str) and ":" in spec else 0
            if key not in self._made:
                self._made[key] = make_graph(spec, self._agents, seed, self._directed)
            graphs.append(self._made[key])
        for graph, name in zip(graphs, distinct_names(graphs), strict=True):
            graph.name = name
        return graphs
