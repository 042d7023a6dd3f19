"""An agent with variables of its own, which shares some expressions in them under names."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from hashlib import sha256
from math import prod
from typing import Any, NamedTuple, NoReturn

import numpy as np

from mpi_agents.core.arrays import MAX_DIMENSION, Array, ArrayLike, largest
from mpi_agents.core.errors import InputError, abridged, located
from mpi_agents.graphs.graph import Graph
from mpi_agents.model.problem import DECLARED, LocalProblem
from mpi_agents.model.sets import Affine, Box, ConvexSet, Polyhedron
from mpi_agents.model.terms import Linear, Term
from mpi_agents.numerics.curvature import sum_diagonal
from mpi_agents.numerics.matrices import Matrix
from mpi_agents.numerics.units import Coefficients

Shape = tuple[int, ...]


class _OnlyByProx(Term, ConvexSet):  # type: ignore[misc]
    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            "the method asks for a gradient, a subgradient or a projection. With shared names, an "
            "agent's problem is known only through prox"
        )

    value = subgradient = project = _refuse  # type: ignore[assignment]


class Area(NamedTuple):
    """What the parts of a problem stand for, if it is an area of a power grid."""

    generators: list[str]  # the first entries of z
    buses: list[str]  # the first rows of `balances`
    lines: list[str]  # the rows of `ratings`
    limits: Array  # of those lines, in MW
    balances: Affine
    ratings: Polyhedron | None

    def flows(self, z: Array) -> Array:
        room = self.ratings.b - self.ratings.A @ z if self.ratings else 0.0
        return np.asarray(self.limits - room)


class SharedProblem(LocalProblem, ABC):
    """The agent's variables are z. Its x is z[places]: the values of its names, in their order.

    Its term in x is the least cost over all else in z, which has no formula. An agent that shares
    nothing still has one entry in x, which belongs to no name.
    """

    form = "shared"
    structure = "shared names"
    is_partly_shared = True
    places: Array
    sign = 1  # −1 if the user maximises, and 0 if there is no objective
    area: Area | None = None
    is_piecewise_quadratic: bool  # it has no norm, ball or other curved cone
    holders: dict[str, list[int]]  # of each of its names, once the agents have compared those

    def __init__(self, shapes: Mapping[str, Shape]) -> None:
        super().__init__(None)
        self.objective = self.constraint = _OnlyByProx()
        self.shapes = dict(shapes)
        self.spans = spans_of(shapes)
        self.start = np.zeros(max(sum(map(prod, shapes.values())), 1))

    @property
    @abstractmethod
    def coefficients(self) -> Coefficients:
        """The sizes of its numbers."""

    @abstractmethod
    def cost(self, z: Array) -> float:
        """What the agent minimises."""

    @abstractmethod
    def variables(self, z: Array) -> dict[str, Array]:
        """As the user knows them."""

    @abstractmethod
    def without_cost(self) -> "SharedProblem":
        """The same constraints."""

    def decision(self, z: Array) -> Array | None:
        """The variables as one vector, if the user knows them so."""
        return None

    def within_constraints(self, z: Array) -> Array:
        """For a z that a local step has left a little outside."""
        return z

    def by_name(self, x: Array) -> dict[str, Array]:
        return {name: x[span].reshape(self.shapes[name]) for name, span in self.spans.items()}

    def settle(self, dimension: int) -> "SharedProblem":
        """`dimension` counts the entries of all agents' names."""
        self.dimension = dimension
        return self

    def nearest_point(self, x: Array) -> Array:
        """The constraints belong to z."""
        return x

    def value(self, x: Array) -> float:
        """The cost belongs to z."""
        return 0.0

    def sizes(self) -> Array:
        numbers = self.coefficients
        most = np.zeros(len(numbers.slopes))
        least = most + np.inf
        np.maximum.at(most, numbers.columns, np.abs(numbers.entries))
        np.minimum.at(least, numbers.columns, np.abs(numbers.entries))
        # A single slope or limit may well pass through 0.
        whole = largest(numbers.slopes), *numbers.limit_sizes()
        return np.concatenate([whole, numbers.curvatures, most, least])

    def horizons(self) -> list[Array]:
        return [each for each in self.by_name(np.arange(len(self.start))).values() if each.ndim]

    def neighbors_in(self, graph: Graph, rank: int) -> list[int]:
        """Those with which it has a name in common. They must connect each name's holders."""
        if graph.arrows:
            raise InputError(f"shared names need an undirected graph, and {graph.name} is directed")
        neighbors = set()
        for name, holders in self.holders.items():
            if graph.follows_names:
                place = holders.index(rank)
                neighbors |= {holders[place - 1], holders[(place + 1) % len(holders)]} - {rank}
                continue
            if apart := sorted(set(holders) - graph.tree(rank, holders).keys()):
                raise InputError(
                    f"agent {rank} shares {name!r} with agent {apart[0]}, but the graph "
                    f"{graph.name} has no path between them through agents that hold it "
                    f"({abridged(holders)}). Add edges, or leave out the graph"
                )
            neighbors |= set(graph.neighbors[rank]) & set(holders)
        return sorted(neighbors)

    def entries_of(self, names: Iterable[str]) -> Array:
        """Their places in x."""
        ranges = (np.arange(self.spans[name].start, self.spans[name].stop) for name in names)
        return np.concatenate([np.empty(0, int), *ranges])

    def _digest(self, *parts: bytes) -> str:
        layout = repr(self.shapes).encode(), self.places.astype("<i8").tobytes()
        return sha256(b"".join([*layout, *parts])).hexdigest()[:DECLARED]


