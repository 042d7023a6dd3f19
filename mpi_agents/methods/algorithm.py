"""The base class of every method, built in or your own."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple, Self, TypeAlias, dataclass_transform

from mpi_agents.core.arrays import Array
from mpi_agents.core.inbox import Inbox
from mpi_agents.core.parameters import (
    Needs,
    Uses,
    checked_parameter,
    parameter,
    parameters_of,
    state,
)
from mpi_agents.core.state import Stateful
from mpi_agents.methods.agent import Agent

Message: TypeAlias = Array | Sequence[Array | None] | None


class Description(NamedTuple):
    """What a method adds to its run's result.

    Parameters
    ----------
    settings : dict
        The numbers that it chose, by name.
    aids : list of str
        What it added to the published method.
    flow_time : callable, optional
        From step counts to times on the paper's flow, if it follows that.
    """

    settings: Mapping[str, float | None] = {}
    aids: Sequence[str] = ()
    flow_time: Callable[[Array], Array] | None = None


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(parameter, state))
class _Declared(Stateful):
    """Every subclass is a dataclass of its parameters, and saves the fields that are state."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, eq=False, repr=False)
        states = [field for field in fields(cls) if not field.init]  # type: ignore[arg-type]
        cls.saved = {field.metadata.get("key") or field.name: field.name for field in states}


class Algorithm(_Declared):
    """One agent's side of a method. An instance holds parameters, and each run works on a copy.

    A run calls `begin` once. Each step then posts what `send` gives, and calls `update`.

    Parameters
    ----------
    step_size : float, optional
        A constant step in the problem's own units, for the method as it was published. Each aid
        then defaults to the value that ``--help`` shows, and x is reported just as it is.
    step_scale : float
        A factor on the automatic step.

    Attributes
    ----------
    needs : Needs
        What the method assumes of the problem and the network.
    uses : Uses
        What it asks set-up and the network for.
    vectors : int
        Its longest message, in vectors as long as x.
    default_steps : int or None
        The length of a run. With None, the stopping test ends it.
    x : ndarray
        The agent's iterate, which is the start when `begin` is called.
    agent : Agent
        What the agent knows.
    """

    name: ClassVar[str] = ""
    needs: ClassVar[Needs] = Needs.TWO_WAY | Needs.DELIVERY
    uses = Uses.NOTHING
    vectors: ClassVar[int] = 1
    default_steps: ClassVar[int | None] = None

    step_size: float | None = parameter(None, "a constant step, in the problem's units", above=0)
    step_scale: float = parameter(1.0, "a factor on the automatic step", above=0, tune=True)
    x: Array = state("x")

    def __post_init__(self) -> None:
        for name, declared in parameters_of(self).items():
            setattr(self, name, checked_parameter(declared, getattr(self, name)))

    # What a method defines. Only `update` is required.

    def begin(self) -> None:
        """Give the state its first values, and choose what was left automatic."""

    def send(self) -> Message:
        """Give one array for all neighbours, a row or None for each of them, or None for nobody."""
        return self.x

    def is_silent(self, step: int) -> bool:
        """Say whether every agent knows that none sends, so that none need wait.

        Parameters
        ----------
        step : int
            The step in question, from 0.
        """
        return False

    def update(self, inbox: Inbox) -> None:
        """Take one step, and set `x`.

        Parameters
        ----------
        inbox : Inbox
            The messages of this step.
        """
        raise NotImplementedError(f"{type(self).__name__} must define update(inbox)")

    def decision(self) -> Array:
        """Give the z_i behind the last prox or subgradient; or x, if there is no coupling."""
        agent = self.agent
        return (agent.local or agent.prox.local or agent.subgradient).decision(self.x)

    def describe(self) -> Description:
        """Say what the method chose, for the result."""
        return Description()

    # What a method may ask for. These calls are counted.

    def subgradient(self, x: Array, batch: int | None = None) -> Array:
        """Give a subgradient of f_i.

        Parameters
        ----------
        x : ndarray
            The point.
        batch : int, optional
            Use so many rows of the data, drawn anew and scaled to stand for all.
        """
        return self.agent.subgradient(x, batch)

    def gradient(self, x: Array, batch: int | None = None) -> Array:
        """Give the gradient of the terms of f_i that have no kink.

        Parameters
        ----------
        x, batch
            As for `subgradient`.
        """
        return self.agent.gradient(x, batch)

    def project(self, v: Array) -> Array:
        """Give the nearest point of Ω_i.

        Parameters
        ----------
        v : ndarray
            The point to project.
        """
        self.agent.work.proxes += 1
        return self.agent.problem.constraint.project(v)

    def prox(self, v: Array, step: float) -> Array:
        """Give the minimiser over Ω_i of f_i(z) + ‖z − v‖² / (2 step).

        Parameters
        ----------
        v : ndarray
            The centre.
        step : float
            The step size.
        """
        return self.agent.prox(v, step)

    # For the runner.

    def _for_run(self, step_size: float | None) -> Self:
        """A copy to run. If it or the job gives a step size, aids take their published values."""
        method = copy(self)
        method.step_size = self.step_size or step_size
        for name, declared in parameters_of(self).items():
            published = declared.metadata.get("published", ...)
            if (
                method.step_size
                and published is not ...
                and getattr(self, name) == declared.default
            ):
                setattr(method, name, published)
        return method

    def _start(self, agent: Agent, x: Array) -> None:
        self.agent = agent
        self.x = x.copy()
        self.begin()
