"""Constraint sets, each with its projection and its tangent cone."""

from mpi_agents.model.sets.balls import Ball, L1Ball, Simplex
from mpi_agents.model.sets.base import Box, ConvexSet, Projection
from mpi_agents.model.sets.intersection import Intersection
from mpi_agents.model.sets.polyhedron import Affine, Polyhedron

SETS: dict[str, type[ConvexSet]] = {
    "box": Box,
    "ball": Ball,
    "l1_ball": L1Ball,
    "polyhedron": Polyhedron,
    "affine": Affine,
    "simplex": Simplex,
}

__all__ = [
    "SETS", "Affine", "Ball", "Box", "ConvexSet", "Intersection", "L1Ball", "Polyhedron",
    "Projection", "Simplex",
]  # fmt: skip
