"""Proximal gradient methods that converge with a constant step."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.methods.baseline import ON_A_FIXED_GRAPH, Baseline, RampedRival
from mpi_agents.numerics.curvature import times


class PgExtra(RampedRival):
    """Shi, Ling, Wu and Yin, "A Proximal Gradient Algorithm for Decentralized Composite
    Optimization" (2015), with W̃ = (I + W)/2, in its summed form:

        x^{k+1} = prox_αr(W x^k − α ∇s(x^k) − Σ_{t<k} (W̃ − W) x^t)

    Here s is the smooth part of f_i, and r the rest with the indicator of Ω_i. I − W is
    `mixing` times the Metropolis Laplacian.
    """

    name = "pg-extra"
    reads_spectrum = True
    needs = ON_A_FIXED_GRAPH

    correction: Array = state()  # the sum over t

    def begin(self) -> None:
        low = self.agent.spectrum.metropolis_low
        high = self.agent.spectrum.metropolis_high
        self.mixing = min(1.0, 4 / 3 / high)
        self.weights = self.mixing * self.agent.weights
        self.correction = np.zeros_like(self.x)
        self.local = self.local_step(Smooth.BY_GRADIENT)
        least = 1 - self.mixing * high / 2  # eigenvalue of W̃; α L must stay below twice it
        self.choose_step(min(0.35 * (self.mixing * low) ** 0.5, 1.9 * least / self.L))
        self.choose_ramp(self.mixing * low)

    def update(self, inbox: Inbox) -> None:
        correction = self.correction * self.follow_ramp(inbox.step)  # its force stays as it is
        disagreement = self.weights @ inbox.gaps()
        self.x = self.local.argmin(self.x, times(self.local.T, disagreement + correction))
        self.correction = correction + disagreement / 2

    def restored(self) -> None:
        self.local.tune(self.M / self.alpha)

    def settings(self) -> dict[str, float | None]:
        return super().settings() | {"mixing": self.mixing}


class Nids(Baseline):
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
        self.message = self.x + descended - self.descended
        self.descended = descended


class PrimalDual(RampedRival):
    """Lei, Chen and Fang, "Primal-Dual Algorithm for Distributed Constrained Optimization" (2016).

        x_i ← P_Ωi(x_i − α ∇f_i(x_i) − α Σ_j a_ij (λ_i − λ_j) − α Σ_j a_ij (x_i − x_j))
        λ_i ← λ_i + α Σ_j a_ij (x_i − x_j)

    A message is (x_i, λ_i). The products α a_ij are `mixing` times the Metropolis weights.
    Non-smooth terms join the projection as a prox.
    """

    name = "primal-dual"
    reads_spectrum = True
    needs = ON_A_FIXED_GRAPH
    vectors = 2

    multiplier: Array = state()

    def begin(self) -> None:
        low = self.agent.spectrum.metropolis_low
        high = self.agent.spectrum.metropolis_high
        self.mixing = 0.8 / high
        self.weights = self.mixing * self.agent.weights
        self.multiplier = np.zeros_like(self.x)
        self.local = self.local_step(Smooth.BY_GRADIENT)
        # The slowest disagreement fades fastest when α f″ is near its mixing rate.
        self.choose_step(min(0.6 * self.mixing * low, 1 / self.L))
        self.choose_ramp(self.mixing * low)

    def send(self) -> Array:
        return np.concatenate([self.x, self.multiplier])

    def update(self, inbox: Inbox) -> None:
        state_gap, multiplier_gap = (self.weights @ inbox.gaps()).reshape(2, -1)
        self.x = self.local.argmin(self.x, times(self.local.T, multiplier_gap + state_gap))
        # When α changes, the multiplier's force stays as it is.
        self.multiplier = (self.multiplier + state_gap) * self.follow_ramp(inbox.step + 1)

    def restored(self) -> None:
        self.local.tune(self.M / self.alpha)

    def settings(self) -> dict[str, float | None]:
        return super().settings() | {"mixing": self.mixing}
