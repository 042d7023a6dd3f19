"""Deal the rows of one data file to agents, as a problem folder."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, located
from mpi_agents.core.streams import Stream, generator
from mpi_agents.files.data.categories import Categories
from mpi_agents.files.data.formats import read_dataset
from mpi_agents.files.data.tables import Layout
from mpi_agents.files.problems.folder_writer import check_unused, write_problem_folder
from mpi_agents.files.problems.recipe import DEFAULT_AGENTS, Recipe
from mpi_agents.files.problems.sample import Sample
from mpi_agents.graphs.graph import MAX_AGENTS
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import L1, TERMS, SquaredL2
from mpi_agents.numerics.matrices import is_sparse

_MOST_LISTED = 1000  # names such as x1, x2, ...; every rank must parse them


def split(
    data: Path,
    out: Path,
    recipe: Recipe,
    layout: Layout,
    progress: Callable[[str, float], None] = lambda stage, done: None,
) -> tuple[int, list[str]]:
    """Write the folder. Give the number of agents, and lines that say what was done."""
    check_unused(out)
    with located(str(data)):
        progress("reading", 0.0)
        layout, reading = recipe.named_in(layout), partial(progress, "reading")
        dataset = read_dataset(data, layout, recipe.labels, recipe.exact_case, reading)
        progress("checking", 0.0)
        sample = Sample(dataset, recipe, layout.missing)
        shares = _by_site(sample.sites, recipe) if sample.sites else _deal(len(sample.b), recipe)
    A, b, names, agents = sample.A, sample.b, sample.names, len(shares)
    features = len(names) - recipe.intercept
    entries = f" ({A.nnz:,} entries, kept sparse)" if is_sparse(A) else ""
    sites = sample.sites.names if sample.sites else []
    told = [
        f"{data.name}: {len(b)} rows, {features} features{entries}, "
        f"target {dataset.names[sample.target]}",
        *sample.notices,
        *(f"agent {rank} is site {site}" for rank, site in enumerate(sites)),
        f"minimise {'weighted ' * bool(recipe.weights)}{recipe.loss} "
        f"+ {recipe.l1:g} |x|_1 + {recipe.l2:g}/2 |x|_2^2",
    ]
    header = {"agents": agents, "dimension": len(names), "graph": recipe.graph, "names": names}
    is_whole = len(sample.columns) == dataset.features and not sample.categorical
    if dataset.first_number is not None and is_whole and features > _MOST_LISTED:
        header |= {"numbered_from": dataset.first_number, "names": names[features:]}

    penalties, box = _penalties(recipe, features, agents)
    extra: dict[str, Any] = {"delta": recipe.delta} if recipe.loss == "huber" else {}
    loss: Any = TERMS[recipe.loss]

    def problems() -> Iterator[LocalProblem]:
        for rank, rows in enumerate(shares):
            progress("writing", rank / agents)
            weight = 1.0 if sample.weights is None else sample.weights[rows]
            yield LocalProblem([loss(A[rows], b[rows], weight=weight, **extra), *penalties], box)

    write_problem_folder(out, problems(), header, told, recipe.seed)
    return agents, told


def _deal(rows: int, recipe: Recipe) -> Sequence[Array | slice]:
    agents = DEFAULT_AGENTS if recipe.agents is None else recipe.agents
    if not 1 <= agents <= min(rows, MAX_AGENTS):
        raise InputError(
            f"--agents must be from 1 to {min(rows, MAX_AGENTS)}: there are {rows} rows"
        )
    order = np.arange(rows)
    if not recipe.shuffle:
        return [slice(share[0], share[-1] + 1) for share in np.array_split(order, agents)]
    generator(recipe.seed, Stream.SHUFFLE).shuffle(order)
    return np.array_split(order, agents)


def _by_site(sites: Categories, recipe: Recipe) -> list[Array]:
    count = len(sites.spellings)
    if recipe.agents not in (None, count) or count > MAX_AGENTS:
        raise InputError(
            f"column {recipe.site!r} names {count} sites, each of which is one agent, "
            f"but {recipe.agents or f'at most {MAX_AGENTS}'} agents are wanted"
            + (
                f". Merged: {merges}; --exact-case keeps them apart"
                if (merges := sites.merges())
                else ""
            )
        )
    return np.split(np.argsort(sites.codes, kind="stable"), np.bincount(sites.codes).cumsum()[:-1])


def _penalties(recipe: Recipe, features: int, agents: int) -> tuple[list[Any], Box]:
    """One agent's share of the penalties, and the box that all agents have."""

    def spread(flag: str, values: Sequence[float], on_intercept: float) -> Any:
        if len(values) not in (1, features):
            raise InputError(f"{flag} has {len(values)} values for {features} features")
        if recipe.intercept:
            return np.append(np.broadcast_to(values, features), on_intercept)
        return values if len(values) > 1 else values[0]

    penalties = [
        term(spread(flag, [arrays.nonnegative(flag, weight) / agents], 0.0))
        for term, flag, weight in ((L1, "--l1", recipe.l1), (SquaredL2, "--l2", recipe.l2))
        if weight != 0
    ]
    return penalties, Box(
        spread("--lower", recipe.lower, -np.inf), spread("--upper", recipe.upper, np.inf)
    )
