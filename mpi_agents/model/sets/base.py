"""What every constraint set offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from mpi_agents.core.arrays import Array, ArrayLike, largest, returned_vector
from mpi_agents.core.errors import InputError
from mpi_agents.model.kinks import ProxKink, SupportKink
from mpi_agents.numerics.curvature import Curvature, jacobian_by_differences
from mpi_agents.numerics.matrices import Matrix
from mpi_agents.numerics.multipliers import Kink

Halfspace: TypeAlias = tuple[Array, float]  # aᵀx ≤ b with ‖a‖ = 1

# A point this near a boundary, relative to the size of the numbers, is on it.
ON_BOUNDARY = 1e-11


class Rows(NamedTuple):
    """Ax ≤ b or Ax = b, in the user's units."""

    A: Matrix
    b: Array
    are_equations: bool


class ConvexSet(ABC):
    """A closed convex set that is not empty. `a & b` is the intersection."""

    fields: tuple[str, ...] = ()  # the constructor's arguments, as a problem folder names them
    dimension: int | None = None
    names: list[str] | None = None  # of the entries of x, if the data had them
    separable = False  # a product of intervals
    intersect: ClassVar[Callable[..., "ConvexSet"]]  # given by the module that defines Intersection

    @abstractmethod
    def project(self, v: Array) -> Array:
        """The point of the set nearest to v, as a new array."""

    def tangent_cone(self, x: Array) -> "ConvexSet":
        """The directions that stay in the set from its point x."""
        return Projection(lambda v: self._difference_quotient(x, v))

    def project_tangent(self, x: Array, v: Array) -> Array:
        """The projection of v on the tangent cone at x: the limit of (P(x + tv) − x) / t."""
        return self.tangent_cone(x).project(v)

    def jacobian(self, v: Array) -> Curvature:
        """A generalised Jacobian of `project` at v."""
        return jacobian_by_differences(self.project, v)

    def excess(self, v: Array) -> Array:
        """v − P(v). A stiff multiplier magnifies its rounding, so a closed form is better."""
        return np.asarray(v - self.project(v))

    def kinks(self, dimension: int) -> list[Kink]:
        """The set as pieces for a multiplier method."""
        return [
            ProxKink(lambda v, _: self.excess(v), lambda v, _: self.jacobian(v), self.separable)
        ]

    @property
    def parts(self) -> tuple["ConvexSet", ...]:
        return (self,)

    @property
    def size(self) -> float:
        """A typical width, or infinity."""
        return np.inf

    def reach(self) -> Array:
        """Half the width along each coordinate, or one for all."""
        return np.asarray(self.size)

    def involves(self) -> Array:
        """Which coordinates the set may restrict, or one answer for all."""
        return np.asarray(True)

    def given_rows(self) -> list[Rows]:
        """The linear rows that the set was given by, if they can bind."""
        return []

    def __and__(self, other: "ConvexSet") -> "ConvexSet":
        return ConvexSet.intersect(self, other)

    def _difference_quotient(self, x: Array, v: Array) -> Array:
        t = 1e-7 * (largest(x) or 1.0) / (largest(v) or 1.0)
        return np.asarray((self.project(x + t * v) - x) / t)


class Polyhedral(ConvexSet):
    """A set with finitely many facets, which the active-set method can project on."""

    normals: Matrix | None = None  # the rows, of length 1, of a set that is given by rows

    def inequalities(self, dimension: int) -> list[tuple[Matrix, Array]]:
        """The set as blocks (A, b) of Ax ≤ b; none if it has too many facets to list."""
        blocks = []
        for kink in self.kinks(dimension) if self.normals else []:
            assert isinstance(kink, SupportKink) and kink.A is not None
            blocks.append((kink.A, kink.b))
            if kink.slopes.project(-np.ones(1))[0] < 0:  # equations
                blocks.append((Matrix(-kink.A.data), -kink.b))
        return blocks

    @abstractmethod
    def worst_facet(self, v: Array) -> Halfspace:
        """The facet that v violates most, or any valid halfspace if v is inside."""


class Projection(ConvexSet):
    """A user's own set, given by its Euclidean projection."""

    def __init__(self, project: Callable[[Array], ArrayLike], dimension: int | None = None) -> None:
        if not callable(project):
            raise InputError("project must be a function of x")
        self._project = project
        self.dimension = dimension

    def project(self, v: Array) -> Array:
        return returned_vector("project", self._project(np.array(v, dtype=float)), np.asarray(v))


def axis(index: int, dimension: int, sign: float) -> Array:
    direction = np.zeros(dimension)
    direction[index] = sign
    return direction
