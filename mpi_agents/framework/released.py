"""The interface of release 0.1 for users' methods, and the adapter that runs them."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.core.state import Stateful
from mpi_agents.framework.declaring import Needs, state
from mpi_agents.framework.inbox import Inbox
from mpi_agents.local.steps.base import Subdifferential
from mpi_agents.methods.agent import Agent
from mpi_agents.methods.algorithm import Algorithm


class Method(Stateful, ABC):
    """One agent's side of an algorithm. Each step sends `message`, then calls `update`."""

    name = ""
    vectors = 1  # a message is this many vectors of length m; the first is x
    default_steps: int | None = 4000
    takes_penalty = takes_link_failures = takes_rough_terms = True
    saved: tuple[str, ...] = ("message",)
    restores_in_place = True

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.objective = agent.problem.objective
        self.constraint = agent.problem.constraint
        start = agent.problem.start
        self.message = np.zeros(self.vectors * len(start))
        self._x = self.message[: len(start)]
        self.x = start

    @property
    def x(self) -> Array:
        """The state. Assigning to it writes into the message."""
        return self._x

    @x.setter
    def x(self, value: Array) -> None:
        self._x[:] = value

    def prepare(self) -> None:
        """Work that comes before each `update`. It must leave `message` alone."""

    def preparation(self) -> Any:
        return self.prepare

    @abstractmethod
    def update(self, inbox: Inbox) -> None: ...

    def estimate(self) -> Array:
        return self.x

    def settings(self) -> dict[str, float | None]:
        return {}

    def flow_time(self, steps: Array) -> Array | None:
        return None


class ExactMethod(Method):
    """A method with a stopping test. Its update has T (x − x⁺) − pull ∈ ∂f_i + N_Ωi."""

    default_steps = None

    @abstractmethod
    def stiffness(self, move: Array) -> Array:
        """T · move."""

    @abstractmethod
    def pull(self) -> Array:
        """The force that the network exerts on this agent."""

    def held_apart(self, slack: float) -> bool:
        return False


class Adapter(Algorithm):
    kind: ClassVar[Any]
    may_rebase = is_tunable = False

    inner: Any = state()
    before: Array = state()

    def begin(self) -> None:
        self.inner = self.kind(self.agent._replace(step_size=self.step_size))
        self.before = self.x
        self._prepare = self.inner.preparation()

    @classmethod
    def sends_only_x(cls) -> bool:
        return True  # or rather one whole message to all, which the plain exchange carries too

    def send(self) -> Array:
        return np.asarray(self.inner.message)

    def update(self, inbox: Inbox) -> None:
        self._prepare()
        self.inner.update(inbox)
        self.before = self.x
        self.x = self.inner.x.copy()

    def uses_metric(self) -> bool:
        return True

    def estimate(self) -> Array:
        return np.asarray(self.inner.estimate())

    def slopes(self, slack: Array) -> Subdifferential:
        slope = self.inner.stiffness(self.before - self.x) - self.pull()
        return Subdifferential(slope, slope, np.abs(self.pull()))

    def pull(self) -> Array:
        return np.asarray(self.inner.pull())

    def held_apart(self, slack: Array) -> bool:
        return bool(self.inner.held_apart(float(slack.max())))

    def settings(self) -> dict[str, float | None]:
        return dict(self.inner.settings())

    def flow_time(self, steps: Array) -> Array | None:
        time: Array | None = self.inner.flow_time(steps)
        return time


def adapted(kind: Any) -> type[Algorithm]:
    if not (isinstance(kind, type) and issubclass(kind, Method)):
        raise InputError("method must be a name, an Algorithm, or a subclass of Method")
    needs = Algorithm.needs | (Needs.NOTHING if kind.takes_rough_terms else Needs.PROXES)
    needs |= Needs.NO_COUPLING  # it reads the objective, and the dual has no formula
    needs |= Needs.NOTHING if kind.takes_link_failures else Needs.FIXED_GRAPH
    declared = {name: getattr(kind, name) for name in ("vectors", "default_steps", "takes_penalty")}
    stops = {"has_stopping_test": issubclass(kind, ExactMethod)}
    return type(kind.__name__, (Adapter,), declared | stops | {"kind": kind, "needs": needs})
