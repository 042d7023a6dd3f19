"""What `sliding` keeps on an agent's edges, and the upkeep between its steps."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.local.weights.base import EdgeWeights
from mpi_agents.local.weights.safeguard import Safeguard


class Edges(Stateful):
    """A row for each edge: its multiplier y, its target u and its weight σ.

    Where the penalty K binds, the ends' targets are u ± `apart`. Each edge keeps time by its own
    rounds, the pairs of states that it has carried, on which its two ends always agree.
    """

    saved = (
        "y",
        "u",
        "apart",
        "deaf",
        "sigma",
        "guard",
        "rounds",
        "due",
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
        self._all = np.ones((degree, 1), bool)
        self.deaf = ~self._all  # edges that have gone back, and so drop their next message
        self.rounds = np.zeros((degree, 1), int)  # before the step `due`
        self.due, self.fell_back_at = 0, np.inf  # the step at which `tend` has work
        self._begin(self._all)
        self.restored()

    def restored(self) -> None:
        self._is_plain = False

    def take(self, y: Array, u: Array, live: Array | None) -> tuple[Array, Array]:
        """Keep the new y and u, within K and on edges that are up. Give y and the own target."""
        if self._is_plain:
            self.y, self.u = y, u
            return y, u
        apart, live = self.apart, self._all if live is None else live
        if self._K is not None:
            y, cut = self.sigma.clipped(y + self.sigma.times(2 - 2 * self._gamma) * apart, self._K)
            apart = cut / 2
        heard, self.deaf = live & ~self.deaf, self.deaf & ~live
        self.y, self.u, self.apart = np.where(heard, (y, u, apart), (self.y, self.u, self.apart))
        return self.y, self.u + self.apart

    def tend(self, step: int, mine: Array, theirs: Array, live: Array | None) -> bool:
        """Adapt σ, and meet new neighbours. Say whether σ may have changed."""
        heard, rounds = self._all if live is None else live, self.rounds
        if (met := heard & (rounds == 0)).any():  # a target begins midway between the first states
            self.u = np.where(met, (mine + theirs) / 2, self.u)
            self._begin(met)
        has_changed, stride = False, self.sigma.stride
        if self.guard and (turning := heard & (rounds % stride == 0)).any():
            if (looking := turning & (rounds // stride % self.sigma.turns_a_look == 1)).any():
                has_changed = self._look(looking, self.guard, step)
            has_changed |= self.sigma.adapt(turning, self.y, self.u)
        self._is_plain = live is None and self._K is None and not self.deaf.any()
        skipped = stride - int(rounds.max(initial=0)) % stride if self._is_plain else 1
        self.rounds, self.due = rounds + skipped * heard, step + skipped
        return has_changed

    def _begin(self, edges: Array) -> None:
        self.sigma.begin_window(edges, self.y, self.u)
        if self.guard:
            self.guard.begin(edges, self.y, self.u)

    def _look(self, edges: Array, guard: Safeguard, step: int) -> bool:
        was_resting = guard.resting
        worse = guard.look(edges, self.y, self.u, self.sigma, age=self.rounds)
        if not (worse | (guard.resting != was_resting)).any():
            return False
        self.y, self.u = np.where(worse, guard.calmest, (self.y, self.u))
        self.apart, self.deaf = np.where(worse, 0.0, self.apart), self.deaf | worse
        self.sigma.begin_window(worse, self.y, self.u)
        self.sigma.hold(guard.resting, reset=worse)
        self.fell_back_at = min(self.fell_back_at, step)
        return True
