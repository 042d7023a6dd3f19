"""What the runtime asks of a method, beyond its steps. Every answer has a default."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import Declared, state
from mpi_agents.local.steps.base import SeparablePart, Subdifferential
from mpi_agents.methods.agent import Agent
from mpi_agents.model.problem import is_separable


class Runnable(Declared):
    takes_penalty: ClassVar[bool] = False
    has_stopping_test: ClassVar[bool] = True
    is_safeguarded: ClassVar[bool] = False  # against blowing up by its own choices
    is_tunable: ClassVar[bool] = True  # the automatic step heeds `step_scale`
    reads_spectrum: ClassVar[bool] = False  # even when its step is given
    may_rebase: ClassVar[bool] = True  # with the metric, x may be in a better basis
    tracks_copies: ClassVar[bool] = True  # a codec is given the change since the last message

    x: Array = state()

    def _bind(self, agent: Agent) -> None:
        self.agent = agent
        self.x = agent.problem.start.copy()

    # For set-up.

    def uses_metric(self) -> bool:
        """Whether automatic steps are measured in the agents' mean curvature."""
        return False

    def rows_in_a_batch(self) -> int | None:
        """If it has one, set-up surveys the rows, and the run has no stopping test."""
        return None

    def edge_metrics(self) -> Callable[[], Array] | None:
        """What gives each edge's present diagonal metric, for a codec. Its two ends must agree."""
        return None

    # For the stopping test.

    def estimate(self) -> Array:
        """The agent's answer. It lies in Ω_i only if the method keeps it there, to rounding."""
        x = self.agent.problem.to_user(self.x)
        problem = self.agent.problem.original
        nearest = problem.nearest_point(x)
        return x if problem.is_apart(x, nearest) else nearest

    def slopes(self, slack: Array) -> Subdifferential:
        """Subgradients at the state, found from the problem and not from the recurrence."""
        problem = self.agent.problem
        if is_separable(problem):
            return SeparablePart(problem).slopes(self.x)
        slope = problem.objective.subgradient(self.x)
        is_inside = (np.abs(problem.constraint.excess(self.x)) <= slack).all()
        return Subdifferential(slope, slope, np.zeros(len(slope)), bool(is_inside))

    def pull(self) -> Array:
        """The force that the network last put on this agent."""
        return np.zeros(len(self.x))

    def has_settled(self, slack: Array) -> bool:
        """False if x may be still only because the news that would move it has yet to come."""
        return True

    def held_apart(self, slack: Array) -> bool:
        """Whether every gap above `slack` is one that the penalty K is too low to close."""
        return False

    # For the result.

    def aids(self) -> list[str]:
        """What this run adds to the published method."""
        return []

    def means(self) -> dict[str, str]:
        """What set-up chose for this run."""
        shared = self.agent.scaling.shared
        return {"metric": "change of basis" if self.agent.problem.is_changed else shared}

    def local_step_name(self) -> str:
        return ""

    def fell_back_at(self) -> float:
        """The step at which a safeguard first acted at this agent."""
        return np.inf

    def settings(self) -> dict[str, float | None]:
        """The numbers that the method chose, for the record."""
        return {}

    def flow_time(self, steps: Array) -> Array | None:
        """The time on the paper's flow after so many steps, if the method follows it."""
        return None
