"""Decentralised ADMM: plain, relaxed and censored."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.methods.baseline import ALONE, ON_A_FIXED_GRAPH, Baseline, RampedRival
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
        self.multiplier = np.zeros_like(self.x)
        self.midpoints = self.agent.edge_zeros() + self.x
        self.local = self.local_step(Smooth.INSIDE)
        self.choose_step(1 / self.agent.coupling())
        self.choose_ramp(self.agent.spectrum.metropolis_low)

    def update(self, inbox: Inbox) -> None:
        self.follow_ramp(inbox.step)
        x = self.x
        gaps = inbox.gaps()
        c = self._c
        self.midpoints = inbox.where_live(x - gaps / 2, self.midpoints)
        self.multiplier = self.multiplier + times(c, gaps.sum(axis=0))
        springs = 2 * times(c, (x - self.midpoints).sum(axis=0))
        self.x = self.local.argmin(x, self.multiplier + springs)

    def restored(self) -> None:
        self._c = np.asarray(self.M / self.alpha)
        self.local.tune(2 * (len(self.midpoints) or ALONE) * self._c)


class RelaxedAdmm(Baseline):
    """Bastianello, Carli, Schenato and Todescato, "Asynchronous Distributed Optimization over
    Lossy Networks via Relaxed ADMM" (2021). With d_i the degree, and v_ij = z_ij / ρ:

        i sends j:            q_ij = 2 x_i − v_ij
        when q_ji arrives:    v_ij ← (1 − α) v_ij + α q_ji
        x_i ← argmin over z in Ω_i of f_i(z) + ρ/2 Σ_j ‖z − v_ij‖²

    A step size means 1/ρ, and `relaxation` is α.
    """

    name = "relaxed-admm"
    needs = Needs.PROXES | Needs.TWO_WAY

    relaxation: float = parameter(0.75, "α; ½ is plain ADMM", above=0, below=1, tune=True)

    v: Array = state()

    def begin(self) -> None:
        self.v = self.agent.edge_zeros() + self.x
        self.choose_step(1 / (2 * self.typical_coupling()))
        self._rho = np.asarray(self.M / self.alpha)
        self.local = self.local_step(Smooth.INSIDE)
        self.local.tune((len(self.v) or ALONE) * self._rho)

    def send(self) -> Array:
        return np.asarray(2 * self.x - self.v)

    def update(self, inbox: Inbox) -> None:
        x = self.x
        v = self.v
        alpha = self.relaxation
        self.v = v = inbox.where_live((1 - alpha) * v + alpha * inbox.theirs, v)
        self.x = self.local.argmin(x, times(self._rho, (x - v).sum(axis=0)))


# Where a bound or a kink pins one agent, it alone drags all n, so a step removes about this over n.
_RATE_IF_PINNED = 0.4


class Coca(Baseline):
    """Liu, Xu, Wu, Tian and Ling, "Communication-Censored ADMM for Decentralized Consensus
    Optimization" (2019). x̂_i is the last copy that agent i sent.

        send x_i if ‖x_i − x̂_i‖ ≥ a bᵏ
        λ_i ← λ_i + c Σ_j (x̂_i − x̂_j)
        x_i ← argmin over z in Ω_i of f_i(z) + λ_iᵀz + c Σ_j ‖z − (x̂_i + x̂_j)/2‖²

    A step size α means c = 1/α.
    """

    name = "coca"
    needs = ON_A_FIXED_GRAPH

    threshold: float | None = parameter(None, "a; 0 sends in every step", least=0, tune=True)
    decay: float | None = parameter(None, "b", above=0, below=1, tune=True)

    multiplier: Array = state()
    last_sent: Array = state()
    k: int = state()

    def begin(self) -> None:
        agent = self.agent
        self.multiplier = np.zeros_like(self.x)
        self.last_sent = self.x
        self.k = 0
        self.choose_step(1 / self.typical_coupling())
        self._c = np.asarray(self.M / self.alpha)
        self.local = self.local_step(Smooth.INSIDE)
        self.local.tune(2 * (len(agent.neighbors) or ALONE) * self._c)
        if self.threshold is None:
            self.threshold = 0.1 * agent.scaling.length
        # The threshold should fade about as fast as the error, so that it never holds the run up.
        rate = self.typical_rate()
        if not {"sets", "kinked"}.isdisjoint(agent.scaling.traits):
            rate = min(rate, _RATE_IF_PINNED / agent.graph.agents)
        self.decay = self.decay or 1 - rate

    def send(self) -> Array | None:
        assert self.threshold is not None and self.decay is not None
        if self.k and np.linalg.norm(self.x - self.last_sent) < self.threshold * self.decay**self.k:
            return None
        self.last_sent = self.x
        return self.x

    def update(self, inbox: Inbox) -> None:
        x = self.x
        mine = inbox.mine
        theirs = inbox.theirs
        c = self._c
        self.multiplier = self.multiplier + times(c, (mine - theirs).sum(axis=0))
        springs = 2 * times(c, (x - (mine + theirs) / 2).sum(axis=0))
        self.x = self.local.argmin(x, self.multiplier + springs)
        self.k += 1
