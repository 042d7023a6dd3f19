"""Methods for smooth problems without sets: gradient tracking, and Chebyshev acceleration."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.stochastic import Stochastic
from mpi_agents.graphs.spectrum import averaging, longest_tracking_step
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.methods.baseline import ON_A_FIXED_GRAPH, SMOOTH_AND_FREE, Baseline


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
        self.d = Wd + g - self.g
        self.g = g
        self.follow_schedule(inbox.step + 1)


class PushPull(Baseline):
    """The form of Xin and Khan (2018). R averages over an agent and those it hears; C splits
    evenly between an agent and those that hear it.

        y⁰ = g(x⁰)
        x⁺ = R x − α y
        y⁺ = C (y + g(x⁺) − g(x))

    A message holds x and a share of the vector that C splits, so one round serves both lines.
    Pu, Shi, Xu and Nedić, who gave the family its name, mix x − α y and not x alone.
    """

    name = "push-pull"
    needs = SMOOTH_AND_FREE | Needs.FIXED_GRAPH | Needs.DELIVERY
    vectors = 2

    unmixed: Array = state()  # y + g(x⁺) − g(x)
    g: Array = state()

    def begin(self) -> None:
        graph = self.agent.graph
        rank = self.agent.rank
        self.heard = np.array([graph.reaches(j, rank) for j in self.agent.neighbors], dtype=float)
        self.told = np.array([graph.reaches(rank, j) for j in self.agent.neighbors], dtype=float)
        self.shares = 1 + len(graph.listeners(rank))
        R = averaging(graph, graph.speakers)
        C = averaging(graph, graph.listeners).T
        self.choose_step(self.tracking_step(min(longest_tracking_step(W, True) for W in (R, C))))
        self.unmixed = self.g = self.gradient(self.x)

    def send(self) -> Array:
        return np.concatenate([self.x, self.unmixed / self.shares])

    def update(self, inbox: Inbox) -> None:
        x_sum, received = (self.heard @ inbox.theirs).reshape(2, -1)
        y = self.unmixed + received - (self.told @ inbox.mine)[len(self.x) :]
        if inbox.step == 0:
            y = self.g
        self.x = (self.x + x_sum) / (1 + self.heard.sum()) - self.alpha * y
        g = self.gradient(self.x)
        self.unmixed = y + g - self.g
        self.g = g


class Opapc(Baseline):
    """Kovalev, Salim and Richtárik, "Optimal and Practical Algorithms for Smooth and Strongly
    Convex Decentralized Optimization" (2020). A step size is η.

        x_g  = τ x + (1 − τ) x_f,   G = g(x_g) − μ x_g
        y⁺   = y + θ gossip((x − η (G + y)) / (1 + ημ))
        x⁺   = (x − η (G + y⁺)) / (1 + ημ)
        x_f⁺ = x_g + 2τ/(2 − τ) (x⁺ − x)

    gossip(v) = v − v_T/a_T takes T rounds, each one step here, of Chebyshev's recurrence
    v_{k+1} = 2c₂ (I − c₃Λ) v_k − v_{k−1}. In terms of w_k = v_k/a_k, which also holds at χ = 1:

        w_{k+1} = ω_k (I − c₃Λ) w_k + (1 − ω_k) w_{k−1},   ω_0 = 1,   ω_k = 2c₂ a_k/a_{k+1}
    """

    name = "opapc"
    reads_spectrum = True
    needs = ON_A_FIXED_GRAPH | SMOOTH_AND_FREE | Needs.CONVEXITY

    y: Array = state()
    x_f: Array = state()
    G: Array = state()
    v: Array = state()
    w: Array = state()
    w_old: Array = state()

    def begin(self) -> None:
        low = self.agent.spectrum.metropolis_low
        high = self.agent.spectrum.metropolis_high
        chi = max(high / low, 1.0)
        self._mu = self.mu
        T = int(chi**0.5 + 1e-9)
        c1 = (chi**0.5 - 1) / (chi**0.5 + 1)
        self.weights = 2 * chi / ((1 + chi) * high) * self.agent.weights  # c₃Λ
        self.tau = min(1.0, (1 + c1**T) / (2 * (1 - c1**T) * (self.L / self._mu) ** 0.5))
        self.choose_step(1 / (4 * self.tau * self.L))
        self.theta = (1 + c1 ** (2 * T)) / (self.alpha * (1 + c1**T) ** 2)
        self.omegas = [1.0]
        omega = 2.0
        for _ in range(T - 1):
            self.omegas.append(omega := 1 / (1 - omega * ((chi - 1) / (chi + 1)) ** 2 / 4))
        self.y = np.zeros_like(self.x)
        self.x_f = self.x
        self._take_gradient()

    def send(self) -> Array:
        return self.w

    def update(self, inbox: Inbox) -> None:
        k = inbox.step % len(self.omegas)
        omega = self.omegas[k]
        mixed = self.w - self.weights @ inbox.gaps()
        self.w, self.w_old = omega * mixed + (1 - omega) * self.w_old, self.w
        if k == len(self.omegas) - 1:
            x = self.x
            x_g = self._x_g()
            tau = self.tau
            self.y = self.y + self.theta * (self.v - self.w)
            self.x = self._descended()
            self.x_f = x_g + 2 * tau / (2 - tau) * (self.x - x)
            self._take_gradient()

    def _x_g(self) -> Array:
        return self.tau * self.x + (1 - self.tau) * self.x_f

    def _descended(self) -> Array:
        return np.asarray((self.x - self.alpha * (self.G + self.y)) / (1 + self.alpha * self._mu))

    def _take_gradient(self) -> None:
        self.G = self.gradient(self._x_g()) - self._mu * self._x_g()
        self.v = self.w = self.w_old = self._descended()
