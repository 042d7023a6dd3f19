"""The primal-dual method that the paper compares itself with."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import ON_A_FIXED_GRAPH, RampedRival
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.numerics.curvature import times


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
        low, high = self.agent.spectrum.metropolis_low, self.agent.spectrum.metropolis_high
        self.mixing = 0.8 / high
        self.weights, self.multiplier = self.mixing * self.agent.weights, np.zeros_like(self.x)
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
