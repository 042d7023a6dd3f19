"""One agent's share of the problem: f_i, Ω_i, the lengths that they state, and their structure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core import arrays
from mpi_agents.core.arrays import (
    MAX_DIMENSION,
    RESIDUE,
    Array,
    ArrayLike,
    common_names,
    largest,
    names_in,
)
from mpi_agents.core.errors import InputError
from mpi_agents.core.state import twin
from mpi_agents.graphs.graph import Graph
from mpi_agents.model.predictor import Scorer, common_predictor
from mpi_agents.model.sets import SETS, Box, ConvexSet, Intersection
from mpi_agents.model.terms import L1, TERMS, SmoothTerm, Sum, Term
from mpi_agents.model.terms.base import Scaled, as_smooth
from mpi_agents.model.terms.smooth import Loss
from mpi_agents.numerics.curvature import Curvature, sum_diagonal
from mpi_agents.numerics.matrices import digested
from mpi_agents.numerics.multipliers import Kink

ZERO = 1e-13  # of the shortest stated length; an answer below it cannot be told from 0


class StatedLengths(NamedTuple):
    shortest: float  # of the distances from 0 to a minimum, a kink or a bound; or infinity
    significant: float  # the same, but for what may be rounding in a set's data
    beside_bounds: float  # the same, but for a box, whose bounds may only keep x off 0
    to_minimum: float  # of the objective, as its curvature at 0 suggests; or 0
    to_set: float
    slope: float  # the largest there; infinite if the objective is not defined there


@np.errstate(all="ignore")
def stated_lengths(objective: Term, omega: ConvexSet, m: int) -> StatedLengths:
    nearest = omega.project(np.zeros(m))
    slope = np.full(m, np.inf)
    curvature = np.zeros(m)
    with suppress(Exception):  # a user's function need be defined only along the way from its start
        slope = np.abs(objective.subgradient(nearest))
        curvature = sum_diagonal([t.typical_curvature(nearest) for t in objective.parts], m)
    to_minimum = largest(_stated(slope / curvature))
    kinks = [kink for term in objective.parts if (kink := term.kink())]
    of_terms = [to_minimum, *map(_distance, kinks)]
    of_bounds = [_middle(part.nearest_bounds()) for part in omega.parts if isinstance(part, Box)]
    of_shapes = [part.size for part in omega.parts if not isinstance(part, Box)]
    of_shapes += map(_distance, omega.kinks(m))
    of_sets = [largest(nearest), *of_bounds, *of_shapes]
    return StatedLengths(
        shortest=_least(of_terms + of_sets),
        significant=_least(of_terms + [length for length in of_sets if length > RESIDUE]),
        beside_bounds=_least(of_terms + of_shapes),
        to_minimum=to_minimum,
        to_set=largest(nearest),
        slope=np.inf if np.isnan(slope).any() else largest(slope),
    )


def size_of(answer: Array | float, scale: float, zero: float = ZERO) -> float:
    """What an error is relative to: the answer's largest entry, or `scale` for an answer of 0."""
    size = largest(np.atleast_1d(answer))
    return size if size > zero * scale else scale


def _distance(kink: Kink) -> float:
    """From 0 to its middle row, of those that do not pass through 0."""
    norms = np.sqrt(kink.A.squares.times(np.ones(kink.A.width))) if kink.A else 1.0
    return _middle(np.abs(kink.b) / norms)


def _least(lengths: list[float]) -> float:
    return float(_stated(np.array(lengths)).min(initial=np.inf))


def _middle(lengths: Array) -> float:
    """The median. NumPy's own would make every rank import its masked arrays."""
    stated = np.sort(_stated(lengths))
    middle = len(stated) // 2
    return float(stated[middle] + stated[~middle]) / 2 if stated.size else 0.0


def _stated(lengths: Array) -> Array:
    lengths = np.atleast_1d(lengths)
    return np.asarray(lengths[(lengths > 0) & (lengths < np.inf)])


DECLARED = 32  # the letters of a fingerprint that `declared_digest` gives


