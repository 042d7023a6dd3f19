"""The paper's flow without chatter."""

from collections.abc import Callable

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.stepping import Stepping
from mpi_agents.local.constants import LOSSY_RELAXATION, RANGE, RELAXATION, STALE_RELAXATION
from mpi_agents.local.edges import AveragingEdges, Edges, Safeguard
from mpi_agents.local.penalty import DiagonalPenalty, PenaltyParameter, edge_weights
from mpi_agents.local.steps.choice import Smooth


class Sliding(Stepping):
    """Relaxed ADMM on the penalised problem. The edge's multiplier y stands for K Sgn(x_i − x_j).

        y   ← y + γσ (x_i − x_j)
        u   ← (1 − γ) u + γ (x_i + x_j)/2
        x_i ← argmin over z in Ω_i of f_i(z) + Σ_j [ yᵀz + ‖z − u‖²_σ ]

    Both ends compute y_ij = −y_ji, so it never travels. `Edges.take` keeps y within a finite K,
    and leaves an edge that is down as it was. On lossy links and in a free run, the network gives
    both ends the same pairs x_i, x_j; until one is whole, the edge counts as down.
    """

    name = "sliding"
    needs = Needs.TWO_WAY | Needs.PAIRS
    takes_penalty = is_safeguarded = True

    relaxation: float | None = parameter(None, "γ; 1 is plain ADMM", above=0, below=2, tune=True)

    edges: Edges = state()

    def update(self, inbox: Inbox) -> None:
        edges = self.edges
        x_i = inbox.mine
        x_j = inbox.theirs
        if inbox.step >= edges.due:
            self._tend(inbox)
        gamma_sigma, one_minus_gamma, half_gamma, two_sigma, sum_over_j = self._factors

        y = edges.y + gamma_sigma * (x_i - x_j)
        u = one_minus_gamma * edges.u + half_gamma * (x_i + x_j)
        y, u = edges.take(y, u, inbox.live)
        x = x_i if inbox.mine_is_x else self.x  # the first needs no broadcasting
        force = sum_over_j(y + two_sigma * (x - u))
        self.x = self.local.argmin(self.x, force)

    def begin(self) -> None:
        agent = self.agent
        alpha = self.step_size
        if alpha is None:
            usual = STALE_RELAXATION if agent.is_stale else RELAXATION
            if agent.lossy:
                usual = LOSSY_RELAXATION * agent.fidelity * agent.codec_relaxation
            sigma, guard = self._adaptive_weights()
            self.local = self.local_step(Smooth.EITHER, sigma.axes)
        else:
            usual = 1.0
            degree = max(agent.graph.max_degree, 1)
            sigma = DiagonalPenalty(agent.edge_zeros() + 1 / (4 * alpha * degree))
            guard = None
            self.local = self.local_step(Smooth.BY_GRADIENT)
        gamma = self.relaxation = self.relaxation or usual
        parts = self.x, len(agent.neighbors), sigma, guard, agent.penalty, gamma
        if guard and "priced" in agent.scaling.traits:
            sigma.adapt_to_prices(self._metric.diagonal * agent.scaling.lengths)
            self.edges = AveragingEdges(*parts, slowness=self._slowness())
        else:
            self.edges = Edges(*parts)
        # Whole arrays: at small m, a product that broadcasts costs several that do not.
        self._gammas = gamma, 1 - gamma + agent.edge_zeros(), gamma / 2 + agent.edge_zeros()
        self._sum_over_j = np.ones(len(agent.neighbors)).dot
        self.restored()

    def restored(self) -> None:
        """T = 2 Σ σ gives the argmin above. T = 1/α adds a pull to x, so that a step lasts α."""
        sigma = self.edges.sigma
        gamma, rest, half = self._gammas
        self._factors = sigma.times(gamma), rest, half, sigma.times(2.0), self._sum_over_j
        if self.step_size is not None:
            self.local.tune(1 / self.step_size)
        elif len(self.edges.y):
            self.local.tune(sigma.total(2.0))
        else:  # alone, only rounding calls for a T; prices keep that of Az − b, over T
            softness = RANGE ** (0.25 if isinstance(self.edges, AveragingEdges) else 0.5)
            self.local.tune(self._metric.matrix / softness)

    def _adaptive_weights(self) -> tuple[PenaltyParameter, Safeguard | None]:
        agent = self.agent
        m = len(self.x)
        metric = self._metric
        scale = agent.coupling() / self.step_scale
        signs = np.sign(np.subtract(agent.neighbors, agent.rank))
        expected = agent.scaling.overshoot * agent.scaling.lengths
        guard = Safeguard(len(signs), scale * metric.diagonal + np.zeros(m), expected)
        parts = signs, m, self._slowness(), agent.is_stale, agent.problem.blocks
        return edge_weights(metric, scale, agent.means, *parts), guard

    def _slowness(self) -> float:
        """What stretches σ's window, and the arc of prices that an edge averages.

        Prices swing along the whole graph, with a period that grows like √(degree/λ₂). A diagonal
        σ that sees only part of a swing takes it for progress, and softens without end.
        """
        agent = self.agent
        stretch = 1
        if "priced" in agent.scaling.traits and agent.means.edge_weights != "learned":
            edges_an_agent = len(agent.graph.edges) / agent.graph.agents
            stretch = max(1, round((edges_an_agent / agent.spectrum.low) ** 0.5))
        return stretch / agent.fidelity

    def _tend(self, inbox: Inbox) -> None:
        edges = self.edges
        if edges.tend(inbox.step, inbox.mine, inbox.theirs, inbox.live):
            self.restored()
        if edges.fell_back_at < np.inf:
            self.local.is_careful = True
            if edges.deaf.any():  # x is as far off as what the edge has dropped
                self.x = edges.u[edges.deaf.argmax()]
                inbox.mine_is_x = False
                self.local.forget(self.x)

    def uses_metric(self) -> bool:
        return True

    def edge_metrics(self) -> Callable[[], Array] | None:
        """Prices' σ spread over many digits, and the largest would magnify the others' errors."""
        if not isinstance(self.edges, AveragingEdges):
            return None
        return lambda: self.edges.sigma.times(1.0)

    def means(self) -> dict[str, str]:
        kind = self.edges.sigma.name if self.edges.guard else "fixed"
        return super().means() | {"edge_weights": kind}

    def fell_back_at(self) -> float:
        return self.edges.fell_back_at

    def has_settled(self, slack: Array) -> bool:
        edges = self.edges
        return bool(edges.rounds.all() and (np.abs(self.x - edges.u - edges.apart) <= slack).all())

    def held_apart(self, slack: Array) -> bool:
        y = self.edges.y
        gap = 2 * self.edges.apart
        K = self.agent.penalty or np.inf
        return bool(((y * np.sign(gap) >= K * (1 - 1e-9)) | (np.abs(gap) <= slack)).all())

    def settings(self) -> dict[str, float | None]:
        return {"step_size": self.step_size, "penalty": self.agent.penalty}

    def flow_time(self, steps: Array) -> Array | None:
        return None if self.step_size is None else self.step_size * steps
