"""How old messages were when they were used, from an even sample of each edge's."""

from collections.abc import Iterable, Sequence

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.network.exchanges.plain import swap_rows
from mpi_agents.network.group import Group

_KEPT = 256  # for each edge; and in the end, for each agent


class Moments:
    """When each of a row of numbered things first happened. Every `stride`-th is kept."""

    def __init__(self) -> None:
        self.times: dict[int, float] = {}
        self._stride = 1

    def note(self, number: int, seconds: float) -> None:
        if number >= 0 and number % self._stride == 0:
            self.times.setdefault(number, seconds)
        while len(self.times) > _KEPT:
            self._stride *= 2
            self.times = {n: time for n, time in self.times.items() if n % self._stride == 0}


class Ages:
    def __init__(self, neighbors: Sequence[int]) -> None:
        self._neighbors = neighbors
        self._made, self._used = ([Moments() for _ in neighbors] for _ in range(2))

    def made(self, numbers: Iterable[int], seconds: float) -> None:
        """`numbers` has that of the newest message to each neighbour."""
        for moments, number in zip(self._made, numbers, strict=True):
            moments.note(number, seconds)

    def used(self, numbers: Iterable[int], seconds: float) -> None:
        for moments, number in zip(self._used, numbers, strict=True):
            moments.note(number, seconds)

    def sample(self, group: Group) -> Array:
        """Seconds, in order of size and followed by NaN. Call this on every rank."""
        mine = np.full((len(self._made), _KEPT, 2), -1.0)
        for rows, moments in zip(mine, self._made, strict=True):
            rows[: len(moments.times)] = np.reshape([*moments.times.items()], (-1, 2))
        theirs = swap_rows(group, self._neighbors, mine).tolist()
        ages = sorted(
            max(used.times[number] - made_at, 0.0)
            for rows, used in zip(theirs, self._used, strict=True)
            for number, made_at in rows
            if number in used.times
        )
        ages = ages[:: len(ages) // _KEPT + 1]
        return np.append(ages, np.full(_KEPT - len(ages), np.nan))
