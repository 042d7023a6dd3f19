"""The lengths that a problem itself states, whatever its start and whatever its units."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import RESIDUE, Array, largest
from mpi_agents.model.sets import Box, ConvexSet
from mpi_agents.model.terms import Term
from mpi_agents.numerics import curvature
from mpi_agents.numerics.pieces import Kink

ZERO = 1e-13  # of the shortest stated length; an answer below it cannot be told from 0


class Stated(NamedTuple):
    shortest: float  # of the distances from 0 to a minimum, a kink or a bound; or infinity
    significant: float  # the same, but for what may be rounding in a set's data
    beside_bounds: float  # the same, but for a box, whose bounds may only keep x off 0
    to_minimum: float  # of the objective, as its curvature at 0 suggests; or 0
    to_set: float
    slope: float  # the largest there; infinite if the objective is not defined there


@np.errstate(all="ignore")
def stated_lengths(objective: Term, omega: ConvexSet, m: int) -> Stated:
    nearest = omega.project(np.zeros(m))
    slope = np.full(m, np.inf)
    bend = np.zeros(m)
    with suppress(Exception):  # a user's function need be defined only along the way from its start
        slope = np.abs(objective.subgradient(nearest))
        bend = curvature.diagonal([t.typical_curvature(nearest) for t in objective.parts], m)
    to_minimum = largest(_stated(slope / bend))
    kinks = [kink for term in objective.parts if (kink := term.kink())]
    of_terms = [to_minimum, *map(_distance, kinks)]
    of_bounds = [_middle(part.nearest_bounds()) for part in omega.parts if isinstance(part, Box)]
    of_shapes = [part.size for part in omega.parts if not isinstance(part, Box)]
    of_shapes += map(_distance, omega.kinks(m))
    of_sets = [largest(nearest), *of_bounds, *of_shapes]
    return Stated(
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
    stated = _stated(lengths)
    return float(np.median(stated)) if stated.size else 0.0


def _stated(lengths: Array) -> Array:
    lengths = np.atleast_1d(lengths)
    return np.asarray(lengths[(lengths > 0) & (lengths < np.inf)])
