"""What a method's author needs: parameters, state, what to send, and how to update."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.work import Work
from mpi_agents.framework.declaring import Needs, check_parameters, parameter, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.framework.prox import Prox
from mpi_agents.framework.runnable import Runnable
from mpi_agents.local.preconditioner import Preconditioner
from mpi_agents.local.scaling.estimate import Sampling
from mpi_agents.local.steps.base import LocalStep, Subdifferential
from mpi_agents.local.steps.choice import Smooth, local_step
from mpi_agents.local.subgradients import Batches
from mpi_agents.methods.agent import Agent
from mpi_agents.model.coupling import DualProblem
from mpi_agents.model.problem import unkinked_terms

if TYPE_CHECKING:
    pass

if TYPE_CHECKING:
    from mpi_agents.local.steps.dual import BestResponse

Message: TypeAlias = Array | Sequence[Array | None] | None


class Algorithm(Runnable):
    """One agent's side of a method. An instance holds parameters; each run works on a copy.

    A run calls `begin` once. Each step then posts what `send` gives, and calls `update`.
    """

    name: ClassVar[str] = ""
    needs: ClassVar[Needs] = Needs.TWO_WAY | Needs.DELIVERY
    vectors: ClassVar[int] = 1  # the longest message, in vectors of length m
    default_steps: ClassVar[int | None] = None  # None runs until the stopping test holds

    step_size: float | None = parameter(None, "a constant step, in the problem's units", above=0)
    step_scale: float = parameter(1.0, "a factor on the automatic step", above=0, tune=True)

    work: Work = state()
    _prox: Prox = state()
    _response: "BestResponse | None" = state()  # of a coupled problem

    def __post_init__(self) -> None:
        check_parameters(self)

    def for_agent(self, agent: Agent) -> Self:
        bound = copy(self)
        bound._bind(agent)
        bound.begin()
        return bound

    def _bind(self, agent: Agent) -> None:
        super()._bind(agent)
        self.work = Work()
        self.step_size = self.step_size or agent.step_size
        self._all_terms = Batches(agent.problem.objective.parts, agent)
        self._smooth = Batches(unkinked_terms(agent.problem), agent)
        self._prox = Prox(
            lambda: self._local_step(Smooth.INSIDE, Preconditioner(1.0), axes=0, exact=True)
        )
        if isinstance(agent.problem, DualProblem):
            from mpi_agents.local.steps.dual import BestResponse

            self._response = BestResponse(agent.problem)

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

    # What a method may ask for. These calls are counted.

    def subgradient(self, x: Array, batch: int | None = None) -> Array:
        """Of f_i. With a `batch`, so many rows are drawn anew, and scaled to stand for all."""
        if self._response is None:
            return self._all_terms.subgradient(x, batch, self.work)
        self.work.gradients += 1
        self.work.data_passes += 1
        return self._response.subgradient(x)

    def gradient(self, x: Array, batch: int | None = None) -> Array:
        """The same, of the terms that have no kink."""
        return self._smooth.subgradient(x, batch, self.work)

    def project(self, v: Array) -> Array:
        self.work.proxes += 1
        return self.agent.problem.constraint.project(v)

    def prox(self, v: Array, step: float) -> Array:
        """The minimiser over Ω_i of f_i(z) + ‖z − v‖² / (2 step)."""
        return self._prox(v, step)

    def _local_step(
        self, smooth: Smooth, metric: Preconditioner, axes: int, exact: bool
    ) -> LocalStep:
        agent = self.agent
        if isinstance(agent.problem, DualProblem):
            from mpi_agents.local.steps.dual import PriceStep

            return PriceStep(agent.problem, self.work, exact)
        return local_step(
            agent.problem,
            self.work,
            smooth,
            solver=agent.means.local_step,
            preconditioner=metric,
            axes=axes,
            exact=exact,
            length=agent.scaling.length if self.step_size is None else None,
        )

    # For the run.

    def steps_by_default(self, sampling: Sampling) -> int | None:
        return self.default_steps

    @classmethod
    def sends_only_x(cls) -> bool:
        return cls.send is Algorithm.send and cls.is_silent is Algorithm.is_silent

    def decision(self) -> Array:
        """The z_i behind the last `prox`, or else the last `subgradient`; x with no coupling."""
        if self._response is None:
            return self.x
        return self._prox.local.decision() if self._prox.local else self._response.z

    def slopes(self, slack: Array) -> Subdifferential:
        if self._prox.local and np.array_equal(self.x, self._prox.answer):
            return self._prox.local.slopes(self.x, slack)
        return super().slopes(slack)
