"""Projection on several sets at once."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, common_dimension, common_names, largest, norm
from mpi_agents.core.errors import InputError
from mpi_agents.model.sets.balls import Ball
from mpi_agents.model.sets.base import Box, ConvexSet, Polyhedral, Rows
from mpi_agents.model.sets.polyhedron import project_on_polyhedra
from mpi_agents.numerics.multipliers import Kink
from mpi_agents.numerics.systems import increasing_root

_DYKSTRA_ROUNDS = 100_000
_EMPTY = "the set is empty: its parts have no point in common"


class Intersection(ConvexSet):
    """The points that lie in all the given sets.

    Parameters
    ----------
    *sets : ConvexSet
        With none, this is the whole space.
    """

    def __init__(self, *sets: ConvexSet) -> None:
        for given in sets:
            if not isinstance(given, ConvexSet):
                raise InputError(f"a constraint must be a set, not {type(given).__name__}")
        parts = [part for given in sets for part in given.parts]
        named = {f"constraint {k} ({type(p).__name__})": p for k, p in enumerate(parts, 1)}
        self.dimension = common_dimension({name: part.dimension for name, part in named.items()})
        self.names = common_names({name: part.names for name, part in named.items()})
        boxes = [part for part in parts if isinstance(part, Box)]
        others = [part for part in parts if not isinstance(part, Box)]
        box = reduce(_overlap, boxes) if boxes else Box()
        self._parts = tuple(others) if others and box.is_whole_space else (box, *others)

    @property
    def parts(self) -> tuple[ConvexSet, ...]:
        return self._parts

    @property
    def size(self) -> float:
        return min(part.size for part in self._parts)

    def reach(self) -> Array:
        return np.asarray(reduce(np.minimum, (part.reach() for part in self._parts)))

    def involves(self) -> Array:
        return np.asarray(reduce(np.logical_or, (part.involves() for part in self._parts)))

    def given_rows(self) -> list[Rows]:
        return [block for part in self._parts for block in part.given_rows()]

    def project(self, v: Array) -> Array:
        nearest = _project(np.asarray(v, dtype=float), self._parts)
        first = self._parts[0]
        return first.project(nearest) if isinstance(first, Box) else nearest  # bounds hold exactly

    def tangent_cone(self, x: Array) -> ConvexSet:
        if any(type(part).tangent_cone is ConvexSet.tangent_cone for part in self._parts):
            return super().tangent_cone(x)
        return Intersection(*(part.tangent_cone(x) for part in self._parts))

    def kinks(self, dimension: int) -> list[Kink]:
        return [kink for part in self._parts for kink in part.kinks(dimension)]


ConvexSet.intersect = Intersection


def _overlap(a: Box, b: Box) -> Box:
    return Box(np.maximum(a.lower, b.lower), np.minimum(a.upper, b.upper))


def _project(v: Array, parts: Sequence[ConvexSet]) -> Array:
    if len(parts) == 1:
        return parts[0].project(v)
    for ball in parts:
        if isinstance(ball, Ball):
            rest = list(parts)
            rest.remove(ball)
            return _project_with_ball(v, ball, rest)
    polyhedra = [part for part in parts if isinstance(part, Polyhedral)]
    if len(polyhedra) == len(parts):
        return project_on_polyhedra(v, polyhedra)
    return _dykstra(v, parts)


def _project_with_ball(v: Array, ball: Ball, rest: Sequence[ConvexSet]) -> Array:
    """The ball's multiplier only draws v toward the center: the answer is P_rest(c + t(v − c))."""

    def point(t: float) -> Array:
        return _project(ball.center + t * (v - ball.center), rest)

    def excess(x: Array) -> float:
        return norm(x - ball.center) - ball.radius

    rounding = 4 * EPSILON * (ball.radius + largest(ball.center))
    far = _project(v, rest)
    if excess(far) <= rounding:
        return far
    near = point(0.0)
    if excess(near) > 1e6 * rounding:
        raise InputError(_EMPTY)
    if excess(near) >= -rounding:
        return near
    return point(increasing_root(lambda t: excess(point(t)), excess(near), excess(far), rounding))


def _dykstra(v: Array, parts: Sequence[ConvexSet]) -> Array:
    """Dykstra's alternating projections, run until only rounding moves them."""
    x = v
    corrections = [np.zeros_like(v) for _ in parts]
    for _ in range(_DYKSTRA_ROUNDS):
        moved = 0.0
        for part, correction in zip(parts, corrections, strict=True):
            previous = x
            x = part.project(x + correction)
            correction += previous - x
            moved = max(moved, largest(previous - x))
        reach = max(largest(v), largest(x))
        if not moved > 16 * EPSILON * reach:
            return x
    if moved > 1e-7 * reach:
        raise InputError(
            "cannot project on the set: either it is empty, or its parts meet at too sharp an angle"
        )
    return x
