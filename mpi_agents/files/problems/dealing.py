"""Which rows are kept apart for testing, and which go to each agent."""

from collections.abc import Iterable, Sequence

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.core.streams import Stream, generator
from mpi_agents.files.problems.categories import Categories
from mpi_agents.files.problems.recipe import DEFAULT_AGENTS, Recipe
from mpi_agents.graphs.graph import MAX_AGENTS


def kept_apart(rows: int, share: float, groupings: Iterable[Array], seed: int) -> Array:
    """Which rows are for testing: about that share of each group, but never all of one."""
    order = generator(seed, Stream.TEST).permutation(rows)
    codes, may_go = [each[order] for each in groupings], np.ones(rows, bool)
    for each in codes:
        may_go[np.unique(each, return_index=True)[1]] = False
    candidates = order[may_go][np.lexsort([np.zeros(may_go.sum()), *(c[may_go] for c in codes)])]
    if not 1 <= (count := round(share * rows)) <= min(len(candidates), rows - 1):
        raise InputError(
            f"--test {share:g} would take {count} of the {rows} rows. It needs one, and must "
            "leave one of each class and site"
        )
    is_test = np.zeros(rows, bool)
    is_test[candidates[(2 * np.arange(count) + 1) * len(candidates) // (2 * count)]] = True
    return is_test


def dealt(b: Array, sites: Categories | None, recipe: Recipe) -> Sequence[Array | slice]:
    """Each agent's rows."""
    if sites:
        return _by_site(sites, recipe)
    rows, agents = len(b), DEFAULT_AGENTS if recipe.agents is None else recipe.agents
    if not 1 <= agents <= min(rows, MAX_AGENTS):
        raise InputError(
            f"--agents must be from 1 to {min(rows, MAX_AGENTS)}: there are {rows} rows"
        )
    if recipe.skew is not None:
        return _skewed(b, agents, recipe.skew, recipe.seed)
    order = np.arange(rows)
    if not recipe.shuffle:
        return [slice(share[0], share[-1] + 1) for share in np.array_split(order, agents)]
    generator(recipe.seed, Stream.SHUFFLE).shuffle(order)
    return np.array_split(order, agents)


def _skewed(b: Array, agents: int, alpha: float, seed: int) -> list[Array]:
    """Each class in shares from Dirichlet(α, ..., α). An agent left with none gets one row."""
    random, owners = generator(seed, Stream.SKEW), np.zeros(len(b), int)
    for label in np.unique(b):
        rows = random.permutation(np.flatnonzero(b == label))
        ends = len(rows) * random.dirichlet(np.full(agents, alpha)).cumsum()[:-1]
        owners[rows] = ends.searchsorted(np.arange(len(rows)) + 0.5)
    for agent in np.flatnonzero(np.bincount(owners, minlength=agents) == 0):
        owners[random.choice(np.flatnonzero(owners == np.bincount(owners).argmax()))] = agent
    return _rows_of_each(owners)


def _by_site(sites: Categories, recipe: Recipe) -> list[Array]:
    count = len(sites.spellings)
    if recipe.agents not in (None, count) or count > MAX_AGENTS:
        raise InputError(
            f"column {recipe.site!r} names {count} sites, each of which is one agent, "
            f"but {recipe.agents or f'at most {MAX_AGENTS}'} agents are wanted"
        )
    return _rows_of_each(sites.codes)


def _rows_of_each(owners: Array) -> list[Array]:
    return np.split(np.argsort(owners, kind="stable"), np.bincount(owners).cumsum()[:-1])