class LocalProblem:
    """f_i, Ω_i and a start. The objective and the constraint may be lists, or None."""

    form = "consensus"  # the name of its `Formulation`
    structure: str | None = None  # what must be the same for all agents, beside the dimension
    is_partly_shared = False  # each agent has an x of its own, of which an edge carries a part
    is_outdated = False  # the user has changed what it was read from
    start: Array
    test: Any = None  # (A, b) of rows that are kept apart
    is_changed = False  # to other coordinates than the user's

    def __init__(
        self,
        objective: Any,
        constraint: Any = None,
        start: ArrayLike = None,
        dimension: int | None = None,
    ) -> None:
        self.objective: Term = Sum(*listed(objective))
        self.constraint = _one_set(constraint)
        self.given_start = None if start is None else arrays.vector("start", start)
        self.start_was_moved = False
        self.notices: list[str] = []  # what the user should hear of how its files were read
        self.dimension = arrays.common_dimension(
            {
                "the problem": dimension,
                "the objective": self.objective.dimension,
                "the constraint": self.constraint.dimension,
                "start": None if self.given_start is None else arrays.length(self.given_start),
            }
        )
        self.names = common_names(
            {
                "the objective": self.objective.names,
                "the constraint": self.constraint.names,
                "start": names_in(start=start),
            }
        )
        self.predictor = common_predictor(loss.predictor for loss in self.losses)

    @property
    def losses(self) -> list[Loss]:
        return [term for term in self.objective.parts if isinstance(term, Loss)]

    @property
    def blocks(self) -> int:
        """The classes, if x has a coefficient for each class and column."""
        return self.predictor.blocks if self.predictor else 1

    def columns_of(self, term: Term) -> Any:
        """A, if the term sees each block of x only through it."""
        A = term.data_rows()
        return A if A is not None and A.shape[1] * self.blocks == self.dimension else None

    def with_columns(self, change: Callable[[Any], Any]) -> list[Term]:
        """The terms, with each such A changed."""
        pairs = ((term, self.columns_of(term)) for term in self.objective.parts)
        return [term if A is None else term.with_rows(change(A)) for term, A in pairs]

    def tied_columns(self) -> Array:
        """The columns whose coefficients matter to more than such terms."""
        is_tied = np.zeros(len(self.start), dtype=bool) | self.constraint.involves()
        for term in (term for term in self.objective.parts if self.columns_of(term) is None):
            is_tied |= term.involves()
        return np.asarray(is_tied.reshape(self.blocks, -1).any(axis=0))

    @property
    def original(self) -> "LocalProblem":
        """The problem as the user gave it."""
        return self

    def to_user(self, z: Array) -> Array:
        """A point or a move, in the coordinates of the original."""
        return z

    def from_user(self, x: Array) -> Array:
        return x

    def dual_from_user(self, y: Array) -> Array:
        return y

    def spread(self, sizes: Array) -> Array:
        """The same as `to_user`, for errors of unknown sign."""
        return sizes

    def value(self, x: Array) -> float:
        """f_i(x); or NaN for a state that has blown up."""
        return self.objective.value(x) if np.isfinite(x).all() else np.nan

    def nearest_point(self, x: Array) -> Array:
        """Of Ω_i; but a state that has blown up has none."""
        return self.constraint.project(x) if isfinite(largest(x)) else x

    @staticmethod
    def is_apart(x: Array, nearest: Array) -> bool:
        """By more than rounding."""
        return largest(x - nearest) > 1e-10 * largest(x)

    @cached_property
    def stated(self) -> StatedLengths:
        return stated_lengths(self.objective, self.constraint, len(self.start))

    def neighbors_in(self, graph: Graph, rank: int) -> list[int]:
        """Those with which the agent has something to exchange."""
        return graph.neighbors[rank]

    def hand_back(self, variables: dict[str, Array] | None, is_optimal: bool) -> None:
        """Put the values that a run has found into the user's objects, if they can hold any."""

    # From one solve to the next.

    def updated(
        self, objective: Any = None, constraint: Any = None, coupling: Any = None
    ) -> "LocalProblem":
        """The next problem, of the same dimensions. What is None stays as it is."""
        if coupling is not None:
            raise InputError("the problem has no coupling to replace")
        if objective is None and constraint is None:
            return self
        new = twin(self)
        vars(new).pop("stated", None)
        if objective is not None:
            is_term = isinstance(objective, Term)
            new.objective = objective if is_term else Sum(*listed(objective))
            self._check_fits("the new objective", new.objective)
            if self.predictor and self.blocks > 1:
                common_predictor([self.predictor, *(loss.predictor for loss in new.losses)])
        if constraint is not None:
            new.constraint = _one_set(constraint)
            self._check_fits("the new constraint", new.constraint)
            new.start = new.constraint.project(self._wanted_start(len(self.start)))
        return new.settle(len(self.start)) if new.users_parts else new

    def _check_fits(self, name: str, part: Term | ConvexSet) -> None:
        if part.dimension != self.dimension or part.names:
            arrays.common_dimension({"the problem": self.dimension, name: part.dimension})
            common_names({"the problem": self.names, name: part.names})

    def over(self, source: "LocalProblem") -> "LocalProblem":
        """Another problem as the user gave it, in the coordinates of this one."""
        return source

    def in_own_variables(self) -> "LocalProblem":
        """The agent's terms and sets, where those are not of x."""
        return self

    @property
    def users_parts(self) -> list[Term | ConvexSet]:
        """The terms and sets that are not built in. They may change with no notice."""
        own = self.in_own_variables()
        parts: list[Term | ConvexSet] = [*own.objective.parts, *own.constraint.parts]
        return [p for p in parts if not (p.fields and p.__module__.startswith("mpi_agents."))]

    @property
    def kinds(self) -> list[type]:
        """Of the terms and the sets."""
        own = self.in_own_variables()
        return [*map(type, own.objective.parts + own.constraint.parts)]

    def cost_scale(self) -> float:
        """A cheap figure that follows the unit of cost, and if it can, not the size of x."""
        own = self.in_own_variables()
        x = own.start
        curvature = 0.0
        for term in own.objective.parts:
            curvature += term.typical_curvature(x).trace() if term.is_smooth else 0.0
        return curvature or float(own.objective.slope_sizes(x, 0 * x).sum())

    def sizes(self) -> Array:
        """The figures that set-up goes by, so that a change of scale shows in some of them."""
        x = self.start
        curvatures = sum_diagonal([t.typical_curvature(x) for t in self.objective.parts], len(x))
        rows = [A.squares.back(np.ones(A.height)) ** 0.5 for A, *_ in self.constraint.given_rows()]
        of_rows = sum(rows, np.zeros(len(x)))
        reach = self.constraint.reach() + np.zeros(len(x))
        return np.concatenate([self.stated, curvatures, of_rows, reach])

    def horizons(self) -> list[Array]:
        """The places in x, in arrays along whose first axis a shift moves them."""
        return [np.arange(len(self.start))]

    def from_default_start(self) -> "LocalProblem":
        moved = copy(self)
        moved.given_start = None
        return moved.settle(len(self.start))

    def settle(self, dimension: int) -> "LocalProblem":
        """Fix the dimension, put the start in the set, and try the objective there."""
        if not 1 <= dimension <= MAX_DIMENSION:
            raise InputError(f"dimension must be from 1 to {MAX_DIMENSION:,}, not {dimension:,}")
        self.dimension = dimension
        wanted = self._wanted_start(dimension)
        self.start = arrays.numbers("the projected start", self.constraint.project(wanted))
        if self.given_start is not None:
            self.start_was_moved = largest(self.start - wanted) > 1e-12 * largest(wanted)
        with np.errstate(all="ignore"):
            arrays.numbers("the objective at the start", self.objective.value(self.start))
            arrays.numbers("the subgradient at the start", self.objective.subgradient(self.start))
            for loss in self.losses:
                arrays.numbers("the sum of the data's rows", loss.A.sum(axis=0), empty=True)
        return self

    def _wanted_start(self, dimension: int) -> Array:
        return np.zeros(dimension) + (0.0 if self.given_start is None else self.given_start)

    def tables(self) -> dict[str, Any]:
        """What an agent's file in a problem folder holds, with arrays in place."""
        kinds = {build: kind for kind, build in (*TERMS.items(), *SETS.items())}

        def table(part: Any) -> dict[str, Any]:
            return {"kind": kinds[type(part)]} | {name: getattr(part, name) for name in part.fields}

        sets = [s for s in self.constraint.parts if not (isinstance(s, Box) and s.is_whole_space)]
        return {
            "start": self.given_start,
            "objective": [*map(table, self.objective.parts)],
            "constraint": [*map(table, sets)] or None,
        }

    def fingerprint(self) -> str:
        """A digest that changes when the problem does. It begins with `declared_digest`."""
        if not (own := self.users_parts):
            return self.declared_digest()
        from mpi_agents.model.fingerprint import behaviour

        return self.declared_digest() + behaviour(own, self.start)

    def declared_digest(self) -> str:
        """Of the kinds and their fields. A checkpoint knows its problem by this alone."""
        from hashlib import sha256

        digest = sha256()
        probe = self.start + np.cos(np.arange(len(self.start)))
        parts: list[Term | ConvexSet] = [*self.objective.parts, *self.constraint.parts]
        for part in parts:
            # Run folders know any multiple of a user's term by this name.
            digest.update(b"Function" if isinstance(part, Scaled) else type(part).__name__.encode())
            for field in part.fields:
                digest.update(digested(getattr(part, field)))
            if not part.fields:  # a callback shows only through its answers
                answer = part.subgradient if isinstance(part, Term) else part.project
                for point in (probe, 1e3 * probe):
                    digest.update(answer(point).astype("<f4").tobytes())
        if self.given_start is not None:
            digest.update(self.given_start.astype("<f8").tobytes())
        return digest.hexdigest()[:DECLARED]


