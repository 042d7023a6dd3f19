"""What `sliding` and its rivals share: a local step, in the agents' mean curvature."""

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import state
from mpi_agents.local.preconditioner import Preconditioner
from mpi_agents.local.steps.base import LocalStep, Subdifferential
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.methods.agent import Agent
from mpi_agents.methods.algorithm import Algorithm


class Stepping(Algorithm):
    """A method that sets `local` takes its estimate and its subgradients from that step."""

    local: LocalStep = state()

    def _bind(self, agent: Agent) -> None:
        super()._bind(agent)
        self._metric = (
            agent.scaling.preconditioner if self.step_size is None else Preconditioner(1.0)
        )

    def local_step(self, smooth: Smooth, axes: int | None = None) -> LocalStep:
        """A solver for steps in a T with so many axes; by default, a multiple of the metric."""
        metric = self._metric if self.uses_metric() else Preconditioner(1.0)
        axes = self._metric.matrix.ndim if axes is None else axes
        return self._local_step(smooth, metric, axes, exact=self.step_size is not None)

    def estimate(self) -> Array:
        return self.local.estimate(self.x) if self.local else super().estimate()

    def decision(self) -> Array:
        return self.local.decision() if self.local else super().decision()

    def slopes(self, slack: Array) -> Subdifferential:
        return self.local.slopes(self.x, slack) if self.local else super().slopes(slack)

    def pull(self) -> Array:
        return self.local.force if self.local else super().pull()

    def local_step_name(self) -> str:
        return self.local.name if self.local else ""
