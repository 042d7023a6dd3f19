"""An agent's own samples of a run, thinned so that they fit a fixed array."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful

CAPACITY = 1024
KEPT_COORDINATES = 256  # a run folder has these of each agent, and the extremes of the rest
_MOST_KEPT = 1 << 21  # numbers in the whole states of one agent: 16 MiB
_FEWEST = 64  # rows of the store: one for each doubling of any step count
COUNTS = ("messages", "bytes", "lost", "gradients", "proxes", "data_passes")
TIMELINE = ("steps", "computing", "waiting", "stalled")  # the agent's own, so far
COLUMNS = ("step", "seconds", "objective", *COUNTS, *TIMELINE)  # then the state
TICK = 1e-3  # seconds. A free run is sampled by the clock, and its "step" counts these


class History(Stateful):
    """Samples are evenly spaced within each doubling of the step count."""

    saved = ("rows", "density")

    def __init__(self, dimension: int, is_priced: bool = False, is_scored: bool = False) -> None:
        """After its `shared` part, a row has the agent's Az − b if priced, and then all of x if
        that is long or is to be scored."""
        self.shared = len(COLUMNS) + min(dimension, KEPT_COORDINATES)
        self._excess = dimension * is_priced
        self._whole = dimension * (is_scored or dimension > KEPT_COORDINATES)
        affordable = _MOST_KEPT // dimension
        capacity = min(max(affordable, _FEWEST), CAPACITY)
        self._store = np.zeros((capacity, self.shared + self._excess + self._whole))
        self._count = 0
        self.density = 64 if affordable >= _FEWEST else affordable // 16 + 1  # samples a doubling

    @property
    def rows(self) -> Array:
        return self._store[: self._count]

    @rows.setter
    def rows(self, rows: Array) -> None:
        """A resumed run may have gained test rows, or lost them."""
        width = self._store.shape[1]
        if len(rows) > len(self._store):
            self._store = np.zeros((CAPACITY, width))
        self._store[: len(rows), rows.shape[1] :], self._count = np.nan, len(rows)
        self._store[: len(rows), : rows.shape[1]] = rows[:, :width]

    def parts(self) -> list[Array]:
        """By sample: the shared part, Az − b, and all of x. The last two may have no columns."""
        return np.hsplit(self.rows, [self.shared, self.shared + self._excess])

    def next_due(self, step: int) -> int:
        """The first step after this one that is sampled."""
        return step + self._stride(step) - step % self._stride(step)

    def add(
        self,
        step: int,
        seconds: float,
        objective: float,
        counts: list[float],
        x: Array,
        excess: Array | tuple[()] = (),
    ) -> None:
        if self._count and self._store[self._count - 1, 0] == step:
            return
        while self._count == len(self._store):
            self.density = max(self.density // 2, 1)
            self.rows = self.rows[[k % self._stride(k) == 0 for k in map(int, self.rows[:, 0])]]
        row = [step, seconds, objective, *counts], x[:KEPT_COORDINATES], excess, x[: self._whole]
        self._store[self._count] = np.concatenate(row)
        self._count += 1

    def _stride(self, step: int) -> int:
        return 1 << max((step // self.density).bit_length() - 1, 0)