class ChangedProblem(LocalProblem, ABC):
    """Another problem, after a linear change of coordinates."""

    is_changed = True

    def __init__(
        self, source: LocalProblem, terms: list[Term], constraint: ConvexSet, *change: Any
    ) -> None:
        """`change` has the arguments, after the source, from which the subclass was built."""
        super().__init__(terms, constraint, dimension=len(source.start))
        self._source = source
        self._change = change
        self.predictor = source.predictor
        self.start = self._from_source(source.start)

    @property
    def original(self) -> LocalProblem:
        return self._source.original

    def over(self, source: LocalProblem) -> LocalProblem:
        if not self._suits(source := self._source.over(source)):
            raise InputError(
                "the new terms or sets do not suit the coordinates that set-up chose. Solve once "
                "without steps, which sets up anew"
            )
        return type(self)(source, *self._change)

    def _suits(self, source: LocalProblem) -> bool:
        """Whether the same change is right for another problem."""
        return True

    def to_user(self, z: Array) -> Array:
        return self._source.to_user(self._to_source(z))

    def from_user(self, x: Array) -> Array:
        return self._from_source(self._source.from_user(x))

    def dual_from_user(self, y: Array) -> Array:
        return self._dual_from_source(self._source.dual_from_user(y))

    def spread(self, sizes: Array) -> Array:
        return self._source.spread(self._sizes_in_source(sizes))

    @abstractmethod
    def _to_source(self, z: Array) -> Array: ...

    @abstractmethod
    def _from_source(self, x: Array) -> Array: ...

    @abstractmethod
    def _dual_from_source(self, y: Array) -> Array: ...

    @abstractmethod
    def _sizes_in_source(self, sizes: Array) -> Array: ...


