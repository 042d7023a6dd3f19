"""Check that all ranks mean the same job. Call these on every rank."""

import json
import zlib
from collections.abc import Sequence
from typing import Any

from mpi_agents.core.arrays import common_dimension
from mpi_agents.core.errors import InputError, abridged, located
from mpi_agents.graphs.graph import Graph
from mpi_agents.model.names import common_names
from mpi_agents.model.priced import check_same_rows, rows_of
from mpi_agents.model.problem import LocalProblem
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.options import SWEEPABLE
from mpi_agents.runtime.planning.plan import Plan
from mpi_agents.runtime.planning.points import Point


def check_same_sweep(group: Group, points: Sequence[Point]) -> None:
    lists = {name: [point[name] for point in points if name in point] for name in SWEEPABLE}
    _check_same(group, {name: [*dict.fromkeys(values)] for name, values in lists.items()})


def check_same_job(group: Group, plans: Sequence[Plan]) -> None:
    described = [*map(_described, plans)]
    _check_same(group, {name: [each[name] for each in described] for name in described[0]})


def _described(plan: Plan) -> dict[str, Any]:
    options, graphs = plan.options, dict.fromkeys(run.graph for run in plan.runs)
    return options._asdict() | {
        "method": [choice.label for choice in options.method],
        "graph": _digest([sorted(graph.arrows or graph.edges) for graph in graphs]),
        "out": bool(options.out),
        "resume": bool(options.resume),
        "replay": bool(options.replay),
        "dim": None,  # `settle` compares these, and says more
    }


def _check_same(group: Group, mine: dict[str, Any]) -> None:
    mine, digest = json.loads(json.dumps(mine)), _digest(mine)
    if group.max([digest, -digest]).sum() == 0:
        return
    first = group.broadcast(mine)
    with group.together():
        for name in (name for name in mine if mine[name] != first[name]):
            raise InputError(f"agents 0 and {group.rank} were given different values of {name}")


def settle(group: Group, problem: LocalProblem) -> tuple[list[str] | None, list[str]]:
    """Agree on the dimension and fix it. Give the names of x's entries, and any notices."""
    rows = group.collect(rows_of(problem))
    with group.together():
        check_same_rows(rows)
    views = group.collect([problem.dimension, problem.names and _digest(problem.names)])
    owners = {digest: k for k, (_, digest) in reversed([*enumerate(views)]) if digest is not None}
    lists = {f"agent {k}": group.broadcast(problem.names, k) for k in sorted(owners.values())}
    with group.together():
        dimension = common_dimension({f"agent {k}": size for k, (size, _) in enumerate(views)})
        names = common_names(lists)
        if dimension is None:
            raise InputError("no term or set fixes the dimension; give a start, or dim")
        with located(f"agent {group.rank}"):
            problem.settle(dimension)
    flags = group.collect(problem.start_was_moved or None)
    moved = abridged(rank for rank, flag in enumerate(flags) if flag)
    told = group.gather_json(problem.notices or None)  # they may quote an agent's file
    notices = [notice for own in told for notice in own or ()]
    if moved:
        notices.append(f"the start of agent {moved} lies outside its set, and was projected")
    are_numbers = names == [str(k) for k in range(dimension)]
    return None if are_numbers else names, [*dict.fromkeys(notices)]


def graph_from_neighbors(group: Group, neighbors: Any, directed: bool) -> Graph | None:
    """The graph that the ranks' own lists describe; None if no rank gave one."""
    with group.together(), located(f"agent {group.rank}"):
        try:
            mine = None if neighbors is None else [j.__index__() for j in neighbors]
        except (TypeError, AttributeError):
            raise InputError("neighbors must be a list of agent numbers") from None
    lists = group.collect(mine)
    if lists.count(None) == len(lists):
        return None
    with group.together():
        if None in lists:
            raise InputError(f"agent {lists.index(None)} gave no neighbors, though others did")
        graph = Graph.from_neighbors("neighbors", lists, directed)
    return graph


def _digest(value: Any) -> int:
    return zlib.crc32(json.dumps(value).encode())