def spans_of(shapes: Mapping[str, Shape]) -> dict[str, slice]:
    """Where each name lies in a vector of all, by rows."""
    ends = np.cumsum([0, *map(prod, shapes.values())]).tolist()
    return {name: slice(*ends[k : k + 2]) for k, name in enumerate(shapes)}


def in_order(shared: Any) -> dict[str, Any]:
    """The user's `shared`, in an order that is the same for all agents."""
    if not isinstance(shared, Mapping):
        raise InputError(f"shared must be a dict by name, not {type(shared).__name__}")
    for name in (name for name in shared if not (isinstance(name, str) and name.strip())):
        raise InputError(f"a shared name must be text, unlike {name!r}")
    return {str(name): shared[name] for name in sorted(shared)}


def holders_of(claims: Sequence[Mapping[str, Sequence[int]]]) -> dict[str, list[int]]:
    """`claims` has each agent's names, with their shapes."""
    holders: dict[str, list[int]] = {}
    for rank, shapes in enumerate(claims):
        for name, shape in shapes.items():
            first = holders.setdefault(name, [])[:1]
            if first and (other := tuple(claims[first[0]][name])) != tuple(shape):
                raise InputError(
                    f"the shared name {name!r} has the shape {other} for agent {first[0]}, but "
                    f"{tuple(shape)} for agent {rank}"
                )
            holders[name].append(rank)
    return holders


def refuse_lone_names(holders: Mapping[str, list[int]]) -> None:
    """`holders` must have all names. A lone one is most likely the typo if it is near another."""
    faults = []
    for name in [name for name in sorted(holders) if len(holders[name]) == 1][:100]:
        (rank,) = holders[name]
        others = {_plain(other): other for other, its in holders.items() if rank not in its}
        near = [others[key] for key in get_close_matches(_plain(name), others, n=1)]
        hint = (
            f"; did you mean {near[0]!r}, which agent {holders[near[0]][0]} holds?" if near else ""
        )
        fault = f"only agent {rank} holds the shared name {name!r}"
        faults.append((not near, fault + (hint or ". Leave it out, if it is private")))
    if faults:
        raise InputError(min(faults, key=lambda fault: fault[0])[1])


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


