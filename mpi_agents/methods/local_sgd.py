"""Gradient methods that save communication, by local steps or by compression."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.stochastic import BOLDNESS, USUAL_BATCH, Stochastic
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.methods.baseline import ON_A_FIXED_GRAPH, SMOOTH_AND_FREE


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
        self.weights = self.agent.weights
        self.h = self.x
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
        self.weights = self.agent.weights
        self.h = self.x
        share = self.agent.share
        variance = self.agent.variance
        safe = min(share**0.5 / 2, 1 / (1 + variance)) if self.agent.lossy else 1.0
        self.gamma = self.gamma or safe
        self.choose_step(BOLDNESS / self.L)

    def send(self) -> Array:
        self.h = self.x - self.alpha * self.subgradient(self.x)
        return self.h

    def update(self, inbox: Inbox) -> None:
        self.x = self.project(self.h - self.gamma * (self.weights @ inbox.gaps()))
        self.follow_schedule(inbox.step + 1)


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
        self.weights = self.agent.weights
        calm = 1 / (1 + self.agent.variance)
        self.memory = self.memory or min(0.5, calm)
        self.gamma = self.gamma or min(1.0, 2 * calm**3)
        self.choose_step(1 / self.L)
        self.D, self.H, self.H_gap = np.zeros((3, len(self.x)))
        self.g = self.gradient(self.x)

    def send(self) -> Array:
        return np.asarray(self.x - self.alpha * (self.g + self.D) - self.H)

    def update(self, inbox: Inbox) -> None:
        assert self.memory is not None and self.gamma is not None
        eta = self.alpha
        Q_gap = self.weights @ inbox.gaps()
        Q = inbox.mine[0] if len(inbox.mine) else self.send()
        self.D = self.D + self.gamma / (2 * eta) * (self.H_gap + Q_gap)
        self.H = self.H + self.memory * Q
        self.H_gap = self.H_gap + self.memory * Q_gap
        self.x = self.x - eta * (self.g + self.D)
        self.g = self.gradient(self.x)
        self.follow_schedule(inbox.step + 1)
