"""Gradient tracking, also known as DIGing."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.framework.declaring import state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import SMOOTH_AND_FREE
from mpi_agents.framework.stochastic import Stochastic
from mpi_agents.graphs.spectrum import longest_tracking_step


class GradientTracking(Stochastic):
    """Nedić, Olshevsky and Shi, "Achieving Geometric Convergence for Distributed Optimization
    over Time-Varying Graphs" (2017); Qu and Li, "Harnessing Smoothness to Accelerate
    Distributed Optimization" (2018). W holds the Metropolis weights of the edges that work.

        d⁰ = g(x⁰)
        x⁺ = W x − α d
        d⁺ = W d + g(x⁺) − g(x)
    """

    name = "gradient-tracking"
    needs = Algorithm.needs | SMOOTH_AND_FREE
    vectors = 2

    d: Array = state()
    g: Array = state()

    def begin(self) -> None:
        agent = self.agent
        self.weights = agent.weights
        W = np.eye(agent.graph.agents) - agent.graph.laplacian(metropolis=True)
        self.choose_step(self.tracking_step(longest_tracking_step(W, mixes_gradients=False)))
        self.d = self.g = self.gradient(self.x)

    def send(self) -> Array:
        return np.concatenate([self.x, self.d])

    def update(self, inbox: Inbox) -> None:
        Wx, Wd = (self.send() - self.weights @ inbox.gaps()).reshape(2, -1)
        self.x = Wx - self.alpha * self.d
        g = self.gradient(self.x)
        self.d, self.g = Wd + g - self.g, g
        self.follow_schedule(inbox.step + 1)
