"""Linear convergence with compressed messages."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import ON_A_FIXED_GRAPH, SMOOTH_AND_FREE
from mpi_agents.framework.stochastic import Stochastic


class Lead(Stochastic):
    """Liu, Li, Wang, Tang and Yan, "Linear Convergent Decentralized Optimization with
    Compression" (2021). Q is the codec, and should be unbiased. A step size is η.

        Y  = x − η (g + D)
        Ŷ  = H + Q(Y − H)
        H⁺ = (1 − α) H + α Ŷ
        D⁺ = D + γ/(2η) (I − W) Ŷ
        x⁺ = x − η (g + D⁺)

    Only Q(Y − H) travels. Beside its own H, an agent keeps its row of (I − W) H.
    """

    name = "lead"
    needs = ON_A_FIXED_GRAPH | SMOOTH_AND_FREE
    tracks_copies = False

    memory: float | None = parameter(
        None, "α; ½ unless the codec is very noisy", above=0, most=1, tune=True
    )
    gamma: float | None = parameter(
        None, "γ; 1 unless the codec is very noisy", above=0, below=2, tune=True
    )

    g: Array = state()
    D: Array = state()
    H: Array = state()
    H_gap: Array = state()

    def begin(self) -> None:
        self.weights, calm = self.agent.weights, 1 / (1 + self.agent.variance)
        self.memory, self.gamma = self.memory or min(0.5, calm), self.gamma or min(1.0, 2 * calm**3)
        self.choose_step(1 / self.L)
        self.D, self.H, self.H_gap = np.zeros((3, len(self.x)))
        self.g = self.gradient(self.x)

    def send(self) -> Array:
        return np.asarray(self.x - self.alpha * (self.g + self.D) - self.H)

    def update(self, inbox: Inbox) -> None:
        assert self.memory is not None and self.gamma is not None
        eta, Q_gap = self.alpha, self.weights @ inbox.gaps()
        Q = inbox.mine[0] if len(inbox.mine) else self.send()
        self.D = self.D + self.gamma / (2 * eta) * (self.H_gap + Q_gap)
        self.H, self.H_gap = self.H + self.memory * Q, self.H_gap + self.memory * Q_gap
        self.x = self.x - eta * (self.g + self.D)
        self.g = self.gradient(self.x)
        self.follow_schedule(inbox.step + 1)
