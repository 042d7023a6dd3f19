"""What `sliding` keeps on an agent's edges, and the upkeep between its steps."""

import numpy as np
from numpy import add, multiply, subtract

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.framework.inbox import Inbox
from mpi_agents.local.weights.diagonal import EdgeWeights


class Edges(Stateful):
    """A row for each edge: its multiplier y, its ends' targets u_i and u_j, and its weight σ."""

    saved = ("y", "u_i", "u_j", "sigma", "strangers")

    def __init__(self, x: Array, sigma: EdgeWeights, gamma: float, is_clipped: bool) -> None:
        self.sigma, self.y = sigma, np.zeros_like(sigma.marks[0])
        self.u_i = self.u_j = x + self.y
        self.strangers = np.ones((len(self.y), 1), bool)  # edges that have carried no message
        self._gamma, self._may_be_plain = gamma, sigma.axes == 1 and not is_clipped
        self.restored()

    def restored(self) -> None:
        self.plain: PlainEdges | None = None
        self.due = 0  # the step at which `tend` has work

    def keep(self, inbox: Inbox, y: Array, u_i: Array, u_j: Array) -> None:
        """Take the new values on the edges that are up."""
        self.y, self.u_i, self.u_j = inbox.where_live((y, u_i, u_j), (self.y, self.u_i, self.u_j))

    def tend(self, inbox: Inbox) -> bool:
        """Meet new neighbours and adapt σ. Say whether σ has changed."""
        if not self.plain:
            self._meet(inbox)
        plain, is_due = self.plain, inbox.step >= self.sigma.due
        if is_due:
            now = plain.state if plain else np.array([self.y, (self.u_i + self.u_j) / 2])
            self.sigma.adapt(inbox.step, now)
        if plain:
            plain.tune(self.sigma.sigma)
        self.due = 0 if not plain and self.strangers.any() else self.sigma.due
        return is_due

    def _meet(self, inbox: Inbox) -> None:
        """An edge's targets begin midway between the first states that it carries."""
        met = inbox.where_live(self.strangers, False)
        middle, self.strangers = (inbox.mine + inbox.theirs) / 2, self.strangers & ~met
        self.u_i, self.u_j = np.where(met, middle, (self.u_i, self.u_j))
        self.sigma.marks[...] = np.where(met, (self.y, middle), self.sigma.marks)
        if self._may_be_plain and inbox.live is None:
            self.plain = plain = PlainEdges(self.y, self.u_i, self._gamma)
            self.y, self.u_i, self.u_j = plain.y, plain.u, plain.u


class PlainEdges:
    """The edges' lines of a step, in place, where all links are up, σ is diagonal and K infinite.

    At small m a step costs what its NumPy calls cost, and at large m what its temporaries cost.
    This needs less than half of either. Both targets are then one array u, and the lines become

        y ← y + γσ (x_i − x_j),   u ← (1 − γ) u + γ (x_i + x_j)/2,   force = Σ_j y + 2σ (x_i − u)
    """

    def __init__(self, y: Array, u: Array, gamma: float) -> None:
        degree, m = y.shape
        self._rows, self._factors = np.ones((2, 4, degree, m))
        self._gaps, self._sums, self.y, self.u = self._rows
        self._changes, self.state = self._rows[:2], self._rows[2:]
        self.y[...], self.u[...] = y, u
        self._factors[1], self._factors[3] = gamma / 2, 1 - gamma
        self._gamma, self._gains = np.asarray(gamma), self._factors[0]
        self._springs = np.zeros((degree, m))
        self._forces, self._ones = self._rows[1:3].reshape(2 * degree, m), np.ones(2 * degree)

    def tune(self, sigma: Array) -> None:
        multiply(sigma, self._gamma, self._gains)
        add(sigma, sigma, self._springs)

    def force(self, x: Array, inbox: Inbox) -> Array:
        rows, sums, state, mine = self._rows, self._sums, self.state, inbox.mine
        subtract(mine, inbox.theirs, self._gaps)
        add(mine, inbox.theirs, sums)
        multiply(rows, self._factors, rows)
        add(state, self._changes, state)
        subtract(mine if inbox.mine_is_x else x, self.u, sums)  # broadcasting x costs more
        multiply(sums, self._springs, sums)
        force: Array = self._ones.dot(self._forces)
        return force
