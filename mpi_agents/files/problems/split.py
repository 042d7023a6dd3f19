"""Deal the rows of one data file to agents, as a problem folder."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, located, unknown
from mpi_agents.core.streams import Stream, generator
from mpi_agents.files.data import cells
from mpi_agents.files.data.datasets import Dataset, read_dataset
from mpi_agents.files.data.features import categorical_columns, categories, feature_matrix
from mpi_agents.files.data.tables import Layout
from mpi_agents.files.problems.folder_writer import check_unused, write_problem_folder
from mpi_agents.graphs.graph import MAX_AGENTS
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import L1, TERMS, SquaredL2
from mpi_agents.numerics.matrices import is_sparse

LOSSES = ("least_squares", "absolute", "huber", "logistic", "hinge")
DEFAULT_AGENTS = 4
_MOST_LISTED = 1000  # names such as x1, x2, ...; every rank must parse them
_CLASSIFIERS = ("logistic", "hinge")


class Recipe(NamedTuple):
    """loss(Ax, target) + l1 ‖x‖₁ + ½ l2 ‖x‖₂², within bounds. The intercept is left free."""

    target: str | None = None
    loss: str = "least_squares"
    delta: float = 1.0
    l1: float = 0.0
    l2: float = 0.0
    lower: Sequence[float] = (-np.inf,)
    upper: Sequence[float] = (np.inf,)
    intercept: bool = False
    positive: str | None = None
    drop: Sequence[str] = ()
    agents: int | None = None
    shuffle: bool = False
    site: str | None = None
    seed: int = 0
    graph: str = "ring"
    categorical: str | None = None
    missing: str = "refuse"
    labels: Path | None = None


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
        dataset = read_dataset(data, layout, recipe.labels, partial(progress, "reading"))
        target = dataset.target if recipe.target is None else dataset.column(recipe.target)
        site = None if recipe.site is None else dataset.column(recipe.site)
        columns = _feature_columns(dataset, {target, site, *map(dataset.column, recipe.drop)})
        told = [dataset.remark] * bool(dataset.remark)
        if recipe.missing == "drop":
            told.append(
                _drop_missing(dataset, [*columns, target] + ([] if site is None else [site]))
            )
        b, classes = _target(dataset, target, recipe)
        categorical = categorical_columns(dataset, columns, recipe.categorical)
        progress("checking", 0.0)
        A, names = feature_matrix(dataset, columns, categorical, recipe.intercept)
        shares = _deal(len(b), recipe) if site is None else _by_site(dataset.words(site), recipe)
    features = len(names) - recipe.intercept
    entries = f" ({A.nnz:,} entries, kept sparse)" if is_sparse(A) else ""
    told.insert(
        0,
        f"{data.name}: {len(b)} rows, {features} features{entries}, target {dataset.names[target]}",
    )
    told += [f"label +1 is {classes[0]}, and -1 is {classes[1]}"] if classes else []
    if _has_row_numbers(dataset):
        told.append("the unnamed first column is taken as row numbers, and left out")
    if site is not None:
        sites = dataset.words(site)
        told += [f"agent {rank} is site {sites[rows[0]]}" for rank, rows in enumerate(shares)]

    agents = len(shares)
    penalties, box = _penalties(recipe, features, agents)
    extra: dict[str, Any] = {"delta": recipe.delta} if recipe.loss == "huber" else {}
    loss: Any = TERMS[recipe.loss]

    def problems() -> Iterator[LocalProblem]:
        for rank, rows in enumerate(shares):
            progress("writing", rank / agents)
            yield LocalProblem([loss(A[rows], b[rows], **extra), *penalties], box)

    told.append(f"minimise {recipe.loss} + {recipe.l1:g} |x|_1 + {recipe.l2:g}/2 |x|_2^2")
    header = {"agents": agents, "dimension": len(names), "graph": recipe.graph, "names": names}
    is_whole = len(columns) == dataset.features and not categorical
    if dataset.first_number is not None and is_whole and features > _MOST_LISTED:
        header |= {"numbered_from": dataset.first_number, "names": names[features:]}
    write_problem_folder(out, problems(), header, told, recipe.seed)
    return agents, told


def _has_row_numbers(dataset: Dataset) -> bool:
    return cells.key(dataset.names[0]) in ("", "unnamed: 0")


def _feature_columns(dataset: Dataset, taken: set[int | None]) -> list[int]:
    columns = [k for k in range(_has_row_numbers(dataset), dataset.features) if k not in taken]
    if not columns:
        raise InputError("no column is left as a feature; if the delimiter is unusual, give it")
    return columns


def _drop_missing(dataset: Dataset, columns: list[int]) -> str:
    lacking = dataset.missing(columns)
    if lacking.all():
        raise InputError("every row has a missing cell; leave out the emptiest columns with --drop")
    dataset.keep_rows(np.flatnonzero(~lacking))
    return f"{lacking.sum()} of {len(lacking)} rows have a missing cell, and are left out"


def _target(dataset: Dataset, column: int, recipe: Recipe) -> tuple[Array, list[str]]:
    try:
        if recipe.loss in _CLASSIFIERS:
            return _labels(dataset, column, recipe.positive)
        return dataset.numbers(column), []
    except InputError as error:
        cures = [str(error)]
        if recipe.target is None and column < dataset.features:
            cures.append("The last column is taken for the target; name another with --target")
        if "is missing" in cures[0] or "is NaN" in cures[0]:
            cures.append("To leave out such rows, give --missing drop")
        raise InputError(". ".join(cures)) from None


def _labels(dataset: Dataset, column: int, positive: str | None) -> tuple[Array, list[str]]:
    """±1, and the names of the classes +1 and −1. Unless stated, +1 is the later in order."""
    words = dataset.words(column)
    keys = categories([*words, positive or words[0]])
    shown = dict(zip(keys[:-1], words, strict=True))
    if len(shown) != 2:
        raise InputError(
            f"column {dataset.names[column]!r} must hold two classes, but holds "
            f"{abridged(map(repr, shown.values()), 6)}"
        )
    chosen = max(shown) if positive is None else keys[-1]
    if chosen not in shown:
        raise unknown("--positive class", positive, shown.values())
    classes = sorted(shown, key=lambda key: key != chosen)
    return np.where([key == chosen for key in keys[:-1]], 1.0, -1.0), [shown[c] for c in classes]


def _deal(rows: int, recipe: Recipe) -> list[Array]:
    agents = DEFAULT_AGENTS if recipe.agents is None else recipe.agents
    if not 1 <= agents <= min(rows, MAX_AGENTS):
        raise InputError(
            f"--agents must be from 1 to {min(rows, MAX_AGENTS)}: there are {rows} rows"
        )
    order = np.arange(rows)
    if recipe.shuffle:
        generator(recipe.seed, Stream.SHUFFLE).shuffle(order)
    return np.array_split(order, agents)


def _by_site(words: list[str], recipe: Recipe) -> list[Array]:
    rows_of: dict[tuple[float, str], list[int]] = {}
    for row, site in enumerate(categories(words)):
        rows_of.setdefault(site, []).append(row)
    if recipe.agents not in (None, len(rows_of)) or len(rows_of) > MAX_AGENTS:
        raise InputError(
            f"column {recipe.site!r} names {len(rows_of)} sites, each of which is one agent, "
            f"but {recipe.agents or f'at most {MAX_AGENTS}'} agents are wanted"
        )
    return [np.array(rows_of[site]) for site in sorted(rows_of)]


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
