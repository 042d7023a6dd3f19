"""The paper's flow without chatter."""

import numpy as np

from mpi_agents.core.parameters import Needs, Uses, parameter
from mpi_agents.local.constants import LOSSY_RELAXATION
from mpi_agents.local.edges import Edges, Inbox
from mpi_agents.local.solvers import Smooth
from mpi_agents.methods.algorithm import Algorithm, Description


class Sliding(Algorithm):
    """The default: relaxed ADMM on the paper's problem, with a penalty parameter that adapts.

    Each edge has a dual variable y, which stands for K Sgn(x_i − x_j), a consensus variable u and
    a penalty parameter σ::

        y   ← y + γσ (x_i − x_j)
        u   ← (1 − γ) u + γ (x_i + x_j)/2
        x_i ← argmin over z in Ω_i of f_i(z) + Σ_j [ yᵀz + ‖z − u‖²_σ ]

    Both ends of an edge compute y, with opposite signs, so it never travels. If messages are lost
    or late, the edge keeps its y and u until it has the next state of both its ends.

    Parameters
    ----------
    relaxation : float, optional
        γ, between 0 and 2. With 1 this is plain ADMM.
    step_size : float, optional
        Follow the flow in steps of this time α. Then σ is fixed at 1/(4α · largest degree), and the
        third line is one proximal gradient step of length α.

    References
    ----------
    Li, Zeng, Liang and Hong, "Exponentially Convergent Algorithm Design for Constrained Distributed
    Optimization via Non-smooth Approach".
    """

    name = "sliding"
    needs = Needs.TWO_WAY | Needs.PAIRS
    uses = Uses.SCALING | Uses.CURVATURE | Uses.PENALTY
    pulls = False

    relaxation: float | None = parameter(
        None,
        "The relaxation γ. With 1, it is plain ADMM.",
        above=0,
        below=2,
        tune=True,
        published=1.0,
    )

    def update(self, inbox: Inbox) -> None:
        edges = self._adapted_edges(inbox)
        y = edges.y + edges.gamma_sigma * (inbox.mine - inbox.theirs)
        u = edges.one_minus_gamma * edges.u + edges.half_gamma * (inbox.mine + inbox.theirs)
        self.x = self.local.argmin(self.x, edges.advance(y, u, self.x, inbox))

    def begin(self) -> None:
        agent = self.agent
        gamma = self.relaxation = self.relaxation or self._usual_relaxation()
        if self.step_size:
            sigma = 1 / (4 * self.step_size * max(agent.graph.max_degree, 1))
            self.edges = agent.open_edges(self.x, sigma, gamma, adapts=False)
            self.local = agent.local_step(Smooth.BY_GRADIENT, exact=True)
        else:
            sigma = agent.admm_penalty / self.step_scale
            self.edges = agent.open_edges(self.x, sigma, gamma, adapts=True)
            self.local = agent.local_step(Smooth.EITHER, axes=self.edges.sigma.axes)
        self.restored()

    def begin_again(self) -> None:
        """The third line alone, so that the first message already answers the new problem."""
        if not self.step_size:
            self.x = self.local.argmin(self.x, self.edges.gradient(self.x))

    def restored(self) -> None:
        """Set the proximal weight: 2 Σ σ gives the third line, and 1/α a step that lasts α."""
        if self.step_size:
            self.local.set_weight(1 / self.step_size)
        elif self.agent.neighbors:
            self.local.set_weight(self.edges.proximal_weight())
        else:
            self.local.set_weight(self.agent.preconditioner.matrix / self.edges.alone)

    def describe(self) -> Description:
        alpha = self.step_size
        settings = {"step_size": alpha, "penalty": self.agent.penalty}
        return Description(settings, flow_time=(lambda steps: alpha * steps) if alpha else None)

    def _usual_relaxation(self) -> float:
        if self.agent.codec.lossy:
            return LOSSY_RELAXATION * self.agent.fidelity * self.agent.codec.relaxation
        return self.agent.relaxation

    def _adapted_edges(self, inbox: Inbox) -> Edges:
        """Every few rounds, let σ adapt, and follow the safeguard if it has fallen back."""
        edges = self.edges
        if inbox.step < edges.due:
            return edges
        if edges.adapt(inbox):
            self.restored()
        if edges.fell_back_at < np.inf:
            self.local.is_accurate = True
            if edges.suspended.any():  # x is as far off as what the edge has dropped
                self.x = edges.u[edges.suspended.argmax()]
                inbox.mine_is_x = False
                self.local.forget(self.x)
        return edges