def levelled(problems: Sequence[LocalProblem], x: Array) -> Array:
    """Of the answers that softmax cannot tell apart, the one that a run reports."""
    predictor = common_predictor(loss.predictor for each in problems for loss in each.losses)
    if not predictor or predictor.blocks == 1:
        return x
    for problem in problems:
        problem.predictor = predictor
    return predictor.levelled(x, ~np.any([each.tied_columns() for each in problems], axis=0))


def _one_set(given: Any) -> ConvexSet:
    if type(given) is Box:
        return given
    together = Intersection(*listed(given))
    return together.parts[0] if len(together.parts) == 1 else together


def listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def hessian_bounds(terms: Sequence[Term]) -> list[Curvature]:
    """Bounds on the Hessians of those terms that are taken by their gradient."""
    return [as_smooth(t).hessian_bound() for t in terms if t.is_smooth and t.kink() is None]


def are_quadratic(terms: Sequence[Term]) -> bool:
    return all(isinstance(term, SmoothTerm) and term.is_quadratic for term in terms)


def are_diagonal(terms: Sequence[Term]) -> bool:
    """Whether all are quadratics with diagonal Hessians."""
    return are_quadratic(terms) and all(part.is_diagonal for part in hessian_bounds(terms))


def kinked_terms(problem: LocalProblem) -> list[Term]:
    return [term for term in problem.objective.parts if term.kink() is not None]


def unkinked_terms(problem: LocalProblem) -> list[Term]:
    return [term for term in problem.objective.parts if term.kink() is None]


def is_separable(problem: LocalProblem) -> bool:
    """Whether all that is not smooth is a box and at most one l1 term."""
    kinked = kinked_terms(problem)
    simple = len(kinked) <= 1 and all(isinstance(term, L1) for term in kinked)
    return simple and isinstance(problem.constraint, Box)


def traits(problem: LocalProblem) -> dict[str, bool]:
    """Each holds of the whole problem if it holds for one agent."""
    terms = problem.objective.parts
    omega = problem.constraint
    smooth = unkinked_terms(problem)
    return {
        "nonseparable": not is_separable(problem),
        "nondiagonal": not are_diagonal(smooth),
        "nonquadratic": not are_quadratic(
            [term for term in smooth if isinstance(term, SmoothTerm)]
        ),
        "rough": any(term.is_rough for term in terms),
        "given lipschitz": any(term.lipschitz is not None for term in terms),
        "kinked": not all(term.is_smooth for term in terms),
        "sets": not (isinstance(omega, Box) and omega.is_whole_space),
        "other sets": not isinstance(omega, Box),
        "unbounded": not all(term.is_bounded_below for term in terms),
    }


def scorer_of(problems: Sequence[LocalProblem]) -> Scorer | None:
    """In one process, which holds all agents' problems."""
    predictor = common_predictor(loss.predictor for each in problems for loss in each.losses)
    if (first := problems[0]).test is None:
        return None
    return Scorer(first.test, predictor, len(first.start), None)
