"""Local gradient steps, with a round of communication now and then."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import ON_A_FIXED_GRAPH, SMOOTH_AND_FREE
from mpi_agents.framework.stochastic import Stochastic


class Proxskip(Stochastic):
    """Mishchenko, Malinovsky, Stich and Richtárik, "ProxSkip: Yes! Local Gradient Steps Provably
    Lead to Communication Acceleration! Finally!" (2022), on a graph. All agents share one coin.

        z = x − α g(x) − y
        with chance p:  x⁺ = (I + W) z / 2,   y⁺ = y + p (z − x⁺)
        otherwise:      x⁺ = z, and nothing is sent
    """

    name = "proxskip"
    reads_spectrum = True
    needs = ON_A_FIXED_GRAPH | SMOOTH_AND_FREE

    p: float | None = parameter(
        None, "the chance that a step communicates", above=0, most=1, tune=True
    )

    y: Array = state()
    z: Array = state()

    def begin(self) -> None:
        self.weights = self.agent.weights / 2
        self.choose_step(1 / self.L)
        self.p = self.p or min(1.0, (self.L / self.mu * self.agent.spectrum.metropolis_low) ** -0.5)
        self.y, self.z = np.zeros_like(self.x), self.x - self.alpha * self.gradient(self.x)

    def is_silent(self, step: int) -> bool:
        assert self.p is not None
        return self.agent.coin(step) >= self.p

    def send(self) -> Array:
        return self.z

    def update(self, inbox: Inbox) -> None:
        self.x = self.z - self.weights @ inbox.gaps()  # no gaps in a silent step
        self.y = self.y + self.p * (self.z - self.x)
        self.y *= self.follow_schedule(inbox.step + 1)  # y is in units of α
        self.z = self.x - self.alpha * self.gradient(self.x) - self.y
