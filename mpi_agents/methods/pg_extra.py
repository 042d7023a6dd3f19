"""PG-EXTRA."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import ON_A_FIXED_GRAPH, RampedRival
from mpi_agents.local.steps.choice import Smooth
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
        low, high = self.agent.spectrum.metropolis_low, self.agent.spectrum.metropolis_high
        self.mixing = min(1.0, 4 / 3 / high)
        self.weights, self.correction = self.mixing * self.agent.weights, np.zeros_like(self.x)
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
