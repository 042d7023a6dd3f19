"""Decentralised stochastic gradient descent."""

from mpi_agents.core.arrays import Array
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.framework.declaring import Needs, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.stochastic import BOLDNESS, USUAL_BATCH, Stochastic


class Dsgd(Stochastic):
    """Lian, Zhang, Zhang, Hsieh, Zhang and Liu, "Can Decentralized Algorithms Outperform
    Centralized Algorithms?" (2017), in the form that descends before it mixes. g is the
    subgradient of a batch, and W holds the Metropolis weights.

        h  = x − α g(x)
        x⁺ = P_Ω(W h), or between messages P_Ω(h)
    """

    name = "dsgd"
    needs = Algorithm.needs | Needs.NO_COUPLING

    batch: int = parameter(USUAL_BATCH, "the rows in each gradient", least=1)
    local_steps: int = parameter(1, "the steps for each round of messages", least=1)

    h: Array = state()

    def begin(self) -> None:
        self.weights, self.h = self.agent.weights, self.x
        self.choose_step(BOLDNESS / self.L)

    def is_silent(self, step: int) -> bool:
        return (step + 1) % self.local_steps > 0

    def send(self) -> Array:
        self.h = self.x - self.alpha * self.subgradient(self.x)
        return self.h

    def update(self, inbox: Inbox) -> None:
        h = self.send() if self.is_silent(inbox.step) else self.h
        self.x = self.project(h - self.weights @ inbox.gaps())  # no gaps in a silent step
        self.follow_schedule(inbox.step + 1)
