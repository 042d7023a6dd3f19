"""The accelerated method that is optimal in both gradients and rounds."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import ON_A_FIXED_GRAPH, SMOOTH_AND_FREE, Rival


class Opapc(Rival):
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
        low, high = self.agent.spectrum.metropolis_low, self.agent.spectrum.metropolis_high
        chi, self._mu = max(high / low, 1.0), self.mu
        T, c1 = int(chi**0.5 + 1e-9), (chi**0.5 - 1) / (chi**0.5 + 1)
        self.weights = 2 * chi / ((1 + chi) * high) * self.agent.weights  # c₃Λ
        self.tau = min(1.0, (1 + c1**T) / (2 * (1 - c1**T) * (self.L / self._mu) ** 0.5))
        self.choose_step(1 / (4 * self.tau * self.L))
        self.theta = (1 + c1 ** (2 * T)) / (self.alpha * (1 + c1**T) ** 2)
        self.omegas, omega = [1.0], 2.0
        for _ in range(T - 1):
            self.omegas.append(omega := 1 / (1 - omega * ((chi - 1) / (chi + 1)) ** 2 / 4))
        self.y, self.x_f = np.zeros_like(self.x), self.x
        self._take_gradient()

    def send(self) -> Array:
        return self.w

    def update(self, inbox: Inbox) -> None:
        k = inbox.step % len(self.omegas)
        omega, mixed = self.omegas[k], self.w - self.weights @ inbox.gaps()
        self.w, self.w_old = omega * mixed + (1 - omega) * self.w_old, self.w
        if k == len(self.omegas) - 1:
            x, x_g, tau = self.x, self._x_g(), self.tau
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
