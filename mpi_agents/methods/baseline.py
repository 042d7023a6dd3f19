"""What the published methods share: one step size, and two aids that can be switched off."""

from math import sqrt

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Needs, parameter, state
from mpi_agents.framework.stepping import Stepping
from mpi_agents.methods.algorithm import Algorithm

ON_A_FIXED_GRAPH = Algorithm.needs | Needs.PROXES | Needs.FIXED_GRAPH
SMOOTH_AND_FREE = Needs.SMOOTHNESS | Needs.NO_SETS
ALONE = 0.01  # of an edge's pull toward x, for an agent with no edges
_HALVINGS = 20  # enough for a tie to six digits
_RAMPS = 3


class Baseline(Stepping):
    """With `metric`, the recurrence runs in coordinates where the mean curvature is the identity.

    Its automatic step, and L and μ, are then in that metric. A `step_size` is in plain units.
    """

    metric: bool = parameter(True, "measure steps in the agents' mean curvature, if it is shared")

    alpha: float = state()

    def uses_metric(self) -> bool:
        return self.metric

    def gradient(self, x: Array, batch: int | None = None) -> Array:
        return self._metric.solve(super().gradient(x, batch))

    def choose_step(self, automatic: float) -> None:
        self.alpha = self.usual_alpha = self.step_size or self.step_scale * automatic

    @property
    def M(self) -> Array:
        return self._metric.matrix

    @property
    def unit(self) -> float:
        """Curvature in the survey's metric, over curvature in this run's."""
        return 1.0 if self.step_size is None else self.agent.scaling.preconditioner.mean

    @property
    def L(self) -> float:
        """The largest smoothness constant of any agent; where all is linear, the metric itself."""
        return self.unit * (self.agent.scaling.smoothness or 1.0)

    @property
    def mu(self) -> float:
        """Strong convexity. The bound is far too low where the data, not a ridge, provides it."""
        scaling = self.agent.scaling
        likely = self.L / 1000 if scaling.shared == "full" or not scaling.convexity else 0.0
        return max(self.unit * scaling.convexity, likely)

    def typical_coupling(self) -> float:
        """The c of ADMM that balances the flattest direction against the stiffest."""
        if not self.agent.scaling.convexity:
            return self.agent.coupling()
        return self.agent.spectrum.edge_weight * min(1.0, sqrt(self.mu * self.L))

    def typical_rate(self) -> float:
        """The share of the error that a step of ADMM removes."""
        spectrum = self.agent.spectrum
        return 0.8 * sqrt(spectrum.low / spectrum.high * min(self.mu / self.L, 1.0))

    def tracking_step(self, stable: float) -> float:
        """Most of the longest stable step, unless the trackers would then lag behind the error."""
        lagging = self.agent.spectrum.metropolis_low / self.mu / 4
        return self.agent.uptime * min(0.7 * stable / self.L, lagging)

    def aids(self) -> list[str]:
        return ["shared metric"] if self.agent.scaling.shared != "scalar" else []

    def settings(self) -> dict[str, float | None]:
        return {"step_size": self.usual_alpha}


class RampedRival(Baseline):
    """No constant α suits a near tie, where a multiplier must travel far on a tiny gap.

    So with `ramp`, a run that outlasts its expected length halves α stage by stage, and doubles
    it back. The schedule depends on the step count alone, and ends, so convergence proofs hold.
    """

    ramp: bool = parameter(True, "on a long run, halve the step stage by stage and double it back")
    ramp_start: int | None = parameter(None, "the step at which the ramp begins", least=0)

    def choose_ramp(self, mixing_rate: float) -> None:
        """`mixing_rate` is how much of the slowest disagreement one step removes."""
        self.ramp = self.ramp and self.step_size is None
        self._stage = max(20, round(1.5 / mixing_rate))
        if self.ramp_start is None:
            self.ramp_start = max(round(40 / mixing_rate), 1000)
        self._first_stage = self.ramp_start // self._stage
        self._next_look = 0
        self.restored()

    def follow_ramp(self, step: int) -> float:
        """Set α for this step, and give the factor by which it changed."""
        if step < self._next_look or not self.ramp:
            return 1.0
        stage = step // self._stage
        before = self.alpha
        starts = (4**k * (self._first_stage + _HALVINGS) - _HALVINGS for k in range(_RAMPS))
        halvings = max(0, *(_HALVINGS - abs(stage - start - _HALVINGS) for start in starts))
        self.alpha = self.usual_alpha / (1 << halvings)
        self._next_look = (stage + 1) * self._stage
        if self.alpha != before:
            self.restored()
        return self.alpha / before

    def aids(self) -> list[str]:
        return super().aids() + (["ramp"] if self.ramp else [])
