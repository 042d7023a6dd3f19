"""Edge weights that are matrices, and learn the shape of the problem."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import TINY, Array
from mpi_agents.local.constants import FAINT, MOVE_WEIGHT, RANGE, ROUNDING, WINDOW
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.weights.base import EdgeWeights, Matrices
from mpi_agents.numerics.singular import svd

_MARKS = WINDOW // 2  # a window is learned from every second round


class LearnedWeights(EdgeWeights):
    """σ = RFᵀFR grows along each direction in which y has moved, and shrinks along u's.

    So it learns the normals of the kinks at the answer and the curvature between them. With D and
    P the covariances of F⁻ᵀy and of Fu over a window, and B = D + P + a little,

        F ← 2^(½ B^−½ (D − P) B^−½) F

    which is the diagonal rule in the window's own axes. A like factor from the traces of D and P
    moves σ as a whole; it is cubed, as a swing would feed on a prompt answer to a slight
    imbalance. R is the root of the first σ's diagonal, and G is F⁻ᵀ.
    """

    saved = ("F", "G", "marks", "turns", "held")
    name, axes = "learned", 2
    turns_a_look = _MARKS

    def __init__(self, metric: Metric, scale: float, signs: Array, m: int, window: int) -> None:
        """`signs` has 1 for an edge at one of its ends, and −1 at the other."""
        self.stride, self._signs = round(window / _MARKS), signs
        units = np.sqrt(metric.diagonal + np.zeros(m))
        roots = metric.root / units, metric.inverse_root.T * units
        self._units, self._first = scale**0.5 * units, roots if metric.is_full else (np.eye(m),) * 2
        self._room = [40 * m * np.vdot(F, F) for F in self._first]  # the first σ lies well inside
        self.F, self.G = (np.tile(F, (len(signs), 1, 1)) for F in self._first)
        self.marks = np.zeros((_MARKS + 1, 2, len(signs), m))
        self.held, self.turns = np.zeros((len(signs), 1), bool), np.zeros((len(signs), 1), int)
        self.restored()

    def restored(self) -> None:
        self._sigma = np.array([*map(self._squared, range(len(self.F)))]).reshape(self.F.shape)

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        self.marks = np.where(edges, (y / self._units, u * self._units), self.marks)

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        marks = np.concatenate([self.marks[1:], [(y / self._units, u * self._units)]])
        self.marks, self.turns = np.where(edges, marks, self.marks), self.turns + edges
        learning = np.flatnonzero(edges & (self.turns % _MARKS == 1) & ~self.held).tolist()
        for edge in learning:
            ys, us = self.marks[:, :, edge].swapaxes(0, 1)
            self._learn(edge, self._signs[edge] * ys, us)  # the same y at both ends, to the bit
            self._sigma[edge] = self._squared(edge)
        return bool(learning)

    def _squared(self, edge: int) -> Array:
        F = self.factor(edge)
        return np.asarray(F.T @ F)

    def _learn(self, edge: int, y: Array, u: Array) -> None:
        F, G = self.F[edge], self.G[edge]
        dy, du = y - y[0], MOVE_WEIGHT**0.5 * (u - u[0])
        moves = np.vstack([(dy - dy.mean(axis=0)) @ G.T, (du - du.mean(axis=0)) @ F.T])
        signs, sizes = np.repeat([1.0, -1.0], len(y)), np.square(moves).sum(axis=1)
        in_y = np.einsum("ij,ij->j", G, G) @ (y[-1] ** 2 + (self.summed / self._units) ** 2)
        in_u = np.einsum("ij,ij->j", F, F) @ u[-1] ** 2
        noise = ROUNDING**2 * np.square(self.noisiness) @ (in_y, in_u) + TINY
        if not 0 < sizes.sum() < np.inf:
            return
        mixes, lengths, span = svd(moves)
        evened = mixes * (lengths / np.sqrt(lengths**2 + FAINT * lengths[0] ** 2 + noise))
        tilts, turn = np.linalg.eigh((evened.T * signs) @ evened)
        axes, whole = turn.T @ span, signs @ sizes / (sizes.sum() + noise)
        for factor, way in ((F, 1), (G, -1)):
            factor += (axes.T * (2 ** (way * tilts / 2) - 1)) @ (axes @ factor)
            factor *= 2 ** (way * whole**3 / 2)
        # At rest σ gives up its extremes, which would magnify rounding beyond the stopping test.
        self._bound(F, G, (self.stiffest, RANGE) if sizes.sum() > noise else (0.0, 0.0))

    def _bound(self, F: Array, G: Array, reach: tuple[float, float]) -> None:
        """Bound the traces of FᵀF and its inverse. Cut well back, so that it is seldom needed."""
        most = np.maximum(reach, self._room)
        if np.vdot(F, F) > most[0] or np.vdot(G, G) > most[1]:
            _, roots, axes = svd(F)
            highest, lowest = (most / (4 * len(F))) ** [0.5, -0.5]
            roots = roots.clip(lowest, highest)[:, None]
            F[...], G[...] = axes * roots, axes / roots

    def hold(self, edges: Array, reset: Array) -> None:
        self.held = self.held | edges
        self.F[reset[:, 0]], self.G[reset[:, 0]] = self._first
        self.restored()

    def times(self, factor: float) -> Any:
        return Matrices(self._sigma, factor)

    def total(self, factor: float) -> Array:
        return np.asarray(factor * self._sigma.sum(axis=0))

    def factor(self, edge: int) -> Array:
        return np.asarray(self.F[edge] * self._units)
