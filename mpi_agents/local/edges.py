"""The dual and consensus variables on an agent's edges, and the safeguard that watches them.

This trusts no rule. It sees only y and u, so both ends of an edge decide alike.
"""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.state import Stateful
from mpi_agents.local.constants import AVERAGED, IDLE, REST, WORSE
from mpi_agents.local.penalty import PenaltyParameter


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
        self.least = np.full((degree, 1), np.inf)
        self.limit = np.zeros((degree, 1))
        self.idle = np.zeros((degree, 1), int)
        self.resting = np.zeros((degree, 1), bool)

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
        self, edges: Array, y: Array, u: Array, sigma: PenaltyParameter, age: Array, deaf: Array
    ) -> Array:
        """Say which of these edges must go back to `calmest`. `age` is each one's rounds."""
        dy = y - self.last[0]
        du = u - self.last[1]
        forces = (np.abs(dy) + np.abs(sigma.times(1.0) * du)) / self._units
        target = np.abs(du) * self._units
        residual = np.minimum(forces, target).max(axis=1, keepdims=True)
        motion = (forces + target).max(axis=1, keepdims=True)

        is_first = edges & (self.limit == 0) & (residual > 0) & (residual < np.inf)
        self.limit = np.where(is_first, WORSE * np.maximum(residual, self._expected), self.limit)
        is_worse = edges & (~(residual <= self.limit) | deaf)
        is_calmest = edges & (motion < self.least) & (motion > 0) & ~is_worse
        self.least = np.where(is_calmest, motion, self.least)
        self.calmest = np.where(is_calmest, (y, u), self.calmest)
        self.last = np.where(is_worse, self.calmest, np.where(edges, (y, u), self.last))
        self.limit = np.where(is_worse, 2 * np.maximum(self.limit, self._expected), self.limit)
        # In a free run, fast edges can idle for any number of rounds while a slow agent works.
        size = (np.abs(y) + np.abs(sigma.times(1.0) * u)) / self._units + np.abs(u) * self._units
        is_idle = edges & (motion <= IDLE * size.max(axis=1, keepdims=True))
        self.idle = self.idle + is_idle * sigma.stride * sigma.turns_per_check
        self.resting = self.resting | is_worse | (edges & (age - self.idle >= REST))
        return np.asarray(is_worse)


