"""The weight σ_ij of each edge, and how its two ends adapt it without talking.

Over a window, an edge sees how far its multiplier y moved and how far its target u moved, each
measured by σ. Where y moved more, as in a near tie, σ is too small; where u did, it is too large.
Both ends see the same numbers and so make the same change.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.local.constants import PRICE_NOISE, PRICE_RANGE, RANGE, STATE_NOISE
from mpi_agents.model.sets import Polyhedron


class EdgeWeights(Stateful, ABC):
    """Arrays have one row for each edge, and `edges` is a column of booleans."""

    name: str
    axes: int  # of one σ
    stride: int  # an edge's rounds between its turns to adapt
    turns_a_look: int  # such turns between the safeguard's looks
    summed: Array | float = 0.0  # what cancels in the forces; its rounding may outweigh y's
    is_of_prices = False
    noisiness = STATE_NOISE
    stiffest = RANGE  # over the first σ

    def weigh_prices(self, usual_use: Array) -> None:
        """A near tie hangs on a price's last digits, and a soft σ would blur those."""
        self.is_of_prices = True
        self.summed = usual_use
        self.noisiness = PRICE_NOISE
        self.stiffest = PRICE_RANGE

    @abstractmethod
    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        """Forget the moves so far."""

    @abstractmethod
    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        """Give these edges a turn. Say whether σ may have changed."""

    @abstractmethod
    def hold(self, edges: Array, reset: Array) -> None:
        """Let σ rest for good on these edges; on those to `reset`, at its first value."""

    @abstractmethod
    def times(self, factor: float) -> Any:
        """factor · σ, as something that multiplies the edges' rows with `*`."""

    @abstractmethod
    def total(self, factor: float) -> Array:
        """factor · Σ_j σ_ij."""

    @abstractmethod
    def factor(self, edge: int) -> Array:
        """F with σ = FᵀF."""

    def clipped(self, y: Array, bound: float) -> tuple[Array, Array]:
        """y projected on |y| ≤ bound in the metric σ⁻¹, and σ⁻¹ times what that cut off."""
        within, cut = y.copy(), np.zeros_like(y)
        for edge in np.flatnonzero(np.abs(y).max(axis=1) > bound).tolist():
            # The two ends hold ±y: give both the same problem, so that they agree to the bit.
            sign, lift = np.sign(y[edge, np.abs(y[edge]).argmax()]), self.factor(edge).T
            outside = np.linalg.solve(lift, sign * y[edge])
            inside = Polyhedron(np.vstack([lift, -lift]), bound).project(outside)
            within[edge] = sign * (lift @ inside)
            cut[edge] = sign * np.linalg.solve(lift.T, outside - inside)
        return within, cut


class Matrices:
    """outer · diag(scales) · inner, for `*` to apply to rows. Each is for all edges or for each."""

    def __init__(
        self, inner: Array, scales: Array | float = 1.0, outer: Array | None = None
    ) -> None:
        self._inner, self._scales, self._outer = inner, scales, outer

    def __mul__(self, rows: Array) -> Array:
        # One row at a time: BLAS rounds a row differently by its place in a matrix.
        rows = self._scales * (self._inner @ rows[..., None])[..., 0]
        return np.asarray(rows if self._outer is None else (self._outer @ rows[..., None])[..., 0])
