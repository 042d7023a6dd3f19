"""What the published methods share that may take their gradients from mini-batches."""

from math import ceil

from mpi_agents.core.arrays import TINY, Array
from mpi_agents.core.errors import InputError
from mpi_agents.framework.declaring import parameter
from mpi_agents.local.scaling.estimate import Sampling
from mpi_agents.methods.baseline import Baseline

USUAL_BATCH = 32
BOLDNESS = 1.5  # α L of a plain gradient step, which is stable up to 2
_PASSES = 50
_FEWEST_STEPS = 500


class Stochastic(Baseline):
    """With a `batch` no step ever rests. So the run has a set length, over which α falls to 0:

    α_k = α_0 (1 − k / steps)^fade
    """

    batch: int | None = parameter(None, "the rows in each gradient; auto is all", least=1)
    passes: float | None = parameter(
        None, f"over the data, with a batch; auto is {_PASSES}, or {_FEWEST_STEPS} steps", above=0
    )
    fade: float = parameter(
        1.0, "how the step falls, with a batch; 0 holds it", least=0, tune="batch"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.passes and not self.batch:
            raise InputError("passes goes with a batch; without one, give --steps")

    def rows_in_a_batch(self) -> int | None:
        return self.batch

    def steps_by_default(self, sampling: Sampling) -> int | None:
        if not self.batch:
            return self.default_steps
        steps = ceil((self.passes or _PASSES) * max(sampling.rows / self.batch, 1))
        return steps if self.passes else max(steps, _FEWEST_STEPS)

    def gradient(self, x: Array, batch: int | None = None) -> Array:
        return super().gradient(x, batch or self.batch)

    def subgradient(self, x: Array, batch: int | None = None) -> Array:
        return self._metric.solve(super().subgradient(x, batch or self.batch))

    @property
    def L(self) -> float:
        return self.unit * self.agent.sampling.smoothness if self.batch else super().L

    def choose_step(self, automatic: float) -> None:
        super().choose_step(automatic)
        self._last_step = self.agent.steps if self.batch and not self.step_size else 0

    def follow_schedule(self, step: int) -> float:
        """Set α for this step, and give the factor by which it changed."""
        if not step < self._last_step:
            return 1.0
        before = self.alpha
        self.alpha = max(self.usual_alpha * (1 - step / self._last_step) ** self.fade, TINY)
        return self.alpha / before
