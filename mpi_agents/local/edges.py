"""What an agent has on its edges: the latest messages, and its dual and consensus variables.

This trusts no rule. It sees only y and u, so both ends of an edge decide alike.
"""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful, keys
from mpi_agents.local.constants import ABSENT, FORGET, FORGET_FROM, IDLE, RANGE, REST, WORSE
from mpi_agents.local.penalty import PenaltyParameter

Move = Callable[[Array], Array]  # of x, or of each row, some places along the horizon


class Inbox:
    """The messages of one step. Each array has a row for each neighbour.

    The arrays are overwritten in the next step, so copy what you want to keep.

    Attributes
    ----------
    theirs, mine : ndarray
        The last message from each neighbour; and the last one to it, as that neighbour decoded it.
    live : ndarray or None
        A column of booleans, false where nothing arrived in this step. It is None on a network
        where every message arrives.
    sent : ndarray or None
        Likewise, false where nothing was sent. It is None unless the graph is directed.
    lengths : ndarray
        The length of each neighbour's message. A message shorter than its row is followed by zeros.
    step : int
        The number of this step. It counts from 0, also while the agent sleeps.
    """

    __slots__ = ("lengths", "live", "mine", "mine_is_x", "sent", "step", "theirs")

    def __init__(self, mine: Array, theirs: Array, live: Array | None = None) -> None:
        self.mine = mine
        self.theirs = theirs
        self.live = live
        self.sent: Array | None = None
        self.lengths = np.full(len(theirs), theirs.shape[1])
        self.mine_is_x = True  # false with a codec, or if the method chooses what it sends
        self.step = 0

    def gaps(self) -> Array:
        """Give mine − theirs, with zeros where nothing arrived."""
        gaps: Array = self.mine - self.theirs
        return gaps if self.live is None else gaps * self.live

    def where_live(self, new: Any, old: Any) -> Any:
        """Choose a row for each neighbour.

        Parameters
        ----------
        new, old : array_like
            The rows to take where a message arrived in this step, and where none did.
        """
        return new if self.live is None else np.where(self.live, new, old)


