"""What of a run's steps hangs on --max-steps, which a resumed run may change."""

from collections.abc import Mapping

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.agent import Agent


class Schedule:
    """A method may plan its steps by the limit, and --tune finds its scale within the limit."""

    def __init__(self, limit: int, step_scale: float) -> None:
        self.limit, self._step_scale, self._is_limit_used = limit, step_scale, False

    def watched(self, agent: Agent) -> Agent:
        """The same agent, but a look at its `steps` is noted."""

        def steps(_: Agent) -> int:
            self._is_limit_used = True
            return self.limit

        watched: Agent = type("Agent", (Agent,), {"steps": property(steps)})(*agent)
        return watched

    def stamp(self) -> dict[str, Array]:
        used = {"schedule.limit": np.array(self.limit)} if self._is_limit_used else {}
        return used | {"schedule.step_scale": np.array(self._step_scale)}

    def continues(self, state: Mapping[str, Array]) -> bool:
        """Whether this run, from step 0, would have come to that checkpoint."""
        mine = {"schedule.limit": self.limit, "schedule.step_scale": self._step_scale}
        return all(state.get(name, value) == value for name, value in mine.items())

    def inherit(self, state: Mapping[str, Array]) -> None:
        self._is_limit_used |= "schedule.limit" in state
