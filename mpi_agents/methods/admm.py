"""Decentralised consensus ADMM."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.framework.declaring import Needs, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.rival import ALONE, RampedRival
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.numerics.curvature import times


class Admm(RampedRival):
    """Shi, Ling, Yuan, Wu and Yin, "On the Linear Convergence of the ADMM in Decentralized
    Consensus Optimization" (2014).

        a_i ← a_i + c Σ_j (x_i − x_j)
        x_i ← argmin over z in Ω_i of f_i(z) + a_iᵀz + c Σ_j ‖z − (x_i + x_j)/2‖²

    A step size α means c = 1/α. A dead link keeps its last midpoint and adds nothing to a_i.
    """

    name = "admm"
    needs = Algorithm.needs | Needs.PROXES

    multiplier: Array = state()
    midpoints: Array = state()

    def begin(self) -> None:
        self.multiplier, self.midpoints = np.zeros_like(self.x), self.agent.edge_zeros() + self.x
        self.local = self.local_step(Smooth.INSIDE)
        self.choose_step(1 / self.agent.coupling())
        self.choose_ramp(self.agent.spectrum.metropolis_low)

    def update(self, inbox: Inbox) -> None:
        self.follow_ramp(inbox.step)
        x, gaps, c = self.x, inbox.gaps(), self._c
        self.midpoints = inbox.where_live(x - gaps / 2, self.midpoints)
        self.multiplier = self.multiplier + times(c, gaps.sum(axis=0))
        springs = 2 * times(c, (x - self.midpoints).sum(axis=0))
        self.x = self.local.argmin(x, self.multiplier + springs)

    def restored(self) -> None:
        self._c = np.asarray(self.M / self.alpha)
        self.local.tune(2 * (len(self.midpoints) or ALONE) * self._c)
