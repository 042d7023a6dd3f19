"""The weight σ_ij of each edge, and how its two ends adapt it without talking.

Over a window, an edge sees how far its multiplier y moved and how far its mean target u moved,
each measured by σ. Where y moved more, as in a near tie, σ is too small; where u did, it is too
large. Both ends see the same numbers and so make the same change.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy import add, multiply, subtract

from mpi_agents.core.arrays import Array, clip
from mpi_agents.core.state import Stateful
from mpi_agents.local.scales.means import NEVER

NOISE = 1e-14  # a move below this share of what moved is rounding, and changes nothing
TINY = 1e-300
_SETTLING = 10_000  # steps; changes of σ then fall like 1/k², so that they have a finite sum


class Balancing(NamedTuple):
    window: int  # steps between changes
    gain: float  # a window changes σ by a factor of at most 1 + this
    move_weight: float  # of u's squared move, against y's
    floor: float  # of σ over its base; below it, rounding pushes x about where f is flat
    ceiling: float  # likewise; above it, Newton systems lose their digits

    def least(self, u: Array, lengths: Array) -> Array:
        """The floor, lowered where x has outgrown its length: the base was then too high."""
        return np.asarray(self.floor / (1 + np.abs(u / lengths)))


class EdgeWeights(Stateful, ABC):
    """Arrays have one row for each edge. `now` stacks y and u."""

    saved: tuple[str, ...] = ("due", "marks")
    restores_in_place = True
    axes: int  # of one σ
    sigma: Array

    def __init__(self, shape: tuple[int, int], lengths: Array, rule: Balancing) -> None:
        self.rule, self.lengths = rule, lengths
        self.due = rule.window  # the step of the next change
        self.marks = np.zeros((2, *shape))  # `now` when the window began

    @property
    def name(self) -> str:
        return "fixed" if self.rule.window == NEVER else "diagonal"

    @abstractmethod
    def times(self, rows: Array) -> Array:
        """σ_ij times each edge's row."""

    @abstractmethod
    def total(self, factor: float) -> Array:
        """factor · Σ_j σ_ij."""

    @abstractmethod
    def clipped(self, y: Array, bound: float) -> tuple[Array, Array]:
        """y projected on |y| ≤ bound in the metric σ⁻¹, and σ⁻¹ times what that cut off."""

    @abstractmethod
    def balance(self, now: Array, gain: float) -> None: ...

    def pull(self, y: Array, gap: Array, bound: float | None) -> tuple[Array, Array]:
        """y⁺ = clip(y + σ gap), and σ⁻¹ (y⁺ − y)."""
        pulled = y + self.times(gap)
        if bound is None:
            return pulled, gap
        pulled, cut = self.clipped(pulled, bound)
        return pulled, gap - cut

    def adapt(self, step: int, now: Array) -> None:
        """Make the changes that are due. An agent that slept catches up, as its edges lay still."""
        while self.due <= step:
            self.balance(now, self.rule.gain / (1 + (self.due / _SETTLING) ** 2))
            self.mark(now)
            self.due += self.rule.window

    def mark(self, now: Array) -> None:
        self.marks[...] = now


class DiagonalWeights(EdgeWeights):
    """One σ for each edge and coordinate.

        σ ← σ (B + D)/(B + P),   D = (Δy)²,  P = move_weight (σ Δu)²,  B = (D + P + noise)/gain

    Only + × ÷ are used, which round alike on every processor, and in place, since code that
    runs seldom runs from a cold cache.
    """

    saved = (*EdgeWeights.saved, "sigma", "least", "noise")
    axes = 1
    _REVIEW = 5  # windows between new floors and noise levels

    def __init__(
        self, base: Array, shape: tuple[int, int], lengths: Array, rule: Balancing
    ) -> None:
        super().__init__(shape, lengths, rule)
        self._base, self._ones = base, np.ones(shape[0])
        self.sigma, self._most = np.full(shape, base), np.full(shape, base * rule.ceiling)
        self.least, self.noise = np.zeros((2, *shape))
        self._D, self._P = self.marks  # as scratch, between taking the moves and marking anew
        self._root_weight = np.asarray(rule.move_weight**0.5)

    def times(self, rows: Array) -> Array:
        return np.asarray(self.sigma * rows)

    def total(self, factor: float) -> Array:
        total: Array = self._ones.dot(self.sigma) * factor
        return total

    def clipped(self, y: Array, bound: float) -> tuple[Array, Array]:
        within = clip(y, -bound, bound)
        return within, (y - within) / self.sigma

    def balance(self, now: Array, gain: float) -> None:
        sigma, moves, D, P = self.sigma, self.marks, self._D, self._P
        if self.due // self.rule.window % self._REVIEW == 1:
            self.least[...] = self._base * self.rule.least(now[1], self.lengths)
            self.noise[...] = (NOISE * now[0]) ** 2 + (NOISE * sigma * now[1]) ** 2 + TINY
        subtract(now, moves, moves)
        multiply(multiply(P, sigma, P), self._root_weight, P)
        multiply(moves, moves, moves)
        B = (D + P + self.noise) * (1 / gain)
        multiply(sigma, add(B, D, D) / add(B, P, P), sigma)
        clip(sigma, self.least, self._most, sigma)