class Edges(Stateful):
    """A row for each edge: its multiplier y, its target u and its weight σ.

    Where the penalty K binds, the ends' targets are u ± `apart`. Each edge keeps time by its own
    rounds, the pairs of states that it has carried, on which its two ends always agree.
    """

    saved: tuple[str, ...] = (
        *("y", "u", "apart", "deaf", "sigma", "guard", "rounds", "due", "fell_back_at"),
    )

    def __init__(
        self,
        x: Array,
        degree: int,
        sigma: PenaltyParameter,
        guard: Safeguard | None,
        K: float | None,
        gamma: float,
    ) -> None:
        """With no `guard`, σ is fixed."""
        self.sigma = sigma
        self.guard = guard
        self._K = K
        self._gamma = gamma
        self.y, self.apart = np.zeros((2, degree, len(x)))
        self.u = x + self.y
        self._all = np.ones((degree, 1), bool)
        self.deaf = ~self._all  # edges that have gone back, and drop states that are still far off
        self.rounds = np.zeros((degree, 1), int)  # before the step `due`
        self.due = 0
        self.fell_back_at = np.inf  # the step at which `tend` has work
        self._begin(self._all)
        self.restored()

    def restored(self) -> None:
        self._is_plain = False

    def take(self, y: Array, u: Array, live: Array | None) -> tuple[Array, Array]:
        """Keep the new y and u, within K and on edges that are up. Give y and the own target."""
        if self._is_plain:
            self.y = y
            self.u = u
            return y, u
        heard = ~self.deaf if live is None else live & ~self.deaf
        if self._K is not None:
            y, cut = self.sigma.clipped(
                y + self.sigma.times(2 - 2 * self._gamma) * self.apart, self._K
            )
            self.apart = np.where(heard, cut / 2, self.apart)
        self.y = np.where(heard, y, self.y)
        self.u = np.where(heard, u, self.u)
        return self.y, self.u + self.apart

    def tend(self, step: int, mine: Array, theirs: Array, live: Array | None) -> bool:
        """Adapt σ, and meet new neighbours. Say whether σ may have changed."""
        live = self._all if live is None else live
        stride = self.sigma.stride
        if self.guard and self.deaf.any():
            self.deaf = self.deaf & ~(live & self.guard.admits(mine - self.u, theirs - self.u))
        turning = live & (self.rounds % stride == 0)
        has_changed = bool(turning.any()) and self._turn(turning, step, (mine + theirs) / 2)
        self._is_plain = live is self._all and self._K is None and not self.deaf.any()
        skipped = stride - int(self.rounds.max(initial=0)) % stride if self._is_plain else 1
        self.rounds = self.rounds + skipped * live
        self.due = step + skipped
        return has_changed

    def _turn(self, edges: Array, step: int, midpoints: Array) -> bool:
        turns = self.rounds // self.sigma.stride
        if (met := edges & (turns == 0)).any():  # a target begins midway between the first states
            self.u = np.where(met, midpoints, self.u)
            self._begin(met)
        if not self.guard:
            return False
        looking = edges & (turns % self.sigma.turns_per_check == 1)
        has_fallen_back = bool(looking.any()) and self._look(looking, self.guard, step)
        return self.sigma.adapt(edges, self.y, self.u) or has_fallen_back

    def _begin(self, edges: Array) -> None:
        self.sigma.begin_window(edges, self.y, self.u)
        if self.guard:
            self.guard.begin(edges, self.y, self.u)

    def _look(self, edges: Array, guard: Safeguard, step: int) -> bool:
        was_resting = guard.resting
        worse = guard.look(edges, self.y, self.u, self.sigma, self.rounds, self.deaf)
        if not (worse | (guard.resting != was_resting)).any():
            return False
        self.y, self.u = np.where(worse, guard.calmest, (self.y, self.u))
        self.apart = np.where(worse, 0.0, self.apart)
        self.deaf = self.deaf | worse
        self.sigma.begin_window(worse, self.y, self.u)
        self.sigma.hold(guard.resting, reset=worse)
        self.fell_back_at = min(self.fell_back_at, step)
        return True


class AveragingEdges(Edges):
    """With linear costs the dual is piecewise linear, so y and u circle their limits and close in
    only slowly. The mean of an arc lies inside the circle, and no further from any answer than the
    arc's start. Both ends average the same numbers, so this takes no messages.
    """

    saved = (*Edges.saved, "sums", "counts")

    def __init__(self, *parts: Any, slowness: float) -> None:
        """An arc is stretched like σ's window, which each mean begins anew."""
        super().__init__(*parts)
        self._arc = round(AVERAGED * slowness)
        self.sums = np.zeros((3, *self.y.shape))
        self.counts = np.zeros_like(self.rounds)

    def take(self, y: Array, u: Array, live: Array | None) -> tuple[Array, Array]:
        super().take(y, u, live)
        heard = self._all if live is None else live
        latest = (self.y, self.u, self.apart)
        self.sums = self.sums + heard * latest
        self.counts = self.counts + heard
        if (due := self.counts == self._arc).any():
            self.y, self.u, self.apart = np.where(due, self.sums / self._arc, latest)
            self._begin_anew(due)
        if self.deaf.any():
            self._begin_anew(self.deaf)
        return self.y, self.u + self.apart

    def _begin_anew(self, edges: Array) -> None:
        self.sums = np.where(edges, 0.0, self.sums)
        self.counts = np.where(edges, 0, self.counts)
        self.sigma.begin_window(edges, self.y, self.u)