class Safeguard(Stateful):
    """Ends an edge's adaptation when it has done harm, or has gone on for long enough.

    An edge's residual is the lesser of how far y and u have moved since the last check. A long way
    to the answer moves only u, and a near tie only y; a blow-up moves both. Once the residual is
    WORSE times the first, the edge falls back to its best iterate and to its first σ, which then
    rests. Each return raises the limit, so they come to an end.
    """

    saved = keys(
        last="last", best="best", least="least", limit="limit", idle="idle", resting="resting"
    )

    def __init__(self, degree: int, first: Array, lengths: Array, wait: float) -> None:
        """`first` is the diagonal of the first σ, and 0 in what an edge does not carry.

        Moves are measured by it, and have no units. The first check is after `wait` rounds, once
        every agent's first move has reached the edge.
        """
        self.wait = wait
        self._units = np.sqrt(first)
        self._dual_units = np.where(first > 0, self._units, np.inf)
        self._expected = (self._units * lengths).max(axis=-1, keepdims=True)
        self.last, self.best = np.zeros((2, 2, degree, first.shape[-1]))  # y and u
        self.least = np.full((degree, 1), np.inf)
        self.limit = np.zeros((degree, 1))
        self.idle = np.zeros((degree, 1), int)
        self.resting = np.zeros((degree, 1), bool)

    def begin(self, edges: Array, y: Array, u: Array) -> None:
        self.last, self.best = (np.where(edges, (y, u), old) for old in (self.last, self.best))

    def begin_again(self, edges: Array, age: Array) -> None:
        """What it has seen of these edges was of another problem."""
        self.least = np.where(edges, np.inf, self.least)
        self.limit = np.where(edges, 0.0, self.limit)
        self.idle = np.where(edges, age, self.idle)
        self.resting = self.resting & ~edges

    def admits(self, *offsets: Array) -> Array:
        """Whether states that are this far from u are fit for an edge that has gone back.

        An agent's other edges are checked at other times. Until they too fall back, its state would
        leave huge dual variables that cancel around a cycle, and drown the answer in rounding.
        """
        farthest = (np.abs(offsets) * self._units).max(axis=(0, 2))[:, None]
        return np.asarray(farthest <= self.limit)

    def check(
        self,
        edges: Array,
        y: Array,
        u: Array,
        sigma: PenaltyParameter,
        age: Array,
        suspended: Array,
    ) -> Array:
        """Say which of these edges must go back to `best`. `age` is each one's rounds."""
        dy = y - self.last[0]
        du = u - self.last[1]
        dual_move = (np.abs(dy) + np.abs(sigma.times(1.0) * du)) / self._dual_units
        primal_move = np.abs(du) * self._units
        residual = np.minimum(dual_move, primal_move).max(axis=1, keepdims=True)
        motion = (dual_move + primal_move).max(axis=1, keepdims=True)

        is_first = edges & (self.limit == 0) & (residual > 0) & (residual < np.inf)
        self.limit = np.where(is_first, WORSE * np.maximum(residual, self._expected), self.limit)
        is_worse = edges & (~(residual <= self.limit) | suspended)
        is_best = edges & (motion < self.least) & (motion > 0) & ~is_worse
        self.least = np.where(is_best, motion, self.least)
        self.best = np.where(is_best, (y, u), self.best)
        self.last = np.where(is_worse, self.best, np.where(edges, (y, u), self.last))
        self.limit = np.where(is_worse, 2 * np.maximum(self.limit, self._expected), self.limit)
        # Asynchronously, fast edges can idle for any number of rounds while a slow agent works.
        size = (np.abs(y) + np.abs(sigma.times(1.0) * u)) / self._dual_units
        size += np.abs(u) * self._units
        is_idle = edges & (motion <= IDLE * size.max(axis=1, keepdims=True))
        self.idle = self.idle + is_idle * sigma.stride * sigma.turns_per_check
        self.resting = self.resting | is_worse | (edges & (age - self.idle >= REST))
        return np.asarray(is_worse)


