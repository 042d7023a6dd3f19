"""Deal a grid's buses to agents, and write the DC optimal power flow as a problem folder."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, located
from mpi_agents.files.grids.case_file import read_fields
from mpi_agents.files.grids.costs import terms_of
from mpi_agents.files.grids.grid import Grid, grid_in
from mpi_agents.files.grids.power_flow import Limits, balances, line_limits, links
from mpi_agents.files.problems.folder_writer import check_unused, write_problem_folder
from mpi_agents.files.problems.recipe import DEFAULT_AGENTS, GridRecipe
from mpi_agents.graphs.graph import MAX_AGENTS
from mpi_agents.model.coupling import Coupling, Share
from mpi_agents.model.priced import Buses, PricedProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box


def split_grid(case: Path, out: Path, recipe: GridRecipe) -> tuple[int, list[str]]:
    """Write the folder. Give the number of agents, and lines that say what was done."""
    check_unused(out)
    with located(str(case)), np.errstate(all="ignore"):
        grid = grid_in(read_fields(case))
        limits = [balances(grid), *([line_limits(grid)] if recipe.lines == "on" else [])]
        owners, agents, by = _dealt(grid, recipe)
        problems = [_agent(grid, limits, owners == rank, agents) for rank in range(agents)]
    names = [name for block in limits for name in block.names]
    told = [
        f"{case.name}: {len(owners)} buses, {len(grid.costs)} generators, "
        f"{len(grid.branch['row'])} branches, {grid.demand.sum():.6g} MW of demand",
        *grid.notices,
        f"dealt by {by}; generators of each agent: {', '.join(str(p.width) for p in problems)}",
        f"prices: {len(limits[0].names)} for the balance of power, "
        f"{len(names) - len(limits[0].names)} for line limits",
    ]
    header = {"agents": agents, "dimension": len(names), "graph": recipe.graph, "names": names}
    write_problem_folder(out, problems, header, told, recipe.seed)
    return agents, told


def _agent(grid: Grid, limits: Sequence[Limits], is_own: Array, agents: int) -> PricedProblem:
    """It holds its buses' generators and loads, and an even share of each limit."""
    buses, own = np.flatnonzero(is_own), np.flatnonzero(is_own[grid.gen["GEN_BUS"]])
    at, couplings = grid.gen["GEN_BUS"][own], []
    for _, sense, factors, fixed, bound in (block for block in limits if block.names):
        by_loads = fixed / agents - factors[:, buses] @ grid.demand[buses]
        base = by_loads if sense == "<=" else 0.0
        couplings.append(Coupling(factors[:, at], bound / agents - by_loads, sense, base))
    box = Box(grid.gen["PMIN"][own], grid.gen["PMAX"][own]) if len(own) else None
    problem = PricedProblem(
        LocalProblem(terms_of([grid.costs[k] for k in own]), box), Share(couplings)
    )
    named = zip(grid.gen["row"][own], grid.numbers(at), strict=True)
    problem.decision_names = [f"generator {row} at bus {bus}" for row, bus in named]
    drawn = -np.vstack([block.factors[:, buses] for block in limits])
    problem.buses = Buses(grid.numbers(buses), drawn) if len(buses) else None
    return problem


def _dealt(grid: Grid, recipe: GridRecipe) -> tuple[Array, int, str]:
    """Each bus's agent, their number, and the rule. Areas are taken if they fit that number."""
    areas, in_area = np.unique(grid.bus["BUS_AREA"], return_inverse=True)
    fits = recipe.agents in (None, len(areas)) and len(areas) <= MAX_AGENTS
    if recipe.by == "area" and not fits:
        raise InputError(
            f"--by area makes an agent of each of the {len(areas)} areas, "
            f"but {recipe.agents or f'at most {MAX_AGENTS}'} agents are wanted"
        )
    if recipe.by == "area" or (recipe.by is None and fits and len(areas) > 1):
        return in_area, len(areas), "area"
    agents = recipe.agents or DEFAULT_AGENTS
    return _neighbourhoods(grid, agents), agents, "neighbourhood"


def _neighbourhoods(grid: Grid, agents: int) -> Array:
    """Each bus goes to the nearest centre, in hops. A new centre is the generator that is farthest
    from those so far; and once all are taken, the farthest bus."""
    graph, count = links(grid), len(grid.demand)
    owners, hops = np.zeros(count, int), np.full(count, np.inf)
    has_generator = np.isin(np.arange(count), grid.gen["GEN_BUS"])
    for rank in range(min(agents, count)):
        is_candidate = has_generator if (hops[has_generator] > 0).any() else np.ones(count, bool)
        centre = int(np.where(is_candidate, hops, -1).argmax())
        away = dijkstra(graph, directed=False, indices=centre, unweighted=True)
        owners[away < hops], hops = rank, np.minimum(hops, away)
    return owners
