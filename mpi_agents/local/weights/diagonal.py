"""Edge weights with one number for each coordinate, or for each axis of a full metric."""

from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import TINY, Array, clip
from mpi_agents.local.constants import LOOK, NOISE
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.weights.base import EdgeWeights, Matrices


class Rule(NamedTuple):
    window: int = 1  # steps between changes
    gain: float = 1.0  # a change is by a factor of at most 1 + this
    move_weight: float = 1.0
    range: float = 1.0


class DiagonalWeights(EdgeWeights):
    """σ is a diagonal s, within a factor `range` of its start.

        s ← s (B + D)/(B + P),   D = (Δy)²,  P = move_weight (s Δu)²,  B = (D + P + noise)/gain

    Only + × ÷ are used, which round alike on every processor; and on whole arrays, as at small m
    a ufunc that broadcasts costs several that do not.
    """

    saved = ("s", "least", "most", "y", "u")
    name, axes = "diagonal", 1
    turns_a_look = LOOK

    def __init__(self, first: Metric, shape: tuple[int, int], rule: Rule) -> None:
        self.stride, gain, weight, reach = rule
        self.y, self.u, zeros = np.zeros((3, *shape))  # where the window began
        self.s = self._first = self._begin_at(first, shape[1]) + zeros
        self.least, self.most = self.s / reach, self.s * reach
        self._gain, self._weight = gain + zeros, weight + zeros
        self._rounding, self._tiny = NOISE**2 + zeros, TINY + zeros
        self._sum = np.ones(shape[0]).dot

    def _begin_at(self, first: Metric, m: int) -> Array:
        return first.diagonal

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        self.y, self.u = np.where(edges, (y, u), (self.y, self.u))

    def adapt(self, y: Array, u: Array) -> bool:
        s, dy, du = self.s, y - self.y, self.s * (u - self.u)
        D, P = dy * dy, self._weight * du * du
        B = (D + P + self._noise(y, u) + self._tiny) / self._gain
        self.s, self.y, self.u = clip(s * ((B + D) / (B + P)), self.least, self.most), y, u
        return True

    def _noise(self, y: Array, u: Array) -> Array:
        pull = self.s * u
        noise: Array = self._rounding * (y * y + pull * pull)
        return noise

    def hold(self, edges: Array, reset: Array) -> None:
        self.s = np.where(reset, self._first, self.s)
        self.least, self.most = np.where(edges, self.s, (self.least, self.most))

    def times(self, factor: float) -> Any:
        return factor * self.s

    def total(self, factor: float) -> Array:
        total: Array = factor * self._sum(self.s)
        return total

    def factor(self, edge: int) -> Array:
        return np.diag(np.sqrt(self.s[edge]))

    def clipped(self, y: Array, bound: float) -> tuple[Array, Array]:
        within = clip(y, -bound, bound)
        return within, (y - within) / self.s


class ScaledWeights(DiagonalWeights):
    """σ = Rᵀ diag(s) R: the same rule, along the axes of a full metric RᵀR."""

    name, axes = "scaled", 2
    clipped = EdgeWeights.clipped

    def _begin_at(self, first: Metric, m: int) -> Array:
        (self._root, self._inverse_root), self._skew = first.axes_root(m), first.skew
        return np.ones(m)

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        super().begin_window(edges, *self._along_axes(y, u))

    def adapt(self, y: Array, u: Array) -> bool:
        return super().adapt(*self._along_axes(y, u))

    def _along_axes(self, y: Array, u: Array) -> tuple[Array, Array]:
        return Matrices(self._inverse_root.T) * y, Matrices(self._root) * u

    def _noise(self, y: Array, u: Array) -> Array:
        """Every axis has a part in the rounding of every coordinate."""
        y_size, u_size = np.mean(np.square([y, u]), axis=2, keepdims=True)
        return np.asarray((NOISE * self._skew) ** 2 * (y_size + self.s**2 * u_size))

    def times(self, factor: float) -> Any:
        return Matrices(self._root, factor * self.s, self._root.T)

    def total(self, factor: float) -> Array:
        root = np.sqrt(super().total(factor))[:, None] * self._root
        return np.asarray(root.T @ root)

    def factor(self, edge: int) -> Array:
        return np.asarray(np.sqrt(self.s[edge])[:, None] * self._root)
