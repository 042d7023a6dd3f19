"""The forms that a distributed problem can take, behind one interface.

A problem names its form, and a module of that name here defines the class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.parameters import Needs
from mpi_agents.core.result import Result
from mpi_agents.formulations.verdicts import Drift, Residuals, Verdict
from mpi_agents.graphs.graph import Graph, Spectrum
from mpi_agents.local.edges import Edges
from mpi_agents.local.preconditioner import SolverChoice
from mpi_agents.local.reductions import BlurringReducer, Reducer
from mpi_agents.local.scaling import Freedoms, Scaling
from mpi_agents.local.solvers import StepRequest
from mpi_agents.local.steps import Iterate, LocalStep, Subgradients, Work
from mpi_agents.model.problem import LocalProblem
from mpi_agents.network.group import Group

Table = tuple[Sequence[str], Iterable[Sequence[object]]]  # a header, and rows
BlameK = Callable[[Array], Verdict | None]  # given a slack, the verdict if K holds agents apart


class Answer(NamedTuple):
    """What one agent would report now."""

    estimate: Array
    decision: Array | None = None  # its own variables, if those are not x


class Central(NamedTuple):
    """The answer of a central solver. With no x, `origin` says why."""

    origin: str
    x: Array | None = None
    value: float | None = None


class Formulation(ABC):
    """All that differs between the forms of problem. Nothing outside asks which form it has.

    An instance is one agent's problem after set-up, and many runs may share it. Methods that take
    a group or a reducer are collective. Class methods serve stored results and central solvers.
    """

    lacks: ClassVar[Mapping[Needs, str]]  # each with the objection of a method that needs it

    # For the stopping test.
    needs_rest: ClassVar[bool] = True  # residuals are taken only once x has nearly stopped
    first_certificate: ClassVar[int]  # the step from which to look for proof that no answer exists
    noise_allowance: ClassVar[float] = 1.0  # the imbalance that rounding can explain
    advice: ClassVar[str] = ""  # for a run that is out of steps

    # For reports.
    columns: ClassVar[tuple[str, ...]] = ()  # that it adds to the history
    zero: ClassVar[float]  # of the problem's scale; a smaller answer counts as 0
    tolerances_apart: ClassVar[float]  # how far a converged run may be from the central answer

    # Words.
    answer_name: ClassVar[str]
    entry_name: ClassVar[str]  # of an entry of x that has none
    error_name: ClassVar[str]
    shared_name: ClassVar[str]  # of what set-up has summed
    troubles: ClassVar[Mapping[str, str]]  # what `check` says if there is no answer

    def __init__(self, problem: LocalProblem, scaling: Scaling) -> None:
        self.problem = problem  # in x, on which neighbours agree
        self.scaling = scaling

    @classmethod
    @abstractmethod
    def set_up(cls, problem: Any, freedoms: Freedoms, reducer: BlurringReducer) -> Self:
        """Estimate the problem's scaling."""

    # A step.

    def outgoing(self, send: Callable[[], Any], neighbors: Sequence[int]) -> Callable[[], Any]:
        """What gives the message for each edge, from what the method would send of all of x."""
        return send

    def edges(self, *parts: Any, slowness: float) -> Edges:
        """The dual and consensus variables on the edges. `parts` are the arguments of `Edges`."""
        return Edges(*parts)

    def period(self, graph: Graph, spectrum: Spectrum, solvers: SolverChoice) -> int:
        """The factor by which the edges must watch longer before they adapt."""
        return 1

    @abstractmethod
    def subgradients(self, work: Work, seed: int, rank: int) -> Subgradients:
        """What gives subgradients of the agent's term in x."""

    @abstractmethod
    def local_step(self, work: Work, request: StepRequest) -> LocalStep:
        """What takes proximal steps in x."""

    # The stopping test.

    @abstractmethod
    def residuals(self, iterate: Iterate, group: Reducer, tol: float) -> Residuals:
        """How far the agents are from meeting the optimality conditions."""

    @abstractmethod
    def watched(self, iterate: Iterate) -> tuple[Array, Array]:
        """The dual variable and the decision whose drift `certificate` is given."""

    @abstractmethod
    def certificate(
        self, iterate: Iterate, drift: Drift, group: Reducer, blame_K: BlameK
    ) -> Verdict | None:
        """A verdict, if it can be shown that the problem has no answer."""

    # The result.

    def answer(self, iterate: Iterate) -> Answer:
        return Answer(np.array(iterate.estimate()))

    def shown(self, answer: Answer) -> Array | None:
        """The decision as the user gets it."""
        return answer.decision

    @property
    def sample_width(self) -> int:
        """The length of the vector in each `sample`."""
        return 0

    @abstractmethod
    def sample(self, answer: Answer) -> tuple[float, Array]:
        """For the history: the agent's objective, and a vector that `history_columns` reads."""

    def history_columns(self, samples: Array, answer: Answer, group: Group) -> dict[str, Array]:
        return {}

    @abstractmethod
    def result_fields(
        self, x: Array, answer: Answer, group: Group, gathers: bool
    ) -> dict[str, Any]:
        """Those that this form adds or replaces. Only if it `gathers` may private data travel."""

    @abstractmethod
    def error(self, answer: Answer, known: Result, group: Group) -> float:
        """This agent's part in the relative error of a trial. The largest counts."""

    # Stored results, and all agents' problems in one process.

    @classmethod
    def hand_out(cls, result: Result, group: Group) -> None:
        """Give each rank its own part of a result that rank 0 has read."""

    @classmethod
    def tables(cls, result: Result) -> dict[str, Table]:
        """The files that it adds to a run folder."""
        return {}

    @classmethod
    @abstractmethod
    def describe(cls, fields: Mapping[str, Any], whole: str) -> Iterator[str]:
        """Lines that show the fields of an answer. `whole` says where all the numbers are."""

    @classmethod
    @abstractmethod
    def infeasibility(cls, result: Result) -> str:
        """Words for it, if it is so large that the objective may be too low."""

    @classmethod
    @abstractmethod
    def measured(cls, x: Any, value: Any) -> Array:
        """Of an answer's x and objective, the one in which errors are taken."""

    @classmethod
    @abstractmethod
    def errors(cls, run: Any) -> Array:
        """The relative error at each sample of a report's `StoredRun`."""

    @classmethod
    @abstractmethod
    def central(cls, problems: Sequence[Any]) -> Central:
        """The answer that a report measures runs against."""

    @classmethod
    @abstractmethod
    def central_facts(cls, problems: Sequence[Any], graph: Graph) -> dict[str, Any]:
        """What `check` reports: a status, x and the objective at least. Nothing without CVXPY."""


def formulation(form: str) -> type[Formulation]:
    """The class of this name. It loads when it is first used, as every rank pays for imports."""
    kind: type[Formulation] = getattr(import_module(f"{__name__}.{form}"), form.title())
    return kind


def has_cvxpy() -> bool:
    return find_spec("cvxpy") is not None
