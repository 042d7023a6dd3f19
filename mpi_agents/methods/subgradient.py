"""Projected subgradient methods, for consensus and for coupled problems."""

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.methods.baseline import Baseline


class Subgradient(Algorithm):
    """Nedić, Ozdaglar and Parrilo, "Constrained Consensus and Optimization in Multi-Agent
    Networks" (2010), with Metropolis weights w.

        v   = Σ_j w_ij x_j
        x_i ← P_Ωi(v − α_k g_i),   g_i ∈ ∂f_i(v),   α_k = α_0 / (1 + k / k_0)
    """

    name = "subgradient"
    needs = Algorithm.needs | Needs.NO_COUPLING
    default_steps = 4000

    def begin(self) -> None:
        scaling = self.agent.scaling
        self.weights = self.agent.weights
        self.first_alpha = self.step_size or self.step_scale * scaling.safe_step(scaling.force)
        # Under strong convexity β the steps should fall like 2/(βk); else, 30-fold over the run.
        beta = scaling.convexity * scaling.preconditioner.mean
        self.decay = 0.0
        if not self.step_size:
            self.decay = max(self.first_alpha * beta / 2, 30 / (self.agent.steps + 1))

    def update(self, inbox: Inbox) -> None:
        v = self.x - self.weights @ inbox.gaps()
        alpha = self.first_alpha / (1 + self.decay * inbox.step)
        self.x = self.project(v - alpha * self.subgradient(v))

    def settings(self) -> dict[str, float | None]:
        return {"step_size": self.first_alpha, "decay": self.decay}


class DualSubgradient(Baseline):
    """Falsone, Margellos, Garatti and Prandini, "Dual Decomposition for Multi-Agent Distributed
    Optimization with Coupling Constraints" (2017), with Metropolis weights w.

        ℓ   = Σ_j w_ij x_j
        z_i = argmin over Ω_i of f_i(z) + ℓᵀ(A_i z − b_i)
        x_i ← P(ℓ + c_k (A_i z_i − b_i)),           c_k = α / (k + 1)^power
        ẑ_i ← ẑ_i + c_k / Σ_{r ≤ k} c_r · (z_i − ẑ_i)

    P keeps the prices of inequalities at 0 or above, and ẑ_i is the decision. The first steps
    weigh most in it, so the authors also begin the average anew; here, at step `restart`.
    """

    name = "dual-subgradient"
    needs = Algorithm.needs | Needs.PROXES | Needs.COUPLING
    default_steps = 4000

    power: float = parameter(1.0, "how fast the step falls", above=0.5, most=1, tune=True)
    restart: int | None = parameter(
        None, "the step at which the average begins anew; auto is every doubling", least=0
    )

    average: Array = state()
    weight: float = state()  # Σ c_r

    def begin(self) -> None:
        self.weights = self.agent.weights
        self.average = super().decision()
        self.weight = 0.0
        self.choose_step(1.0)
        if self.step_size is not None:
            self.restart = self.restart or 0

    def update(self, inbox: Inbox) -> None:
        k = inbox.step
        mixed = self.x - self.weights @ inbox.gaps()
        c = self.alpha / (k + 1) ** self.power
        self.x = self.project(mixed - c * self._metric.solve(self.subgradient(mixed)))
        self.weight = c + (0.0 if self._restarts(k) else self.weight)
        self.average = self.average + c / self.weight * (super().decision() - self.average)

    def _restarts(self, step: int) -> bool:
        return step.bit_count() == 1 if self.restart is None else step == self.restart

    def decision(self) -> Array:
        return self.average

    def aids(self) -> list[str]:
        return super().aids() + (["restarts"] if self.restart is None else [])
