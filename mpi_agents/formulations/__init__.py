"""The forms that a distributed problem can take, behind one interface.

A problem names its form, and a module of that name here defines the class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from mpi_agents.core.arrays import Array, common_dimension, common_names, largest
from mpi_agents.core.errors import InputError, located
from mpi_agents.core.parameters import Needs
from mpi_agents.core.result import Result
from mpi_agents.core.state import twin
from mpi_agents.formulations.consensus_evidence import Tolerances
from mpi_agents.formulations.verdicts import Drift, Residuals, Verdict
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.mixing import Spectrum
from mpi_agents.local.constants import MEMORY
from mpi_agents.local.edges import Edges
from mpi_agents.local.penalty import PenaltyParameter
from mpi_agents.local.preconditioner import Preconditioner, SolverChoice, choose_solvers
from mpi_agents.local.reductions import BlurringReducer, CountingReducer
from mpi_agents.local.scaling import Freedoms, Scaling
from mpi_agents.local.solvers import StepRequest
from mpi_agents.local.steps import Iterate, LocalStep, Subgradients, Work
from mpi_agents.model.problem import LocalProblem
from mpi_agents.network.exchange import swap_rows
from mpi_agents.network.group import Group, digest_of
from mpi_agents.numerics.matrices import are_equal

Table = tuple[Sequence[str], Iterable[Sequence[object]]]  # a header, and rows
Build = Callable[[Preconditioner, Array, int, SolverChoice], PenaltyParameter]  # of signs, and m
BlameK = Callable[[Array], Verdict | None]  # given a slack, the verdict if K holds agents apart


class Answer(NamedTuple):
    """What one agent would report now."""

    estimate: Array
    decision: Array | None = None  # its own variables, if those are not x
    prices: Sequence[Array] = ()  # of its own constraints, where those are reported
    is_solved: bool = True  # false if its local solver has never found a point


class Gathering(NamedTuple):
    """What rank 0 may be told of the other agents at the end of a run."""

    shared: bool = False  # the values that they share with some
    private: bool = False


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

    edges: ClassVar[type[Edges]] = Edges  # of `sliding`

    # For the stopping test.
    needs_rest: ClassVar[bool] = True  # residuals are taken only once x has nearly stopped
    steps_are_costly: ClassVar[bool] = False  # beside a check, so that checks may be frequent
    first_certificate: ClassVar[int]  # the step from which to look for proof that no answer exists
    noise_allowance: ClassVar[float] = 1.0  # the imbalance that rounding can explain
    advice: ClassVar[str] = ""  # for a run that is out of steps

    # For reports.
    columns: ClassVar[tuple[str, ...]] = ()  # that it adds to the history
    zero: ClassVar[float]  # of the problem's scale; a smaller answer counts as 0
    tolerances_apart: ClassVar[float]  # how far a converged run may be from the central answer

    # Words.
    answer_name: ClassVar[str]
    entry_name: ClassVar[str] = "{}"  # of an entry of x that has none
    error_name: ClassVar[str]
    shared_name: ClassVar[str]  # of what set-up has summed
    troubles: ClassVar[Mapping[str, str]]  # what `check` says if there is no answer

    places: list[Array] | None = None  # of x, for each neighbour; None if an edge carries all
    widest = 0  # with `places`, the most that any edge of the graph carries
    foregone: Verdict | None = None  # if set-up has already shown that there is no answer

    def __init__(self, problem: LocalProblem, scaling: Scaling) -> None:
        self.problem = problem  # in x, on which neighbours agree
        self.scaling = scaling

    @classmethod
    def agree(cls, problem: Any, group: Group) -> list[str] | None:
        """Agree on what x is, and settle the problem. Give the names of its entries."""
        views = group.collect([problem.dimension, problem.names and digest_of(problem.names)])
        owners = {each: k for k, (_, each) in reversed([*enumerate(views)]) if each is not None}
        lists = {f"agent {k}": group.broadcast(problem.names, k) for k in sorted(owners.values())}
        with group.together():
            dimension = common_dimension({f"agent {k}": size for k, (size, _) in enumerate(views)})
            names = common_names(lists)
            if dimension is None:
                raise InputError("no term or set fixes the dimension of x; give a start, or dim")
            with located(f"agent {group.rank}"):
                problem.settle(dimension)
        return None if names == [str(k) for k in range(dimension)] else names

    @classmethod
    def agree_here(cls, problems: Sequence[Any], dimension: int | None = None) -> None:
        """The same, in one process that holds them all."""
        named = {f"agent {rank}": problem for rank, problem in enumerate(problems)}
        dimension = common_dimension({name: p.dimension for name, p in named.items()}) or dimension
        for name, problem in named.items():
            with located(name):
                problem.settle(dimension or 1)

    @classmethod
    @abstractmethod
    def set_up(
        cls, problem: Any, freedoms: Freedoms, reducer: BlurringReducer, graph: Graph, group: Group
    ) -> Self:
        """Estimate the problem's scaling. Only where its names make the graph may that matter."""

    # A step.

    def solvers(self, graph: Graph, lossy: bool) -> SolverChoice:
        scaling = self.scaling
        return choose_solvers(
            scaling.profile, scaling.preconditioner.is_full, graph.max_degree, lossy
        )

    def first_penalty(self, spectrum: Spectrum) -> float:
        """The penalty parameter of ADMM that suits the graph, relative to M."""
        return spectrum.penalty

    def penalty(
        self, build: Build, M: Preconditioner, signs: Array, solvers: SolverChoice
    ) -> PenaltyParameter:
        """σ on all of the agent's edges."""
        return build(M, signs, len(self.problem.start), solvers)

    def memory(self, solvers: SolverChoice) -> float:
        """How long σ remembers a move, over the rounds that news takes to cross the graph."""
        return MEMORY

    def codec_root(self, edges: Edges | None, vectors: int) -> Callable[[int], Array] | None:
        """What gives each edge's own metric for a codec, as a root. With None, that is M."""
        return None

    def subgradients(self, work: Work, seed: int, rank: int) -> Subgradients:
        """What gives subgradients of the agent's term in x."""
        return Subgradients(self.problem.objective.parts, work, seed, rank)

    @abstractmethod
    def local_step(self, work: Work, request: StepRequest) -> LocalStep:
        """What takes proximal steps in x."""

    # From one solve to the next.

    def with_problem(self, problem: Any) -> Self:
        """The next problem, as the user gave it, under the scaling of this one."""
        new = twin(self)
        new.problem = self._working(problem)
        new.foregone = None
        return new

    @abstractmethod
    def _working(self, problem: Any) -> Any:
        """What set-up would make of it, if it found the same scaling."""

    def next_step(self, last: LocalStep, work: Work, request: StepRequest) -> LocalStep:
        """A local step that goes on from the `last` problem's."""
        step = self.local_step(work, request)
        step.succeed(last)
        return step

    def steady_share(self, solvers: SolverChoice) -> float | None:
        """Of its first value, below which σ should not fall while the problem drifts, if any."""
        return None

    def sizes_of(self, problem: Any) -> Array:
        """What set-up goes by. While none changes much, it would find much the same scaling."""
        return np.asarray(problem.sizes())

    def traits_of(self, problem: Any) -> frozenset[str]:
        """Those that a method may object to."""
        return frozenset()

    def spectrum_of(self, problem: Any) -> tuple[float, float]:
        """The agent's strong convexity and smoothness relative to M, if set-up sums those."""
        return 0.0, 0.0

    def known_fault(self, iterate: Iterate) -> Verdict | None:
        """A verdict, if some agent's last step has proved that its own problem has no answer."""
        return None

    @abstractmethod
    def strain(self, iterate: Iterate) -> float:
        """The size of the dual variable that grows if there is no answer, over what is usual."""

    def own_fields(self, answer: Answer, iterate: Iterate, rank: int, size: int) -> dict[str, Any]:
        """Those of a result, as far as this agent knows them with no message."""
        x = self.problem.original.nearest_point(answer.estimate)
        is_projected = not are_equal(x, answer.estimate) and self.problem.is_apart(
            answer.estimate, x
        )
        decision = self.shown(answer)
        return {"x": x.copy(), "estimate": x, "projected": is_projected, "decision": decision}

    # The stopping test.

    def motions(
        self, iterate: Iterate, move: Array, group: CountingReducer, tol: float
    ) -> list[float]:
        """The largest of any agent: its move over the tolerance and over noise, and its growth."""
        tolerances = Tolerances(iterate.x, self.problem, self.scaling, tol)
        move = tolerances.view(move)
        ratios = (
            move / tolerances.allowed,
            move / tolerances.noise,
            iterate.x / self.scaling.lengths,
        )
        return list(group.max([*map(largest, ratios)]).tolist())

    @abstractmethod
    def residuals(self, iterate: Iterate, group: CountingReducer, tol: float) -> Residuals:
        """How far the agents are from meeting the optimality conditions."""

    @abstractmethod
    def watched(self, iterate: Iterate) -> tuple[Array, Array]:
        """The dual variable and the decision whose drift `certificate` is given."""

    @abstractmethod
    def certificate(
        self, iterate: Iterate, drift: Drift, group: CountingReducer, blame_K: BlameK
    ) -> Verdict | None:
        """A verdict, if it can be shown that the problem has no answer."""

    def failure(self, iterate: Iterate) -> Verdict | None:
        """A verdict, if the last step of some agent's local solver cannot be trusted."""
        return None

    # The result.

    def answer(self, iterate: Iterate) -> Answer:
        return Answer(np.array(iterate.estimate()))

    def shown(self, answer: Answer) -> Array | None:
        """The decision as the user gets it."""
        return answer.decision

    def common(self, x: Array) -> Array:
        """The part of x that every agent has."""
        return x

    @property
    def sample_width(self) -> int:
        """The length of the vector in each `sample`."""
        return 0

    @abstractmethod
    def sample(self, answer: Answer) -> tuple[float, Array]:
        """For the history: the agent's objective, and a vector that `history_columns` reads."""

    def history_columns(self, samples: Array, answer: Answer, group: Group) -> dict[str, Array]:
        return {}

    def violations(self, states: Array, group: Group) -> Array | None:
        """The result's violation at each sample of x, unless `history_columns` has it."""
        return None

    def extremes(self, samples: Array, group: Group) -> Array | None:
        """On rank 0, by sample: the least and the greatest of each entry that is not common."""
        return None

    def agreed(
        self, estimate: Array, group: Group, neighbors: Sequence[int]
    ) -> tuple[Array, Array, float]:
        """The mean of the estimates, how many have each entry at 0, and this one's disagreement."""
        total, zeros = group.sum([estimate, estimate == 0])
        theirs = swap_rows(group, neighbors, np.tile(estimate, (len(neighbors), 1)))
        return total / group.size, zeros, largest(theirs - estimate)

    @abstractmethod
    def result_fields(
        self, x: Array, answer: Answer, group: Group, gathering: Gathering
    ) -> dict[str, Any]:
        """Those that this form adds or replaces."""

    @abstractmethod
    def error(self, answer: Answer, known: Result, group: Group) -> float:
        """This agent's part in the relative error of a trial. The largest counts."""

    # Stored results, and all agents' problems in one process.

    @classmethod
    def hand_out(cls, result: Result, problem: Any, group: Group) -> None:
        """Give each rank its own part of a result that rank 0 has read."""

    @classmethod
    def value_at(cls, x: Array, problem: Any, group: Group) -> float | None:
        """The objective, if x alone fixes it."""
        return None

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
    def measured(cls, x: Any, value: Any) -> Array:
        """Of an answer's x and objective, the one in which errors are taken."""
        return np.asarray(x)

    @classmethod
    def is_as_good(cls, result: Result, least: float) -> bool:
        """As the central answer, which has this objective."""
        return result.objective <= least + 1e-9 * max(1, abs(result.objective))

    @classmethod
    def errors(cls, run: Any) -> Array:
        """The relative error at each sample of a report's `StoredRun`."""
        return cls.distances(run)

    @classmethod
    def distances(cls, run: Any) -> Array:
        """Likewise the distance from x*, relative to that."""
        return np.asarray(run.distance_errors(run.answer.size))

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
