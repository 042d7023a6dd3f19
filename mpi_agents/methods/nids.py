"""NIDS: a proximal gradient method whose step does not depend on the network."""

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import ON_A_FIXED_GRAPH, Rival
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.numerics.curvature import times


class Nids(Rival):
    """Li, Shi and Yan, "A Decentralized Proximal-Gradient Method with Network Independent
    Step-Sizes and Separated Convergence Rates" (2019), with one step α for all agents.

        z¹ = x⁰ − α g(x⁰)
        z⁺ = z − x + V (2x − x_old − α (g(x) − g(x_old))),   V = I − (I − W) / (1 − λ_min(W))
        x⁺ = prox_αr(z⁺)

    The message is the vector that V mixes. The first step sends nothing.
    """

    name = "nids"
    reads_spectrum = True
    needs = ON_A_FIXED_GRAPH

    z: Array = state()
    message: Array = state()
    descended: Array = state()  # x − α g(x)

    def begin(self) -> None:
        spectrum = self.agent.spectrum
        self.weights = self.agent.weights / spectrum.metropolis_high
        # Beyond the second step, disagreement and not the objective is what fades slowest.
        gap = spectrum.metropolis_low / spectrum.metropolis_high
        self.choose_step(min(1.9 / self.L, (gap / (self.mu * self.L)) ** 0.5))
        self.local = self.local_step(Smooth.LEFT_OUT)
        self.local.tune(self.M / self.alpha)
        self.z = self.x
        self.message = self.descended = self.x - self.alpha * self.gradient(self.x)

    def is_silent(self, step: int) -> bool:
        return step == 0

    def send(self) -> Array:
        return self.message

    def update(self, inbox: Inbox) -> None:
        mixed = self.message - self.weights @ inbox.gaps()
        self.z = self.z - self.x + mixed  # in the silent first step, x⁰ − α g(x⁰)
        self.x = self.local.argmin(self.x, times(self.local.T, self.x - self.z))
        descended = self.x - self.alpha * self.gradient(self.x)
        self.message, self.descended = self.x + descended - self.descended, descended
