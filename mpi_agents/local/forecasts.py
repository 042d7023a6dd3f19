"""Where the next solve should start: further along the horizon, and along the trend."""

from functools import lru_cache

import numpy as np

from mpi_agents.core.arrays import TINY, Array, clip
from mpi_agents.local.edges import Move

# Within a budget, a move is partly the method's own. To repeat it whole could feed a swing.
_MOST_REPEATED = 0.8
_GAIN_A_STEP, _MOST_GAIN = 0.15, 0.6  # of the last move in the mean velocity
_MEMORY = 0.7  # of the sums that say how well the velocity foretells a move
_JUDGE_EVERY = 3  # solves, if their steps damp a swing well; to judge costs as much as two steps


class Horizon:
    """Moves x, or rows like it, along the first axis of each of its parts."""

    def __init__(self, parts: list[Array], m: int) -> None:
        self._parts = parts
        self._m = m
        self.moved_by = lru_cache(maxsize=16)(self._move)

    def _move(self, shift: int) -> Move:
        """The places that come free go on along the line through the last two."""
        source = np.arange(self._m)
        before = np.arange(self._m)
        beyond = np.zeros(self._m)
        for places in self._parts:
            wanted = np.arange(len(places)) + shift
            last = len(places) - 1
            source[places] = places[np.minimum(wanted, last)]
            before[places] = places[max(last - 1, 0)]
            beyond[places.T] = np.maximum(wanted - last, 0)
        return lambda v: v[..., source] + beyond * (v[..., source] - v[..., before])


class Velocity:
    """The mean of some rows' moves, and how far it has foretold each row's next one."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean, self._share = np.zeros((2, *shape))
        self._products = np.zeros((2, 2, *shape[:-1], 1))

    def forget(self, rows: Array) -> None:
        self._mean *= ~rows
        self._share *= ~rows
        self._products *= ~rows

    def judge(self, move: Array, memory: float, most: float) -> None:
        """Hold the mean against a move that is not yet in it."""
        moves = np.array([move, self._mean])
        # A running sum is the same wherever in x the edge's entries stand.
        products = (moves[:, None] * moves).cumsum(axis=-1)[..., -1:]
        self._products = products = products + memory * self._products
        share = products[0, 1] / (np.maximum(products[0, 0], products[1, 1]) + TINY)
        self._share[...] = clip(share, 0.0, most)

    def next_move(self, move: Array, moved: Move | None, gain: float) -> Array:
        mean = self._mean + gain * (move - self._mean)
        self._mean = moved(mean) if moved else mean
        foretold: Array = self._share * self._mean
        return foretold


class Trend:
    """Each edge's y and u go on as they have moved, as far as that has proved right.

    So a steady drift is followed, and noise or a single jump is not. An edge's row depends on its
    own y and u alone, and both its ends get the same bits.
    """

    def __init__(self, carried: Array, m: int) -> None:
        self._carried = carried if carried.shape[1] > 1 else None
        self._last = np.zeros((2, len(carried), m))  # y and u after the solve before
        self._foretold = np.zeros_like(self._last)
        self._velocity, self._correction = (Velocity(self._last.shape) for _ in range(2))
        self._forgotten: Array | None = np.ones((len(carried), 1), bool)

    def forget(self, edges: Array) -> None:
        self._forgotten = edges if self._forgotten is None else edges | self._forgotten

    def after_answer(self, y: Array, u: Array, moved: Move | None) -> Array:
        """The next move of y and u, which have converged, and are about to be `moved`.

        Such moves are the answer's own, so the forecast's last miss has a trend too.
        """
        move = self._last_move(y, u, moved)
        miss = move - self._foretold
        self._velocity.judge(move, memory=0.0, most=1.0)
        self._correction.judge(miss, memory=0.0, most=1.0)
        self._foretold = self._velocity.next_move(move, moved, 1.0)
        return np.asarray(self._foretold + self._correction.next_move(miss, moved, 1.0))

    def after_budget(
        self, y: Array, u: Array, moved: Move | None, steps: int, sample: int
    ) -> Array:
        move = self._last_move(y, u, moved)
        gain = min(_GAIN_A_STEP * steps, _MOST_GAIN)
        if gain < _MOST_GAIN or sample % _JUDGE_EVERY == 0:
            self._velocity.judge(move, _MEMORY, _MOST_REPEATED)
        return self._velocity.next_move(move, moved, gain)

    def _last_move(self, y: Array, u: Array, moved: Move | None) -> Array:
        state = np.array([y, u]) if self._carried is None else self._carried * (y, u)
        move: Array = state - self._last
        self._last = moved(state) if moved else state
        if (edges := self._forgotten) is not None:
            self._forgotten = None
            self._velocity.forget(edges)
            self._correction.forget(edges)
            self._foretold *= ~edges
            move *= ~edges
        return move
