"""What a method is: its parameters, its state, what it sends, and how it updates."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields
from typing import ClassVar, Self, TypeAlias, dataclass_transform

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.state import Stateful
from mpi_agents.core.work import Work
from mpi_agents.framework.agent import Agent
from mpi_agents.framework.declaring import Needs, check_parameters, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.steps.base import LocalStep, Slopes
from mpi_agents.local.steps.choice import Smooth, local_step
from mpi_agents.local.steps.closed_form import SeparablePart, is_separable
from mpi_agents.model.terms import Sum

Message: TypeAlias = Array | Sequence[Array | None] | None


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(parameter, state))
class _Declared(Stateful):
    """Every subclass is a dataclass of its parameters, and saves the fields that are state."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, eq=False, repr=False)
        cls.saved = tuple(field.name for field in fields(cls) if not field.init)  # type: ignore[arg-type]


class Algorithm(_Declared):
    """One agent's side of a method. An instance holds parameters; each run works on a copy.

    A run calls `begin` once. Each step then posts what `send` gives, and calls `update`.
    """

    name: ClassVar[str] = ""
    needs: ClassVar[Needs] = Needs.TWO_WAY | Needs.DELIVERY
    vectors: ClassVar[int] = 1  # the longest message, in vectors of length m
    default_steps: ClassVar[int | None] = None  # None runs until the stopping test holds
    takes_penalty: ClassVar[bool] = False
    has_stopping_test: ClassVar[bool] = True
    is_tunable: ClassVar[bool] = True  # the automatic step heeds `step_scale`
    reads_spectrum: ClassVar[bool] = False  # even when its step is given
    may_rebase: ClassVar[bool] = True  # with the metric, x may be in a better basis
    tracks_copies: ClassVar[bool] = True  # a codec is given the change since the last message

    step_size: float | None = parameter(None, "a constant step, in the problem's units", above=0)
    step_scale: float = parameter(1.0, "a factor on the automatic step", above=0)

    x: Array = state()
    work: Work = state()
    local: LocalStep = state()

    def __post_init__(self) -> None:
        check_parameters(self)

    def for_agent(self, agent: Agent) -> Self:
        bound = copy(self)
        bound._bind(agent)
        return bound

    def _bind(self, agent: Agent) -> None:
        self.agent, self.x, self.work = agent, agent.problem.start.copy(), Work()
        self.step_size = self.step_size or agent.step_size
        self._metric = agent.scales.metric if self.step_size is None else Metric(1.0)
        self._smooth = Sum(*(t for t in agent.problem.objective.parts if t.kink() is None))
        self._prox: LocalStep | None = None
        self.begin()

    # What a method defines.

    def begin(self) -> None:
        """Give the state its first values, and choose what was left automatic."""

    def send(self) -> Message:
        """One array for all neighbours, a row or None for each of them, or None for nobody."""
        return self.x

    def is_silent(self, step: int) -> bool:
        """Whether every agent knows that none sends in this step, so that none need wait."""
        return False

    def update(self, inbox: Inbox) -> None:
        raise NotImplementedError(f"{type(self).__name__} must define update(inbox)")

    def uses_metric(self) -> bool:
        """Whether automatic steps are measured in the agents' mean curvature."""
        return False

    def aids(self) -> list[str]:
        """What this run adds to the published method."""
        return []

    def means(self) -> dict[str, str]:
        """What set-up chose for this run, beside the local step."""
        shared = self.agent.scales.shared
        return {"metric": shared if self.agent.problem.basis is None else "change of basis"}

    def settings(self) -> dict[str, float | None]:
        """The numbers that the method chose, for the record."""
        return {}

    def flow_time(self, steps: Array) -> Array | None:
        """The time on the paper's flow after so many steps, if the method follows it."""
        return None

    def held_apart(self, slack: Array) -> bool:
        """Whether every gap above `slack` is one that the penalty K is too low to close."""
        return False

    # What a method may ask for. These calls are counted.

    def subgradient(self, x: Array) -> Array:
        self.work.gradients += 1
        self.work.data_passes += 1
        return self.agent.problem.objective.subgradient(x)

    def gradient(self, x: Array) -> Array:
        """The gradient of the terms of f_i that have no kink."""
        self.work.gradients += 1
        self.work.data_passes += 1
        return self._smooth.subgradient(x)

    def project(self, v: Array) -> Array:
        self.work.proxes += 1
        return self.agent.problem.constraint.project(v)

    def prox(self, v: Array, step: float) -> Array:
        """The minimiser over Ω_i of f_i(z) + ‖z − v‖² / (2 step)."""
        if self._prox is None:
            self._prox = self.local_step(Smooth.INSIDE, axes=0, exact=True)
        self._prox.tune(1 / step)
        self._prox.forget()  # so that the answer depends on v and the step alone
        self._proxed = self._prox.argmin(v, np.zeros(len(v)))
        return self._proxed.copy()

    def local_step(self, smooth: Smooth, axes: int | None = None, exact: bool = False) -> LocalStep:
        """A solver for steps in a T with so many axes; by default, a multiple of the metric."""
        agent, is_automatic = self.agent, self.step_size is None
        return local_step(
            agent.problem,
            self.work,
            smooth,
            means=agent.means.local_step,
            metric=self._metric if self.uses_metric() else Metric(1.0),
            axes=self._metric.matrix.ndim if axes is None else axes,
            exact=exact or not is_automatic,
            length=agent.scales.length if is_automatic else None,
        )

    # What the run observes.

    @classmethod
    def sends_only_x(cls) -> bool:
        return cls.send is Algorithm.send and cls.is_silent is Algorithm.is_silent

    def estimate(self) -> Array:
        """The agent's answer: a point of Ω_i."""
        if self.local:
            return self.local.estimate(self.x)
        x, problem = self.agent.problem.outward(self.x), self.agent.problem.original
        return problem.constraint.project(x) if np.isfinite(x).all() else x

    def slopes(self, slack: Array) -> Slopes:
        """Subgradients at the state, found from the problem and not from the recurrence."""
        problem = self.agent.problem
        if self.local:
            return self.local.slopes(self.x, slack)
        if self._prox and np.array_equal(self.x, self._proxed):
            return self._prox.slopes(self.x, slack)
        if is_separable(problem):
            return SeparablePart(problem).slopes(self.x)
        slope = problem.objective.subgradient(self.x)
        is_inside = (np.abs(problem.constraint.excess(self.x)) <= slack).all()
        return Slopes(slope, slope, np.zeros(len(slope)), bool(is_inside))

    def pull(self) -> Array:
        """The force that the network last put on this agent."""
        return self.local.force if self.local else np.zeros(len(self.x))
