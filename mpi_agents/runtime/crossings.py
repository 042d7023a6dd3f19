"""How the two ends of an edge cross from one solve to the next, in the same round.

Their y, u and σ never travel, so each must change them between the same two pairs of messages.
Where messages are lost, one end may use a pair in a later solve than the other. So an edge goes by
the solves in which its messages were made, and not by the solve that its agent is in.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial
from math import fsum
from statistics import median
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.edges import Edges, Inbox, Move
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.network.exchange import Exchange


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


class Trend:
    """Where an edge's y and u will go next, if they have moved alike in the last two solves."""

    def __init__(self, carried: Array) -> None:
        self._carried = carried
        self._past: list[Array] = []  # y and u at the latest answers, as they would now be shifted

    def forget(self) -> None:
        self._past = []

    def add(self, answer: Array, moved: Move) -> None:
        self._past = [*map(moved, [*self._past[-2:], answer * self._carried])]

    def next_move(self) -> Array | None:
        if len(self._past) < 3:
            return None
        moves = np.diff(self._past, axis=0)
        before, last = moves.reshape(2, -1, moves.shape[-1])
        return np.reshape([*map(_repeated, before, last)], moves.shape[1:])


def _repeated(before: Array, last: Array) -> Array:
    """The share of the last move that the one before foretold. Both ends get the same bits."""
    size = max(fsum(before * before), fsum(last * last))
    return last * (max(fsum(before * last), 0.0) / size if size else 0.0)


class Turn(NamedTuple):
    """What every edge does at the start of a solve."""

    sample: int
    shift: int
    is_fresh: bool  # it begins again
    follows_answer: bool  # the last solve has converged, and this one has another problem


class Crossings:
    """It stands before the method's `update`."""

    def __init__(
        self,
        method: Algorithm,
        edges: Edges,
        exchange: Exchange,
        horizon: Horizon,
        listen: Callable[[], None],
    ) -> None:
        """`listen` calls `jumped` for the neighbours' notes that have come."""
        self._method = method
        self._edges = edges
        self._exchange = exchange
        self._horizon = horizon
        self._listen = listen
        degree = len(method.agent.neighbors)
        self._rows = np.eye(degree, dtype=bool)[..., None]
        self._all = np.ones((degree, 1), bool)
        self._trend = Trend(method.agent.carried)
        self._turns: list[Turn] = []  # that some edge may still need
        self._later = [0] * degree  # of the solves in which each edge's last pair was made
        self._earlier = [0] * degree
        # For each edge, by solve: the factors by which this agent's costs, and the other's, jumped.
        self._jumps = [defaultdict[int, list[float]](lambda: [1.0, 1.0]) for _ in range(degree)]
        self._is_behind = False

    def begin(self, turn: Turn) -> None:
        self._exchange.sample = turn.sample
        self._is_behind = bool(self._later)
        if not self._exchange.may_lag:
            self._turn_now(turn)
        elif self._turns or turn.shift or turn.is_fresh:
            oldest = min(self._earlier, default=turn.sample)
            self._turns = [each for each in (*self._turns, turn) if each.sample > oldest]
            self._edges.in_present = self._in_present

    def _turn_now(self, turn: Turn) -> None:
        edges = self._edges
        moved = self._horizon.moved_by(turn.shift)
        if turn.follows_answer:
            self._trend.add(np.array([edges.y, edges.u]), moved)
        else:
            self._trend.forget()
        if turn.shift:
            edges.move(self._all, moved)
        if (move := self._trend.next_move()) is not None:
            edges.move(self._all, lambda state: state + np.append(move, 0 * move[:1], axis=0))
        if turn.is_fresh:
            edges.begin_again(self._all)

    def jumped(self, edge: int, sample: int, cost: float, is_mine: bool) -> None:
        self._jumps[edge][sample][not is_mine] = cost

    def update(self, inbox: Inbox) -> None:
        self._method.update(self._crossed(inbox) if self._is_behind else inbox)

    def _crossed(self, inbox: Inbox) -> Inbox:
        self._listen()
        for k in range(len(self._later)):
            if inbox.live is None or inbox.live[k]:
                samples = self._exchange.samples_on(k)
                if self._turns or self._jumps[k]:
                    inbox = self._cross(k, samples, inbox)
                self._earlier[k], self._later[k] = sorted(samples)
        if min(self._earlier) == self._exchange.sample:
            self._is_behind = False
            self._edges.in_present = None
        return inbox

    def _cross(self, k: int, samples: list[int], inbox: Inbox) -> Inbox:
        """Bring the edge, and the older of its two messages, to the solve of the newer."""
        edges = self._edges
        row = self._rows[k]
        later = max(samples)
        if shift := self._shift_between(self._later[k], later):
            edges.move(row, self._horizon.moved_by(shift))
        if any(turn.is_fresh and self._later[k] < turn.sample <= later for turn in self._turns):
            edges.begin_again(row)
        if shift := self._shift_between(min(samples), later):
            inbox = _copy(inbox)
            older = (inbox.mine if samples[0] < later else inbox.theirs)[k]
            vectors = older.reshape(-1, edges.y.shape[1])
            vectors[...] = self._horizon.moved_by(shift)(vectors)
        # A note came before the messages of its solve, so both ends now have the same notes.
        for sample in sorted(each for each in self._jumps[k] if each <= min(samples)):
            # One vast or faint agent changes little of what its edges must carry.
            cost = median([1.0, *self._jumps[k].pop(sample)])
            edges.begin_again(row, cost)
            self._method.restored()
            if cost != 1:  # these messages answer the old σ
                inbox = _copy(inbox)
                inbox.mine[k] = inbox.theirs[k] = np.resize(edges.u[k], inbox.mine.shape[1])
        return inbox

    def _shift_between(self, first: int, last: int) -> int:
        return sum(turn.shift for turn in self._turns if first < turn.sample <= last)

    def _in_present(self, rows: Array) -> Array:
        lags = map(partial(self._shift_between, last=self._exchange.sample), self._later)
        moved = [self._horizon.moved_by(lag)(row) for row, lag in zip(rows, lags, strict=True)]
        return np.reshape(moved, rows.shape)


def _copy(inbox: Inbox) -> Inbox:
    """A codec goes on from the rows of the exchange's own."""
    copy = Inbox(inbox.mine.copy(), inbox.theirs.copy(), inbox.live)
    copy.lengths = inbox.lengths
    copy.step = inbox.step
    copy.mine_is_x = False
    return copy