class IndexedProblem(SharedProblem):
    """Built-in terms and sets in z. Each name stands for some of its entries."""

    def __init__(self, own: LocalProblem, shared: Any, dimension: int | None = None) -> None:
        """`dimension` is the length of z where `own` leaves it open; else the indices tell."""
        given = in_order(shared)
        indices = {}
        for name, index in given.items():
            with located(f"shared {name!r}"):
                indices[name] = _indices(index, own.dimension or dimension)
        super().__init__({name: each.shape for name, each in indices.items()})
        self.places = np.concatenate(
            [each.ravel() for each in indices.values()] or [np.zeros(1, int)]
        )
        self.own = own.settle(own.dimension or dimension or int(self.places.max()) + 1)
        self.start_was_moved = own.start_was_moved
        self.sign = int(bool(own.objective.parts))
        kinks = [term.kink() for term in own.objective.parts] + own.constraint.kinks(len(own.start))
        self.is_piecewise_quadratic = all(kink.separable for kink in kinks if kink)

    @cached_property
    def coefficients(self) -> Coefficients:
        own = self.own
        z = own.start
        omega = own.constraint
        blocks: list[tuple[Matrix | None, Array]] = [(A, b) for A, b, _ in omega.given_rows()]
        for part in omega.parts:
            ends = (part.lower, part.upper) if isinstance(part, Box) else [part.reach()]
            blocks += [(None, end) for end in ends]
        slopes = np.zeros(len(z))
        curved = []
        for term in own.objective.parts:
            if kink := term.kink():
                blocks.append((kink.A, kink.b))
            elif not isinstance(term, Linear):
                curved.append(term.typical_curvature(z))
            slopes += term.slope_sizes(z, np.abs(z)) if kink else np.abs(term.subgradient(z))

        triplets = []
        limits = np.empty(0)
        every = np.arange(len(z))
        for A, b in blocks:
            rows, columns, entries = A.triplets() if A else (every, every, np.ones(len(z)))
            triplets.append((rows + len(limits), columns, entries))
            stated = np.where(np.isfinite(b), np.abs(b), 0.0)
            limits = np.append(limits, np.broadcast_to(stated, A.height if A else len(z)))
        rows, columns, entries = map(np.concatenate, zip(*triplets, strict=True))
        return Coefficients(rows, columns, entries, limits, slopes, sum_diagonal(curved, len(z)))

    def cost(self, z: Array) -> float:
        return self.own.value(z)

    def variables(self, z: Array) -> dict[str, Array]:
        return {"x": z}

    def decision(self, z: Array) -> Array:
        return z[: len(self.area.generators)] if self.area else z

    def within_constraints(self, z: Array) -> Array:
        return self.own.nearest_point(z)

    def name_parts(
        self, generators: list[str], buses: list[str], lines: list[str], limits: Array
    ) -> None:
        """Make it an area of a power grid."""
        parts = self.own.constraint.parts
        balances = next((part for part in parts if isinstance(part, Affine)), None)
        ratings = next((part for part in parts if isinstance(part, Polyhedron)), None)
        if not (
            balances and len(buses) <= len(balances.b) and len(generators) <= len(self.own.start)
        ):
            raise InputError("needs an entry of x for each generator, and an equation for each bus")
        if not len(lines) == len(limits) == (np.isfinite(ratings.b).sum() if ratings else 0):
            raise InputError("needs a limit and a row of the polyhedron for each line")
        self.area = Area(generators, buses, lines, limits, balances, ratings)

    def updated(
        self, objective: Any = None, constraint: Any = None, coupling: Any = None
    ) -> LocalProblem:
        if (own := self.own.updated(objective, constraint, coupling)) is self.own:
            return self
        new = IndexedProblem(own, self.by_name(self.places))
        new.holders = self.holders
        new.dimension = self.dimension
        return new

    def in_own_variables(self) -> LocalProblem:
        return self.own

    def without_cost(self) -> "IndexedProblem":
        return IndexedProblem(
            LocalProblem(None, self.own.constraint), self.by_name(self.places), len(self.own.start)
        )

    def tables(self) -> dict[str, Any]:
        area = self.area and dict(zip(Area._fields[:4], self.area, strict=False))
        return self.own.tables() | {"shared": self.by_name(self.places), "area": area}

    def fingerprint(self) -> str:
        own = self.own.fingerprint()
        return self._digest(own[:DECLARED].encode()) + own[DECLARED:]


def _indices(given: ArrayLike, length: int | None) -> Array:
    """As NumPy takes them: whole numbers in any shape, a slice or a mask."""
    if isinstance(given, slice):
        if not (length or (given.stop or 0) > 0):
            raise InputError("no term or set fixes the length of x, so a slice needs an end")
        given = np.arange(length or given.stop)[given]
    try:
        indices = np.asarray(sorted(given) if isinstance(given, set) else given)
    except ValueError:
        raise InputError("its rows differ in length") from None
    if indices.dtype == bool and indices.shape == (length,):
        indices = np.flatnonzero(indices)
    if not indices.size:
        raise InputError("has no entries")
    if indices.dtype.kind not in "iuf" or (indices != indices.round()).any():
        raise InputError("with built-in terms, give whole numbers: its indices in this agent's x")
    if length is None and indices.min() < 0:
        raise InputError("no term or set fixes the length of x, so an index cannot be negative")
    end = length or MAX_DIMENSION
    if (outside := indices[(indices >= end) | (indices < -end)]).size:
        raise InputError(f"has the index {outside[0]:.15g}, but this agent's x has 0 to {end - 1}")
    return np.where(indices < 0, indices + (length or 0), indices).astype(int)
