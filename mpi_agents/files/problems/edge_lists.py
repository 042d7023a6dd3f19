"""A graph from a file with two agent numbers a line."""

import re
from pathlib import Path

import numpy as np

from mpi_agents.core.errors import InputError, located
from mpi_agents.files.data.cells import SPREADSHEET_ERROR, number
from mpi_agents.files.data.layout import Layout
from mpi_agents.files.data.table import read_table
from mpi_agents.graphs.graph import Graph

_REMARK = re.compile(rf"(#(?!{SPREADSHEET_ERROR})|%|//).*")
_ATTRIBUTES = re.compile(r"(?<![\s,;])[\s,;]*+\"?{.*")  # as NetworkX writes them
_WEIGHT = re.compile(r"""['"]+weight['"]+\s*:\s*(?:np\.\w+\()?([-+.\deE]+)""")


def read_edge_list(path: Path, agents: int, directed: bool = False) -> Graph:
    """A third number, or a NetworkX attribute, is a weight. Only 0 matters: it is no edge."""
    attributes: list[float] = []  # the weight that each line of the file gives in that form

    def tidy(line: str) -> str:
        bare = _REMARK.sub("", line)
        weight = number(found[1], ".") if (found := _WEIGHT.search(bare)) else None
        attributes.append(1.0 if weight is None else weight)
        return " ".join(_ATTRIBUTES.sub("", bare).split()) or "#" * (bare != line)

    with located(str(path)):
        table = read_table(path, Layout(comments=True), tidy)
        ends = table.matrix()
        if table.width not in (2, 3):
            raise InputError(
                f"line {table.lines[0]} has {table.width} numbers; an edge list has two "
                "agent numbers a line, and perhaps a weight"
            )
        weights = ends[:, 2] if table.width == 3 else np.array(attributes)[table.lines - 1]
        for row in np.flatnonzero(weights < 0)[:1]:
            raise InputError(f"line {table.lines[row]}: the weight {weights[row]:g} is negative")
        ends = ends[:, :2]
        if ends.min() == 1 and ends.max() == agents:
            raise InputError(
                f"the edge list looks 1-based: it runs from 1 to {agents}, but agents are "
                f"numbered 0 to {agents - 1}. Subtract 1 from every number"
            )
        for row, end in np.argwhere((ends != ends.round()) | (ends < 0) | (ends >= agents))[:1]:
            raise InputError(
                f"line {table.lines[row]}: {ends[row, end]:g} is not an agent number "
                f"from 0 to {agents - 1}"
            )
        edges = [(i, j) for i, j in ends[weights != 0].astype(int).tolist()]
        graph = Graph(path.name, agents, edges, directed)
    graph.notices += [f"{path}: {notice}" for notice in table.notices]
    return graph.noting(weights.tolist())
