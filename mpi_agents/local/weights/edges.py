"""What `sliding` keeps on an agent's edges, and the upkeep between its steps."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.local.weights.base import EdgeWeights
from mpi_agents.local.weights.safeguard import Safeguard


class Edges(Stateful):
    """A row for each edge: its multiplier y, its target u and its weight σ.

    Where the penalty K binds, the ends' targets are u ± `apart`.
    """

    saved = (
        "y",
        "u",
        "apart",
        "strangers",
        "deaf",
        "sigma",
        "guard",
        "turns",
        "turn_at",
        "fell_back_at",
    )

    def __init__(
        self,
        x: Array,
        degree: int,
        sigma: EdgeWeights,
        guard: Safeguard | None,
        K: float | None,
        gamma: float,
    ) -> None:
        """With no `guard`, σ is fixed."""
        self.sigma, self.guard, self._K, self._gamma = sigma, guard, K, gamma
        self.y, self.apart = np.zeros((2, degree, len(x)))
        self.u = x + self.y
        self.strangers = np.ones((degree, 1), bool)  # edges that have carried no message
        self.deaf = ~self.strangers  # those that have gone back, and so drop their next message
        self.turns, self.turn_at, self.fell_back_at = 0, 0 if guard else np.inf, np.inf
        self._begin(self.strangers)
        self.restored()

    def restored(self) -> None:
        self.due = 0.0  # the step at which `tend` has work
        self._is_settled = self._is_plain = False

    def take(self, y: Array, u: Array, live: Array | None) -> tuple[Array, Array]:
        """Keep the new y and u, within K and on edges that are up. Give y and the own target."""
        if self._is_plain:
            self.y, self.u = y, u
            return y, u
        apart, live = self.apart, np.ones_like(self.deaf) if live is None else live
        if self._K is not None:
            y, cut = self.sigma.clipped(y + self.sigma.times(2 - 2 * self._gamma) * apart, self._K)
            apart = cut / 2
        heard, self.deaf = live & ~self.deaf, self.deaf & ~live
        self.y, self.u, self.apart = np.where(heard, (y, u, apart), (self.y, self.u, self.apart))
        return self.y, self.u + self.apart

    def tend(self, step: int, mine: Array, theirs: Array, live: Array | None) -> bool:
        """Adapt σ, and meet new neighbours. Say whether σ may have changed."""
        has_changed = False
        while self.guard and self.turn_at <= step:  # an agent that slept catches up
            if self.turns % self.sigma.turns_a_look == 1:
                has_changed |= self._look(self.guard)
            has_changed |= self.sigma.adapt(self.y, self.u)
            self.turns, self.turn_at = self.turns + 1, self.turn_at + self.sigma.stride
        if not self._is_settled:
            self._is_settled = not (self.strangers.any() or self.deaf.any())
            self._meet(self.strangers if live is None else self.strangers & live, mine, theirs)
        self._is_plain = self._is_settled and live is None and self._K is None
        self.due = self.turn_at if self._is_settled else 0
        return has_changed

    def _meet(self, met: Array, mine: Array, theirs: Array) -> None:
        """An edge's target begins midway between the first states that it carries."""
        self.u, self.strangers = np.where(met, (mine + theirs) / 2, self.u), self.strangers & ~met
        self._begin(met)

    def _begin(self, edges: Array) -> None:
        self.sigma.begin_window(edges, self.y, self.u)
        if self.guard:
            self.guard.begin(edges, self.y, self.u)

    def _look(self, guard: Safeguard) -> bool:
        was_resting = guard.resting
        worse = guard.look(self.y, self.u, self.sigma, age=self.turns * self.sigma.stride)
        if not (worse | (guard.resting != was_resting)).any():
            return False
        self.y, self.u = np.where(worse, guard.calmest, (self.y, self.u))
        self.apart, self.deaf = np.where(worse, 0.0, self.apart), self.deaf | worse
        self.sigma.begin_window(worse, self.y, self.u)
        self.sigma.hold(guard.resting, reset=worse)
        self.fell_back_at, self._is_settled = min(self.fell_back_at, self.turn_at), False
        return True
