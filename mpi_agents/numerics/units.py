"""Units in which the numbers of an agent's problem are near 1, however it was written."""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.numerics.matrices import GEOMETRIC, Entries

SLACK = 1e-6  # how far a direction that was read from iterates may be off
_LEAST_REACH = 1e-6  # of the expected lengths; a point nearer to 0 does not shorten them further
_PASSES = [GEOMETRIC] * 30
_ADDING = 0.75  # n terms of like size add up to n of them, or to √n if their signs are random
_APART = 1e4


class Coefficients(NamedTuple):
    """Of a problem with rows Az − b, and a cost with these slopes and curvatures."""

    rows: Array  # of each entry of A that is not 0. Rows with one unit have one number
    columns: Array
    entries: Array
    limits: Array  # the size of b, for each such number
    slopes: Array
    curvatures: Array  # the diagonal of the Hessian
    pure: Array = np.empty(0, int)  # rows whose limit is a number with no unit, as in a logarithm

    def costs(self, sizes: Array) -> Array:
        """Of each entry, if it has this size."""
        return np.asarray(np.abs(self.slopes) * sizes + self.curvatures * sizes**2 / 2)

    def cost_over(self, lengths: Array, quantile: float = 0.5) -> float:
        """What it usually costs to move one entry by its length; 0 if nothing has a cost."""
        costs = self.costs(lengths)
        costs = np.sort(costs[costs > 0])
        meant = costs[_are_meant(costs)]
        return float(meant[round(quantile * (len(meant) - 1))]) if len(meant) else 0.0

    def cost_at(self, z: Array) -> float:
        """The most that one entry costs there. A costly entry that is at 0 does not count."""
        return largest(self.costs(np.abs(z)))

    def cost_near(self, z: Array, lengths: Array) -> float:
        return max(self.cost_over(lengths), self.cost_at(z))

    def limit_sizes(self) -> Array:
        """The median and the largest of those that are not 0."""
        stated = self.limits[self.limits > 0]
        return np.asarray(np.quantile(stated, [0.5, 1]) if len(stated) else np.zeros(2))

    def lengths(self, guess: Array) -> Array:
        """A typical size of each entry of z. What the problem leaves open follows the `guess`.

        Rows and columns are scaled until their entries have a geometric mean of 1. That gives the
        proportions of the entries, and the limits then give their common size.
        """
        height = len(self.limits)
        width = len(guess)
        costs = np.array([self.slopes, np.sqrt(self.curvatures)])
        kinds, places = costs.nonzero()
        triplets = np.array(self[:3])
        of_costs = np.array([height + kinds, places, costs[kinds, places]])
        entries = Entries(np.hstack([triplets, of_costs]), (height + 2, width))
        lengths = entries.column_factors(guess, _PASSES)
        # Costs may truly lie far apart, so at first they decide only what the rows leave open.
        lengths = Entries(triplets, (height, width)).column_factors(lengths, _PASSES)

        # Each limit states a common size, and so does a slope beside a curvature.
        heights = entries.heights(lengths, GEOMETRIC)
        shares = self.limits / np.bincount(self.rows, minlength=height).clip(1) ** _ADDING
        stating = np.intersect1d(self.rows, np.flatnonzero(self.limits))
        sized = np.setdiff1d(stating, self.pure)
        sizes = shares[sized] / heights[sized]
        if costs.any(axis=1).all():
            sizes = np.append(sizes, heights[-2] / heights[-1] ** 2)
        is_meant = _are_meant(sizes * np.exp(np.log(lengths).mean()))
        lengths *= np.exp(np.log(sizes[is_meant]).sum() / max(is_meant.sum(), 1))

        # The last fit has the limits as one more column, and all that seems to be meant.
        stating = np.setdiff1d(stating, sized[~is_meant[: len(sized)]])
        limits = [stating, np.full(len(stating), width), shares[stating]]
        of_costs = of_costs[:, _are_meant(self.costs(lengths)[places])]
        entries = Entries(np.hstack([triplets, of_costs, limits]), (height + 2, width + 1))
        factors = entries.column_factors(np.append(lengths, 1.0), _PASSES)
        return np.asarray(factors[:-1] / factors[-1])


def _are_meant(sizes: Array) -> Array:
    """Of sizes that lie far apart, those nearer to 1. The others stand for infinity, or for 0."""
    oddness = np.abs(np.log(sizes))
    return np.asarray(oddness < oddness.min(initial=np.inf) + np.log(_APART))


def lengths_near(z: Array, lengths: Array) -> Array:
    """The expected lengths, as far as the point z bears them out."""
    return np.maximum(reach_of(z, lengths) * lengths, np.abs(z))


def reach_of(z: Array, lengths: Array) -> float:
    return min(max(largest(z / lengths), _LEAST_REACH), 1.0)


def cleaned(direction: Array, slack: Array) -> tuple[Array, Array]:
    """Without entries that are negligible; and how far each of the others may be off."""
    is_used = np.abs(direction) > slack / 10
    return is_used * direction, is_used * slack
