"""Stochastic gradient descent with compressed gossip."""

from mpi_agents.core.arrays import Array
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.framework.declaring import Needs, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.stochastic import BOLDNESS, USUAL_BATCH, Stochastic


class ChocoSgd(Stochastic):
    """Koloskova, Stich and Jaggi, "Decentralized Stochastic Optimization and Gossip Algorithms
    with Compressed Communication" (2019). g is the subgradient of a batch, and Q the codec.

        h  = x − α g(x)
        x̂⁺ = x̂ + Q(h − x̂)
        x⁺ = P_Ω(h + γ Σ_j W_ij (x̂⁺_j − x̂⁺_i))

    Only Q(h − x̂) travels. The network keeps the copies x̂ at both ends, beginning at 0.
    """

    name = "choco-sgd"
    needs = Algorithm.needs | Needs.NO_COUPLING

    batch: int = parameter(USUAL_BATCH, "the rows in each gradient", least=1)
    gamma: float | None = parameter(None, "γ; auto follows the codec", above=0, most=1, tune=True)

    h: Array = state()

    def begin(self) -> None:
        self.weights, self.h = self.agent.weights, self.x
        share, variance = self.agent.share, self.agent.variance
        safe = min(share**0.5 / 2, 1 / (1 + variance)) if self.agent.lossy else 1.0
        self.gamma = self.gamma or safe
        self.choose_step(BOLDNESS / self.L)

    def send(self) -> Array:
        self.h = self.x - self.alpha * self.subgradient(self.x)
        return self.h

    def update(self, inbox: Inbox) -> None:
        self.x = self.project(self.h - self.gamma * (self.weights @ inbox.gaps()))
        self.follow_schedule(inbox.step + 1)
