"""The paper's rule, to the letter."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.methods.algorithm import Algorithm

_TOTAL_SHRINK = 1e-3  # the last automatic step over the first


class Euler(Algorithm):
    """Forward Euler on the flow of Li, Zeng, Liang and Hong.

        v   = −g_i − K Σ_j sign(x_i − x_j),   g_i ∈ ∂f_i(x_i)
        x_i ← P_Ωi(x_i + α P_T(v)),           T the tangent cone of Ω_i at x_i

    It chatters at a level near αK, so the automatic step shrinks geometrically.
    """

    name = "euler"
    needs = Algorithm.needs | Needs.NO_COUPLING
    default_steps = 4000
    takes_penalty = True

    alpha: float = state()

    def begin(self) -> None:
        agent = self.agent
        scaling = self.agent.scaling
        graph = self.agent.graph
        # At worst, one agent's edges carry the pull of all the others.
        fewest_edges = max(min(map(len, graph.neighbors)), 1)
        self.K = agent.penalty or 1.5 * graph.agents * scaling.force / (fewest_edges * agent.uptime)
        self.first_alpha = self.step_size or self.step_scale * scaling.safe_step(2 * self.K)
        self.alpha = self.first_alpha
        self.shrink = 1.0 if self.step_size else _TOTAL_SHRINK ** (1 / max(agent.steps, 1000))

    def update(self, inbox: Inbox) -> None:
        x = self.x
        omega = self.agent.problem.constraint
        self.alpha = self.first_alpha * self.shrink**inbox.step
        v = -self.subgradient(x) - self.K * np.add.reduce(np.sign(inbox.gaps()))
        self.x = self.project(x + self.alpha * omega.project_tangent(x, v))

    def settings(self) -> dict[str, float | None]:
        return {"step_size": self.first_alpha, "last_step_size": self.alpha, "penalty": self.K}

    def flow_time(self, steps: Array) -> Array:
        if self.shrink == 1:
            return self.first_alpha * steps
        return np.asarray(self.first_alpha * (1 - self.shrink**steps) / (1 - self.shrink))
