"""How the two ends of an edge cross from one solve to the next, in the same round.

Their y, u and σ never travel, so each must change them between the same two pairs of messages.
Where messages are lost, one end may use a pair in a later solve than the other. So an edge goes by
what its messages say of their solves, and not by the solve that its agent is in.
"""

from functools import partial
from math import inf, log2
from statistics import median
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.edges import Edges, Inbox
from mpi_agents.local.forecasts import Horizon, Trend
from mpi_agents.local.penalty import halfway_back
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.network.exchange import Exchange

_FARTHEST = 63  # hops, or powers of 2


class Turn(NamedTuple):
    """What all agents know of a solve."""

    sample: int  # its number
    shift: int
    is_fresh: bool  # the edges begin again
    follows_answer: bool = False  # the last solve has converged, and this one has another problem
    short_budget: int = 0  # its steps, if they are too few to learn σ from
    is_set_up: bool = False  # anew, since the problem has moved so far that σ must be learned anew


class News(NamedTuple):
    """What only one agent knows of a solve. It fits the 15 bits that an MPI tag surely has."""

    drift: int = 0  # the hops for which it is still passed on that some agent's problem drifts
    jumps: int = 0  # how often its own has jumped in scale, modulo 4
    level: int = 0  # the power of 2 by which those jumps have multiplied its costs

    @property
    def code(self) -> int:
        return self.drift + 64 * self.jumps + 256 * (2 * abs(self.level) - (self.level < 0))

    @classmethod
    def of(cls, code: int) -> "News":
        size, is_negative = (code // 256 + 1) // 2, code // 256 % 2
        return cls(code % 64, code // 64 % 4, -size if is_negative else size)

    def after_jump(self, cost: float) -> "News":
        level = min(max(self.level + round(log2(cost)), -_FARTHEST), _FARTHEST)
        return News(self.drift, (self.jumps + 1) % 4, level)


class Crossings:
    """It stands before the method's `update`."""

    def __init__(
        self, method: Algorithm, edges: Edges, exchange: Exchange, horizon: Horizon
    ) -> None:
        agent = method.agent
        degree = len(agent.neighbors)
        self._method = method
        self._edges = edges
        self._exchange = exchange
        self._horizon = horizon
        self._rows = np.eye(degree, dtype=bool)[..., None]
        self._all = np.ones((degree, 1), bool)
        self._trend = Trend(agent.carried, len(method.x))
        self._share = agent.formulation.steady_share(agent.solvers) if self.adapts else None
        # On a slow problem a trend can feed a swing, unless σ rises to damp that.
        self._may_foretell = (
            agent.solvers.penalty == "learned" or agent.solvers.local_step == "gradient"
        )
        self._hops = min(agent.graph.agents, _FARTHEST)
        self._turns: list[Turn] = []  # that some edge may still need
        self._later = [0] * degree  # of the solves in which each edge's last pair was made
        self._earlier = [0] * degree
        self._codes = [[0, 0] for _ in range(degree)]  # of the news in that pair
        self._heard = [0] * degree  # the drift that each neighbour has told of
        self._drifting = np.zeros((degree, 1), bool)
        self._is_drifting = False  # some edge is, and follows its trend
        self._wary: Array | None = None  # the edges that do not, if any
        self._is_behind = False
        self._news = News()
        exchange.listen()

    def begin(self, turn: Turn, is_new: bool) -> bool:
        """`is_new` is said of this agent's problem. Say whether its edges have moved."""
        if turn.shift or turn.is_fresh or not self._exchange.may_lag:  # else no packet need tell
            self._exchange.sample = turn.sample
        self._is_behind = bool(self._later)
        if self._edges.fell_back_at < inf:
            self._edges.fell_back_at = inf
            self._review()
        drift = 0
        if turn.short_budget and self._share:
            drift = self._hops if is_new else max(max(self._heard, default=0) - 1, 0)
        if drift != self._news.drift:
            self._tell(self._news._replace(drift=drift))
        if not self._exchange.may_lag:
            return self._turn_now(turn)
        oldest = min(self._earlier, default=turn.sample)
        self._turns = [each for each in self._turns if each.sample > oldest]
        if turn.shift or turn.is_fresh:
            self._turns.append(turn)
            self._edges.in_present = self._in_present
        return bool(turn.shift)

    @property
    def knows_of_drift(self) -> bool:
        return self._news.drift > 0

    @property
    def adapts(self) -> bool:
        return self._edges.safeguard is not None

    def jumped(self, cost: float) -> None:
        """This agent's x has, or its costs by this factor. Call it before the solve's steps."""
        self._tell(self._news.after_jump(cost))

    def update(self, inbox: Inbox) -> None:
        self._method.update(self._crossed(inbox) if self._is_behind else inbox)

    def _tell(self, news: News) -> None:
        self._news = news
        self._exchange.tell(news.code)

    def _turn_now(self, turn: Turn) -> bool:
        """Both ends of every edge have used the same pairs."""
        edges = self._edges
        moved = self._horizon.moved_by(turn.shift) if turn.shift else None
        move = None
        if turn.follows_answer:
            move = self._trend.after_answer(edges.y, edges.u, moved)
        elif self._is_drifting and turn.short_budget:
            if self._wary is not None:
                self._trend.forget(self._wary)
            move = self._trend.after_budget(edges.y, edges.u, moved, turn.short_budget, turn.sample)
        else:
            self._trend.forget(self._all)
        if moved:
            edges.move(self._all, moved)
        if move is not None:
            edges.go_ahead(move)
        self._take(turn, self._all)
        return bool(moved) or move is not None

    def _crossed(self, inbox: Inbox) -> Inbox:
        for k in range(len(self._later)):
            if inbox.live is None or inbox.live[k]:
                samples, codes = self._exchange.told_on(k)
                if self._turns:
                    inbox = self._catch_up(k, samples, inbox)
                if codes != self._codes[k]:
                    inbox = self._hear(k, codes, inbox)
                self._earlier[k], self._later[k] = sorted(samples)
        if min(self._earlier) == self._exchange.sample:
            self._is_behind = self._exchange.may_lag  # its news can come at any step
            self._edges.in_present = None
        return inbox

    def _catch_up(self, k: int, samples: list[int], inbox: Inbox) -> Inbox:
        """Bring the edge, and the older of its two messages, to the solve of the newer."""
        later = max(samples)
        if shift := self._shift_between(self._later[k], later):
            self._edges.move(self._rows[k], self._horizon.moved_by(shift))
        for turn in (turn for turn in self._turns if self._later[k] < turn.sample <= later):
            self._take(turn, self._rows[k])
        if shift := self._shift_between(min(samples), later):
            inbox = _copy(inbox)
            older = (inbox.mine if samples[0] < later else inbox.theirs)[k]
            vectors = older.reshape(-1, self._edges.y.shape[1])
            vectors[...] = self._horizon.moved_by(shift)(vectors)
        return inbox

    def _hear(self, k: int, codes: list[int], inbox: Inbox) -> Inbox:
        edges = self._edges
        row = self._rows[k]
        old, new = ([*map(News.of, each)] for each in (self._codes[k], codes))
        self._codes[k] = codes
        self._heard[k] = new[1].drift
        drifts = any(news.drift for news in new)
        if drifts != self._drifting[k] and self._share:
            self._drifting[k] = drifts
            edges.sigma.release(row, self._share if drifts else 1 / self._share, ~row)
        elif [news[1:] for news in new] == [news[1:] for news in old]:
            return inbox
        # One vast or faint agent changes little of what its edges must carry.
        before, after = (median([0, mine.level, theirs.level]) for mine, theirs in (old, new))
        self._begin_again(row, 2.0 ** (after - before))
        self._trend.forget(row)
        self._method.restored()
        if after != before:  # these messages answer the old σ
            inbox = _copy(inbox)
            inbox.mine[k] = inbox.theirs[k] = np.resize(edges.u[k], inbox.mine.shape[1])
        return inbox

    def _take(self, turn: Turn, rows: Array) -> None:
        if turn.is_set_up and self.adapts:
            self._edges.sigma.hold(rows, reset=rows)
        if turn.is_fresh and self.adapts:
            self._edges.sigma.temper(rows, halfway_back)
            self._begin_again(rows)
            self._method.restored()

    def _begin_again(self, rows: Array, cost: float = 1.0) -> None:
        self._edges.begin_again(rows, cost, floored=self._drifting)
        self._review()

    def _review(self) -> None:
        """The trend is followed on edges that drift, unless their safeguard has had to act."""
        safeguard = self._edges.safeguard
        trusted = self._drifting & ~safeguard.resting if safeguard else self._drifting
        self._is_drifting = self._may_foretell and bool(trusted.any())
        self._wary = None if trusted.all() else ~trusted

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
