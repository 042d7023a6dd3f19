"""How far each coordinate may have to go, and how stiff a spring suits it.

Each line has the same units on both sides, so a change of units changes nothing else.
"""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.local.constants import APART, NEARLY_LINEAR


class Sizes(NamedTuple):
    """At the start: for each coordinate, or in one entry for them all."""

    bend: Array  # the objective's curvature
    slope: Array
    start: Array  # |x|
    room: Array  # how far the sets let x go; infinite if they do not say


@np.errstate(all="ignore")
def lengths_and_springs(sizes: Sizes, is_coupled: bool) -> tuple[Array, Array]:
    """A spring stands in for the curvature where the objective is nearly linear."""
    bend, slope, start, room = sizes
    gains = slope * known(np.maximum(known(np.fmin(slope / bend, room)), start))
    energy = _upper_quartile(gains) or usual(slope) or usual(bend) or 1.0
    energies = energy if is_coupled else known(gains, energy)
    lengths = known(np.fmin(np.sqrt(energies / bend), room), known(energies / slope))
    lengths = np.maximum(lengths, start)
    lengths = known(lengths, usual(lengths) or 1.0)
    forces = np.where(bend > 0, np.maximum(slope, np.sqrt(energies * bend)), energies / lengths)
    springs = forces / lengths
    # Where coordinates cancel, the objective may be linear although each of them bends.
    least = NEARLY_LINEAR * energies / np.maximum(room, lengths) ** 2
    return lengths, np.where(bend < NEARLY_LINEAR * springs, springs, least)


def known(values: Array, otherwise: Array | float = 0.0) -> Array:
    """The values that are above 0 and finite, and `otherwise` in place of the rest."""
    return np.where((values > 0) & (values < np.inf), values, otherwise)


def _upper_quartile(values: Array) -> float:
    """Neither rounding residue nor a few huge values sway it."""
    rising = np.sort(values[known(values) > 0])
    return float(rising[3 * len(rising) // 4]) if rising.size else 0.0


def usual(values: Array) -> float:
    """The geometric mean of those that are known, or 0."""
    sizes = values[known(values) > 0]
    return float(np.exp(np.log(sizes).mean())) if sizes.size else 0.0


@np.errstate(divide="ignore")
def is_believed(
    sizes: Array, places: Array | int = 0, count: int = 1, everyone: Reducer | None = None
) -> Array:
    """Of sizes for one place that lie far apart, those nearer to 1 are meant.

    The others stand for infinity, or are what rounding left of 0.
    """
    oddness, places = np.abs(np.log(known(sizes))), np.broadcast_to(places, len(sizes))
    least = np.full(count, np.inf)
    np.minimum.at(least, places, oddness)
    least = -everyone.max(-least) if everyone else least
    return np.asarray(oddness < least[places] + np.log(APART))
