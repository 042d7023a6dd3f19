"""End an edge's adaptation when it has done harm, or has gone on for long enough.

This trusts no rule. It sees only y and u, so both ends of an edge decide alike.
"""

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.state import Stateful
from mpi_agents.local.constants import IDLE, REST, WORSE
from mpi_agents.local.weights.base import EdgeWeights


class Safeguard(Stateful):
    """An edge's unrest is how far both its forces and its target have moved since the last look.

    A long way to the answer moves only the target, and a near tie only the forces; a blow-up
    moves both. Once the unrest is WORSE times the first, the edge goes back to its calmest y and
    u, and to its first σ, which then rests. Each return raises the limit, so they come to an end.
    """

    saved = ("last", "calmest", "least", "limit", "idle", "resting")

    def __init__(self, degree: int, first: Array, lengths: Array) -> None:
        """`first` is the diagonal of the first σ. Moves are measured by it, and have no units."""
        self._units = np.sqrt(first)
        self._expected = largest(self._units * lengths)
        self.last, self.calmest = np.zeros((2, 2, degree, len(first)))  # y and u
        self.least, self.limit = np.full((degree, 1), np.inf), np.zeros((degree, 1))
        self.idle, self.resting = np.zeros((degree, 1), int), np.zeros((degree, 1), bool)

    def begin(self, edges: Array, y: Array, u: Array) -> None:
        self.last, self.calmest = (
            np.where(edges, (y, u), old) for old in (self.last, self.calmest)
        )

    def admits(self, *offsets: Array) -> Array:
        """Whether states that are this far from u are fit for an edge that has gone back.

        An agent's other edges look at other times. Until they too have gone back, its state would
        leave huge multipliers that cancel around a cycle, and drown the answer in rounding.
        """
        farthest = (np.abs(offsets) * self._units).max(axis=(0, 2))[:, None]
        return np.asarray(farthest <= self.limit)

    def look(
        self, edges: Array, y: Array, u: Array, sigma: EdgeWeights, age: Array, deaf: Array
    ) -> Array:
        """Say which of these edges must go back to `calmest`. `age` is each one's rounds."""
        dy, du = y - self.last[0], u - self.last[1]
        forces = (np.abs(dy) + np.abs(sigma.times(1.0) * du)) / self._units
        target = np.abs(du) * self._units
        unrest = np.minimum(forces, target).max(axis=1, keepdims=True)
        motion = (forces + target).max(axis=1, keepdims=True)

        is_first = edges & (self.limit == 0) & (unrest > 0) & (unrest < np.inf)
        self.limit = np.where(is_first, WORSE * np.maximum(unrest, self._expected), self.limit)
        is_worse = edges & (~(unrest <= self.limit) | deaf)
        is_calmest = edges & (motion < self.least) & (motion > 0) & ~is_worse
        self.least = np.where(is_calmest, motion, self.least)
        self.calmest = np.where(is_calmest, (y, u), self.calmest)
        self.last = np.where(is_worse, self.calmest, np.where(edges, (y, u), self.last))
        self.limit = np.where(is_worse, 2 * np.maximum(self.limit, self._expected), self.limit)
        # In a free run, fast edges can idle for any number of rounds while a slow agent works.
        size = (np.abs(y) + np.abs(sigma.times(1.0) * u)) / self._units + np.abs(u) * self._units
        is_idle = edges & (motion <= IDLE * size.max(axis=1, keepdims=True))
        self.idle = self.idle + is_idle * sigma.stride * sigma.turns_a_look
        self.resting = self.resting | is_worse | (edges & (age - self.idle >= REST))
        return np.asarray(is_worse)
