"""The paper's flow without chatter."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.stepping import Stepping
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.local.weights.edges import Edges

_RELAXATION = 1.7  # a third fewer steps than 1; nearer to 2, the edges ring while they adapt
_LOSSY_RELAXATION = 1.4  # over-relaxation also magnifies a codec's error
_ALONE = 1e-4  # T over the metric, for an agent with no edges


class Sliding(Stepping):
    """Relaxed ADMM on the penalised problem. The edge's multiplier y stands for K Sgn(x_i − x_j).

    Each edge also keeps a target for either end, u_i and u_j. One step is

        a, b     = γ x_i + (1 − γ) u_i,  γ x_j + (1 − γ) u_j
        y⁺       = clip(y + σ (a − b), −K, K)
        u_i, u_j ← a − σ⁻¹(y⁺ − y)/2,  b + σ⁻¹(y⁺ − y)/2
        x_i      ← argmin over z in Ω_i of f_i(z) + Σ_j [ y⁺ᵀz + ‖z − u_i‖²_σ ]

    Both ends compute y_ij = −y_ji, so it never travels. An edge that is down is not updated.
    """

    name = "sliding"
    takes_penalty = True

    relaxation: float | None = parameter(None, "γ; 1 is plain ADMM", above=0, below=2)

    edges: Edges = state()

    def update(self, inbox: Inbox) -> None:
        edges = self.edges
        if inbox.step >= edges.due and edges.tend(inbox):
            self.restored()
        if edges.plain:  # the lines below, in place
            force = edges.plain.force(self.x, inbox)
        else:
            x_i, x_j, gamma, sigma = inbox.mine, inbox.theirs, self._gamma, edges.sigma
            a, b = gamma * x_i + (1 - gamma) * edges.u_i, gamma * x_j + (1 - gamma) * edges.u_j
            y, closed = sigma.pull(edges.y, a - b, self.agent.penalty)  # y⁺, and σ⁻¹(y⁺ − y)
            edges.keep(inbox, y, u_i=a - closed / 2, u_j=b + closed / 2)
            force = np.sum(edges.y + 2 * sigma.times(self.x - edges.u_i), axis=0)  # Σ_j's slope
        self.x = self.local.argmin(self.x, force)

    def begin(self) -> None:
        agent, alpha = self.agent, self.step_size
        if alpha is None:
            usual = _LOSSY_RELAXATION * agent.fidelity if agent.lossy else _RELAXATION
            sigma = agent.edge_weights(1 / self.step_scale)
            self.local = self.local_step(Smooth.EITHER, sigma.axes)
        else:
            usual, degree = 1.0, max(agent.graph.max_degree, 1)
            sigma = agent.fixed_weights(1 / (4 * alpha * degree))
            self.local = self.local_step(Smooth.BY_GRADIENT)
        self._gamma = self.relaxation = self.relaxation or usual
        self.edges = Edges(self.x, sigma, self._gamma, is_clipped=agent.penalty is not None)
        self.restored()

    def restored(self) -> None:
        """T = 2 Σ σ gives the argmin above. T = 1/α adds a pull to x, so that a step lasts α."""
        if self.step_size is not None:
            self.local.tune(1 / self.step_size)
        elif len(self.edges.y):
            self.local.tune(self.edges.sigma.total(2.0))
        else:
            self.local.tune(_ALONE * self._metric.matrix)

    def uses_metric(self) -> bool:
        return True

    def means(self) -> dict[str, str]:
        return super().means() | {"edge_weights": self.edges.sigma.name}

    def held_apart(self, slack: Array) -> bool:
        y, gap, K = self.edges.y, self.edges.u_i - self.edges.u_j, self.agent.penalty or np.inf
        return bool(((y * np.sign(gap) >= K * (1 - 1e-9)) | (np.abs(gap) <= slack)).all())

    def settings(self) -> dict[str, float | None]:
        return {"step_size": self.step_size, "penalty": self.agent.penalty}

    def flow_time(self, steps: Array) -> Array | None:
        return None if self.step_size is None else self.step_size * steps
