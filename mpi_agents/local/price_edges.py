"""The edges of a coupled problem, whose x holds prices."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from mpi_agents.core.arrays import Array, clip
from mpi_agents.core.state import keys
from mpi_agents.local.constants import LEARNED_PRICES, RANGE, ROUNDING
from mpi_agents.local.edges import Edges
from mpi_agents.local.penalty import Change, DiagonalPenalty, LearnedPenalty, PenaltyParameter


class PriceEdges(Edges):
    alone = RANGE**0.25  # prices keep the rounding of Az − b, over the proximal weight

    def _follow_cost(self, edges: Array, cost: float) -> float:
        """It is the prices that follow, and not the use y."""
        self.u = np.where(edges, cost * self.u, self.u)
        return 1 / cost


class BlockWeight(NamedTuple):
    """A proximal weight that is diagonal but for one block."""

    diagonal: Array
    places: Array
    block: Array

    @classmethod
    def of(cls, T: Any, m: int) -> Self:
        if isinstance(T, cls):
            return T
        if np.ndim(T) == 2:
            return cls(T.diagonal(), np.arange(m), T)
        return cls(T + np.zeros(m), np.arange(0), np.eye(0))

    def times(self, v: Array) -> Array:
        image: Array = self.diagonal * v
        image[self.places] = self.block @ v[self.places]
        return image


class PartlyLearnedPenalty(PenaltyParameter):
    """σ is a learned matrix on the rows with the highest prices, and diagonal on the rest.

    Of many rows, few bind. But those can be nearly parallel, as the lines of a corridor are, and
    then no diagonal will do. An edge chooses the rows by its u, so both its ends choose alike.
    """

    saved = keys(rest="rest", block="block", places="places")
    name = "partly learned"
    axes = 2

    def __init__(self, rest: DiagonalPenalty, block: LearnedPenalty, M: Array) -> None:
        """`block` works in the units in which M, a diagonal, is the identity."""
        self.rest = rest
        self.block = block
        self.stride = block.stride
        self.turns_per_check = block.turns_per_check
        self._units = np.sqrt(M)
        self.places = np.tile(np.arange(LEARNED_PRICES), (len(rest.s), 1))
        self._edges = np.arange(len(rest.s))[:, None]

    def adapt_to_prices(self, usual_use: Array) -> None:
        self.rest.adapt_to_prices(usual_use)
        self.block.adapt_to_prices((usual_use / self._units).max())

    def _in_block(self, y: Array, u: Array) -> tuple[Array, Array]:
        at = self._edges, self.places
        return (y / self._units)[at], (u * self._units)[at]

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        self.rest.begin_window(edges, y, u)
        self.block.begin_window(edges, *self._in_block(y, u))

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        if not self.block.adapt(edges, *self._in_block(y, u)):
            return False
        learning = self.block.learning(edges)
        self.rest.adapt(learning, y, u)
        for edge in np.flatnonzero(learning).tolist():
            self._choose_rows(edge, y, u)
        return True

    def _choose_rows(self, edge: int, y: Array, u: Array) -> None:
        """A row takes the place of one with less than half its price. Each brings its own σ."""
        places = self.places[edge]
        prices = np.abs(u[edge]) * self._units
        prices[places] = 2 * prices[places] + ROUNDING * prices.max()
        dearest = np.argsort(-prices, kind="stable")[: len(places)]
        entering = np.setdiff1d(dearest, places)
        if not len(entering):
            return
        slots = np.flatnonzero(~np.isin(places, dearest))
        leaving = places[slots]
        places[slots] = entering
        s = self.rest.s.copy()
        marks = np.array(self._in_block(y, u))[:, edge, slots]
        given = s[edge, entering] / self._units[entering] ** 2
        taken = self.block.replace(edge, slots, given, marks)
        s[edge, leaving] = taken * self._units[leaving] ** 2
        self.rest.s = clip(s, self.rest.least, self.rest.most)

    def hold(self, edges: Array, reset: Array) -> None:
        self.rest.hold(edges, reset)
        self.block.hold(edges, reset)

    def release(self, edges: Array, factor: float, floored: Array) -> None:
        self.rest.release(edges, factor, floored)
        self.block.release(edges, factor, floored)

    def temper(self, edges: Array, change: Change) -> None:
        self.rest.temper(edges, change)
        self.block.temper(edges, change)

    def forget(self, edges: Array) -> None:
        self.rest.forget(edges)
        self.block.forget(edges)

    def displace(self, dy: Array, du: Array) -> None:
        self.rest.displace(dy, du)
        self.block.displace(*self._in_block(dy, du))

    def times(self, factor: float) -> Any:
        diagonal = self.rest.times(factor)
        blocks = self.block.times(factor)
        at = self._edges, self.places.copy()
        units = self._units[self.places]

        def product(rows: Array) -> Array:
            images: Array = diagonal * rows
            images[at] = units * (blocks * (units * rows[at]))
            return images

        return _Multiplier(product)

    def total(self, factor: float, shares: Array | None = None) -> Any:
        shares = factor * (np.ones(len(self.places)) if shares is None else shares)
        outside = self.rest.s.copy()
        outside[self._edges, self.places] = 0.0
        diagonal = shares @ outside
        union = np.unique(self.places)
        block = np.diag(diagonal[union])
        for share, places, sigma in zip(shares, self.places, self.block.sigma, strict=True):
            slots = union.searchsorted(places)
            units = self._units[places]
            block[np.ix_(slots, slots)] += share * np.outer(units, units) * sigma
        diagonal[union] = block.diagonal()
        return BlockWeight(diagonal, union, block)

    def factor(self, edge: int) -> Array:
        places = self.places[edge]
        whole = self.rest.factor(edge)
        whole[np.ix_(places, places)] = self.block.factor(edge) * self._units[places]
        return whole


class _Multiplier:
    def __init__(self, product: Callable[[Array], Array]) -> None:
        self._product = product

    def __mul__(self, rows: Array) -> Array:
        return self._product(rows)
