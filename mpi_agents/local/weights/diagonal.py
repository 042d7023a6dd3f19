"""Edge weights with one number for each coordinate, or for each axis of a full metric."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import TINY, Array, clip
from mpi_agents.local import constants as chosen
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.weights.base import EdgeWeights, Matrices


class DiagonalWeights(EdgeWeights):
    """σ is a diagonal s, within a fixed factor of its start.

        s ← s (B + D)/(B + P),   D = (Δy)²,  P = move_weight (s Δu)²,  B = (D + P + noise)/gain

    Only + × ÷ are used, which round alike on every processor; and on whole arrays, as at small m
    a ufunc that broadcasts costs several that do not.
    """

    saved = ("s", "least", "most", "y", "u")
    name, axes = "diagonal", 1
    turns_a_look = chosen.LOOK

    def __init__(
        self,
        first: Array,
        stride: int = chosen.WINDOW,
        is_gradient: bool = False,
        gain: float = 1.0,
        classes: int = 1,
    ) -> None:
        """`stride` is the rounds in which an edge does the work of a window.

        `classes` share each column's s. Else they would drift together, which no data resists.
        """
        self._classes = classes
        self.y, self.u, zeros = np.zeros((3, *first.shape))  # where the window began
        weight = chosen.GRADIENT_MOVE_WEIGHT if is_gradient else chosen.MOVE_WEIGHT
        reach = chosen.GRADIENT_RANGE if is_gradient else chosen.RANGE
        self.s, self._first, self.least, self.most = first, first, first / reach, first * reach
        self.stride, self._gain, self._weight = stride, gain + zeros, weight + zeros
        self._rounding, self._tiny, self._sum = (
            chosen.ROUNDING**2 + zeros,
            TINY + zeros,
            np.ones(len(first)).dot,
        )

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        self.y, self.u = np.where(edges, (y, u), (self.y, self.u))

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        s, dy, du = self.s, y - self.y, self.s * (u - self.u)
        D, P = dy * dy, self._weight * du * du
        noise = self._noise(y, u)
        B = (D + P + noise + self._tiny) / self._gain
        if self.is_of_prices:
            # At rest a soft σ would magnify the last bit of y beyond what a near tie can bear.
            has_moved = P.any(axis=1, keepdims=True)  # a window may have just begun
            s = np.where(edges & has_moved & (noise > D + P), clip(self._first, s, 2 * s), s)
        if self._classes > 1:
            D, P, B = map(self._pooled, (D, P, B))
        new = clip(s * ((B + D) / (B + P)), self.least, self.most), y, u
        self.s, self.y, self.u = new if edges.all() else np.where(edges, new, (s, self.y, self.u))
        return True

    def _pooled(self, moves: Array) -> Array:
        return np.tile(sum(np.hsplit(moves, self._classes)), self._classes)

    def _noise(self, y: Array, u: Array) -> Array:
        pull = self.s * u
        noise: Array = self._rounding * (y * y + pull * pull + self.summed**2)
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

    def __init__(self, first: Array, stride: int, metric: Metric) -> None:
        super().__init__(first, stride)
        self._root, self._inverse_root, self._skew = metric.root, metric.inverse_root, metric.skew

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        super().begin_window(edges, *self._along_axes(y, u))

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        y, u = self._along_axes(y, u)
        # So stiff an axis could hold its own moves below the noise, and never learn to soften.
        rests = edges & (np.square([y - self.y, self.s * (u - self.u)]) < self._noise(y, u)).all(0)
        self.s = np.where(rests, np.minimum(self.s, chosen.STIFF_AT_REST * self._first), self.s)
        return super().adapt(edges, y, u)

    def _along_axes(self, y: Array, u: Array) -> tuple[Array, Array]:
        return Matrices(self._inverse_root.T) * y, Matrices(self._root) * u

    def _noise(self, y: Array, u: Array) -> Array:
        """Every axis has a part in the rounding of every coordinate."""
        y_size, u_size = np.mean(np.square([y, u]), axis=2, keepdims=True)
        return np.asarray((chosen.ROUNDING * self._skew) ** 2 * (y_size + self.s**2 * u_size))

    def times(self, factor: float) -> Any:
        return Matrices(self._root, factor * self.s, self._root.T)

    def total(self, factor: float) -> Array:
        root = np.sqrt(super().total(factor))[:, None] * self._root
        return np.asarray(root.T @ root)

    def factor(self, edge: int) -> Array:
        return np.asarray(np.sqrt(self.s[edge])[:, None] * self._root)
