"""What counts as small, coordinate by coordinate."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, largest
from mpi_agents.local.scales.survey import Scales
from mpi_agents.model.lengths import ZERO
from mpi_agents.model.problem import LocalProblem

_ROUNDING = 1e-13  # the noise of a state at rest, over its size


class Yardstick:
    """Sizes for a state z. In another basis, they cover z and then the user's x as well."""

    def __init__(self, z: Array, problem: LocalProblem, scales: Scales, tol: float) -> None:
        self._problem, self.m = problem, len(z)
        # Coordinates share their rounding in proportion to their weight in the metric.
        weights = np.sqrt(scales.metric.diagonal)
        self.unit = np.broadcast_to(largest(z * weights) / weights, self.m)
        shortest = scales.shortest * largest(scales.lengths) / largest(scales.given_lengths)
        self.own, whole = _sizes(z, scales.lengths, shortest, tol)
        if scales.profile.diagonal and scales.profile.separable:
            # Each coordinate is a problem of its own, which can be held to its own digits.
            self.unit = np.maximum(np.abs(z), 0.1 * scales.lengths)
            self.own = np.minimum(self.own, np.maximum(np.abs(z), 1e-4 * scales.lengths))
        self.unit = np.maximum(self.unit, 0.1 * np.minimum(shortest, scales.lengths))
        self.whole = np.full(self.m, whole)
        if problem.is_changed:
            own, whole = _sizes(problem.outward(z), scales.given_lengths, scales.shortest, tol)
            self.own, self.whole = np.append(self.own, own), np.append(self.whole, [whole] * self.m)
            self.unit = self.spread(self.unit)
        rounding = min(max(_ROUNDING, 10 * EPSILON * scales.metric.skew), 1e-9)
        self.noise = rounding * np.maximum(self.unit, 1e-3 * self.own)
        self.allowed = tol * self.own + np.minimum(self.noise, 10 * tol * self.whole)

    def view(self, move: Array) -> Array:
        """The size of a move in each coordinate."""
        return np.abs(
            np.append(move, self._problem.outward(move)) if self._problem.is_changed else move
        )

    def spread(self, sizes: Array) -> Array:
        """The same, for errors of unknown sign."""
        return np.append(sizes, self._problem.spread(sizes)) if self._problem.is_changed else sizes

    def columns(self, marked: Array) -> tuple[int, ...]:
        """The user's coordinates that the marked ones belong to."""
        given = marked[-self.m :]
        return tuple(np.flatnonzero(given if given.any() else np.ones(self.m)).tolist())


def _sizes(x: Array, lengths: Array, shortest: float, tol: float) -> tuple[Array, float]:
    """Each coordinate's size, and the whole's. An answer of 0 is held to what counts as 0."""
    whole = largest(x)
    if whole <= ZERO * shortest:
        whole = ZERO * shortest / (100 * tol)
    return np.minimum(np.maximum(np.abs(x), lengths), whole), whole