class Edges(Stateful):
    """A row for each edge: its dual variable y, its consensus variable u and its penalty σ.

    Where the bound K on y binds, the two ends' consensus variables are u ± `apart`. Each edge keeps
    time by its own rounds, the pairs of states that it has carried, on which its ends agree.
    """

    saved = keys(
        y="y",
        u="u",
        apart="apart",
        suspended="suspended",
        sigma="sigma",
        safeguard="safeguard",
        rounds="rounds",
        due="due",
        fell_back_at="fell_back_at",
    )
    alone = RANGE**0.5  # with no edges, only rounding calls for a proximal weight: M over this
    forgets = True  # not where the curvature of data sets σ, as that stays true
    in_present: Move | None = None  # of the rows, while some edges have yet to make a shift
    present: Array | None = None  # on a graph that has left some edges for good, the others

    def __init__(
        self,
        x: Array,
        degree: int,
        sigma: PenaltyParameter,
        safeguard: Safeguard | None,
        K: float | None,
        gamma: float,
    ) -> None:
        """With no `safeguard`, σ is fixed. `gamma` is the relaxation."""
        self.sigma = sigma
        self.safeguard = safeguard
        self._K = K
        self._first_check = ceil(safeguard.wait / sigma.stride) if safeguard else 0  # a turn
        self._gamma = gamma
        self.y, self.apart = np.zeros((2, degree, len(x)))
        self.u = x + self.y
        # Whole arrays: at small m, a product that broadcasts costs several that do not.
        self.one_minus_gamma = np.full_like(self.y, 1 - gamma)
        self.half_gamma = np.full_like(self.y, gamma / 2)
        self._sum_over_j = np.ones(degree).dot
        self._all = np.ones((degree, 1), bool)
        self.suspended = ~self._all  # edges that have fallen back, and drop states that are far off
        self.rounds = np.zeros((degree, 1), int)  # before the step `due`
        self.due = 0  # the next step at which `adapt` has work
        self.fell_back_at = np.inf
        self._begin(self._all)
        self.restored()

    def restored(self) -> None:
        self._is_plain = False  # every edge is up, and nothing bounds y
        self._plain_turns = 0  # that come before the next check
        self._scale()

    def advance(self, y: Array, u: Array, x: Array, inbox: Inbox) -> Array:
        """Keep the new y and u, and give the gradient at x of Σ_j [ yᵀz + ‖z − u‖²_σ ]."""
        if self._is_plain:
            self.y = y
            self.u = u
        else:
            self._accept(y, u, inbox.live)
            y, u = self._own_ends(x)
        x = inbox.mine if inbox.mine_is_x else x  # the first needs no broadcasting
        gradient: Array = self._sum_over_j(y + self._two_sigma * (x - u))
        return gradient

    def gradient(self, x: Array) -> Array:
        """The same gradient, with y and u as they are."""
        y, u = self._own_ends(x)
        return np.asarray(self._sum_over_j(y + self._two_sigma * (x - u)))

    def move(self, edges: Array, moved: Move) -> None:
        """Change y, u and `apart`, which `moved` gets as one array, in a way that σ ignores."""
        before = np.array([self.y, self.u, self.apart])
        self.y, self.u, self.apart = after = np.where(edges, moved(before), before)
        self._displace(after - before)

    def go_ahead(self, moves: Array) -> None:
        """Add these to y and u. Unlike a `move`, the safeguard sees it."""
        self.y = self.y + moves[0]
        self.u = self.u + moves[1]

    def begin_again(self, edges: Array, cost: float, floored: Array) -> None:
        """These edges have a new problem, whose costs are about `cost` times the last one's.

        On those that are `floored`, σ is not to fall below its first value.
        """
        if not self.safeguard:
            return
        self.sigma.release(edges, self._follow_cost(edges, cost), floored)
        stride = self.sigma.stride
        self.safeguard.begin_again(edges, -(-self.rounds // stride) * stride)  # the next turn's
        self.suspended = self.suspended & ~edges
        self._begin(edges)
        self._scale()

    def _follow_cost(self, edges: Array, cost: float) -> float:
        """Give the factor for σ."""
        self.y = np.where(edges, cost * self.y, self.y)
        return cost

    def _displace(self, changes: Array) -> None:
        if self.safeguard:
            self.sigma.displace(*changes[:2])
            self.safeguard.last = self.safeguard.last + changes[:2]
            self.safeguard.best = self.safeguard.best + changes[:2]

    def _own_ends(self, x: Array) -> tuple[Array, Array]:
        """y, and this end's own u. The y of an edge that has left still cancel between its ends."""
        y = self.y
        u = self.u if self._K is None else self.u + self.apart
        if self.in_present:
            y, u = map(self.in_present, (y, u))
        return y, u if self.present is None else np.where(self.present, u, x)

    def proximal_weight(self) -> Any:
        """2 Σ σ. An edge that has left counts a little, so that some weight remains."""
        shares = None if self.present is None else np.maximum(self.present.ravel(), ABSENT)
        return self.sigma.total(2.0, shares)

    def adapt(self, inbox: Inbox) -> bool:
        """Adapt σ, and meet new neighbours. Say whether σ may have changed."""
        if self._plain_turns:
            self._plain_turns -= 1
            self.rounds = self.rounds + self.sigma.stride
            self.due += self.sigma.stride
            has_changed = self.sigma.adapt(self._all, self.y, self.u)
        else:
            has_changed = self._take_stock(inbox)
        if has_changed:
            self._scale()
        return has_changed

    def _take_stock(self, inbox: Inbox) -> bool:
        """Give their turn to the edges whose own rounds call for one, and plan the next."""
        live = self._all if inbox.live is None else inbox.live
        stride = self.sigma.stride
        if self.safeguard and self.suspended.any():
            is_near = self.safeguard.admits(inbox.mine - self.u, inbox.theirs - self.u)
            self.suspended = self.suspended & ~(live & is_near)
        turning = live & (self.rounds % stride == 0)
        has_changed = bool(turning.any()) and self._turn(turning, inbox)
        self._is_plain = inbox.live is None and self._K is None and not self.suspended.any()
        skipped = 1
        if self._is_plain:
            turns, since = divmod(int(self.rounds.max(initial=0)), stride)
            skipped = stride - since
            if self.safeguard:
                self._plain_turns = (self._first_check - turns - 1) % self.sigma.turns_per_check
        self.rounds = self.rounds + skipped * live
        self.due = inbox.step + skipped
        return has_changed

    def are_held_apart(self, x: Array, slack: Array, at_rest: Array | None) -> bool:
        """Whether every gap above `slack` is one that K is too low to close.

        With `at_rest`, every edge must also have caught up with x to within that.
        """
        gap = 2 * self.apart
        is_bound = self.y * np.sign(gap) >= (self._K or np.inf) * (1 - 1e-9)
        has_caught_up = at_rest is None or (
            self.rounds.all() and (np.abs(x - self.u - self.apart) <= at_rest).all()
        )
        return bool(has_caught_up and (is_bound | (np.abs(gap) <= slack)).all())

    def _scale(self) -> None:
        self.gamma_sigma = self.sigma.times(self._gamma)
        self._two_sigma = self.sigma.times(2.0)

    def _accept(self, y: Array, u: Array, live: Array | None) -> None:
        """Keep y and u, within K and on edges that are up."""
        heard = ~self.suspended if live is None else live & ~self.suspended
        if self._K is not None:
            wanted = y + self.sigma.times(2 - 2 * self._gamma) * self.apart
            y, cut = self.sigma.clipped(wanted, self._K)
            self.apart = np.where(heard, cut / 2, self.apart)
        self.y = np.where(heard, y, self.y)
        self.u = np.where(heard, u, self.u)

    def _turn(self, edges: Array, inbox: Inbox) -> bool:
        turns = self.rounds // self.sigma.stride
        new = edges & (turns == 0)
        if new.any():  # u begins midway between the first states
            self.u = np.where(new, (inbox.mine + inbox.theirs) / 2, self.u)
            self._begin(new)
        if not self.safeguard:
            return False
        since = turns - self._first_check
        checked = edges & (since >= 0) & (since % self.sigma.turns_per_check == 0)
        has_changed = False
        if checked.any():
            has_changed = self._check(checked, self.safeguard, inbox.step)
            has_changed |= self._forget(checked)
        return self.sigma.adapt(edges, self.y, self.u) or has_changed

    def _forget(self, edges: Array) -> bool:
        """Now and then σ goes back a part of the way to its start.

        What it learned at other kinks stays where nothing moves, and traps slow swings between
        edges. The intervals grow, so that σ can still go as far as a near tie needs.
        """
        last_check = self.rounds - self.sigma.stride * self.sigma.turns_per_check
        now, then = np.sqrt(np.maximum([self.rounds, last_check], 0) / FORGET).astype(int)
        due = edges & (now > then) & (now >= FORGET_FROM)
        if not (self.forgets and due.any()):
            return False
        self.sigma.forget(due)
        return True

    def _begin(self, edges: Array) -> None:
        self.sigma.begin_window(edges, self.y, self.u)
        if self.safeguard:
            self.safeguard.begin(edges, self.y, self.u)

    def _check(self, edges: Array, safeguard: Safeguard, step: int) -> bool:
        was_resting = safeguard.resting
        worse = safeguard.check(edges, self.y, self.u, self.sigma, self.rounds, self.suspended)
        if not (worse | (safeguard.resting != was_resting)).any():
            return False
        self.y, self.u = np.where(worse, safeguard.best, (self.y, self.u))
        self.apart = np.where(worse, 0.0, self.apart)
        self.suspended = self.suspended | worse
        self.sigma.begin_window(worse, self.y, self.u)
        self.sigma.hold(safeguard.resting, reset=worse)
        self.fell_back_at = min(self.fell_back_at, step)
        return True
