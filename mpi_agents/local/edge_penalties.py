"""The penalty parameters of edges that each carry only some entries of x."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Several, keys
from mpi_agents.local.penalty import Change, PenaltyParameter


class Block(NamedTuple):
    """The σ of some entries of one edge, or of all that it carries."""

    edge: int
    places: Array
    sigma: PenaltyParameter


class EdgePenalties(PenaltyParameter):
    """A block covers only what its edge carries, so both ends compute with the same numbers."""

    saved = keys(parts="parts")

    def __init__(self, blocks: Sequence[Block], m: int) -> None:
        """All blocks are of one kind."""
        self.parts = Several(block.sigma for block in blocks)
        self._blocks = blocks
        self._m = m
        for attribute in ("name", "axes", "stride", "turns_per_check"):
            setattr(self, attribute, getattr(blocks[0].sigma, attribute))

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        for k, places, sigma in self._blocks:
            sigma.begin_window(edges[k, None], y[k][places][None], u[k][places][None])

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        has_changed = False
        for k, places, sigma in self._blocks:
            has_changed |= sigma.adapt(edges[k, None], y[k][places][None], u[k][places][None])
        return has_changed

    def hold(self, edges: Array, reset: Array) -> None:
        for k, _, sigma in self._blocks:
            sigma.hold(edges[k, None], reset[k, None])

    def release(self, edges: Array, factor: float, floored: Array) -> None:
        for k, _, sigma in self._blocks:
            sigma.release(edges[k, None], factor, floored[k, None])

    def temper(self, edges: Array, change: Change) -> None:
        for k, _, sigma in self._blocks:
            sigma.temper(edges[k, None], change)

    def displace(self, dy: Array, du: Array) -> None:
        for k, places, sigma in self._blocks:
            sigma.displace(dy[k][places][None], du[k][places][None])

    def times(self, factor: float) -> Any:
        return _Products(self._blocks, factor)

    def total(self, factor: float, shares: Array | None = None) -> Array:
        total = np.zeros((self._m,) * self.axes)
        for k, places, sigma in self._blocks:
            share = 1.0 if shares is None else shares[k]
            total[(places[:, None], places)[-self.axes :]] += sigma.total(factor * share)
        return total

    def factor(self, edge: int) -> Array:
        """For the entries that the edge carries; only its diagonal, if it has no more."""
        roots = [sigma.root(0) for k, _, sigma in self._blocks if k == edge]
        whole = np.zeros((sum(map(len, roots)),) * self.axes)
        first = 0
        for root in roots:
            whole[(slice(first, first + len(root)),) * self.axes] = root
            first += len(root)
        return whole


class _Products:
    """For `*` to apply to each edge's entries of its row. The others become 0."""

    def __init__(self, blocks: Sequence[Block], factor: float) -> None:
        self._parts = []
        for k, places, sigma in blocks:
            matrix: Any = sigma.total(factor)
            self._parts.append((k, places, matrix.dot if matrix.ndim == 2 else matrix.__mul__))

    def __mul__(self, rows: Array) -> Array:
        images = np.zeros(rows.shape)
        for k, places, product in self._parts:
            images[k][places] = product(rows[k][places])
        return images
