"""All that a method stands on: `Agent`, what it knows, and `Algorithm`, what it defines."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple, Self, TypeAlias, dataclass_transform

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.parameters import (
    Needs,
    Uses,
    checked_parameter,
    parameter,
    parameters_of,
    state,
)
from mpi_agents.core.state import Stateful, keys
from mpi_agents.core.streams import Stream, generator
from mpi_agents.formulations import Formulation
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.mixing import Mixing, Spectrum
from mpi_agents.local.constants import DATA_RELAXATION, FADING, MARGIN, RELAXATION, ROUNDING
from mpi_agents.local.edges import Edges, Inbox, Move, Safeguard
from mpi_agents.local.penalty import DiagonalPenalty, PenaltyParameter, adaptive_penalty
from mpi_agents.local.preconditioner import Preconditioner, SolverChoice, is_small
from mpi_agents.local.scaling import Sampling
from mpi_agents.local.solvers import Smooth, StepRequest
from mpi_agents.local.steps import Iterate, LocalStep, SeparableStep, Subgradients, Work
from mpi_agents.model.problem import unkinked_terms
from mpi_agents.network.codecs import Codec


@dataclass(eq=False, repr=False)
class Agent(Stateful):
    """What one agent knows of a run. A method has it as ``self.agent``.

    Attributes
    ----------
    rank, seed : int
        The agent's number, and the run's seed.
    problem
        The agent's own ``objective``, ``constraint`` and ``start``.
    neighbors : list of int
        The agents that it ever shares an edge with, in the order of the inbox's rows.
    in_neighbors, out_neighbors : list of int
        Those of them that it hears from, and those that it sends to, in the graph of this step.
    carried : ndarray
        A row for each neighbour, with 1 for the entries of x that the edge carries and 0 for the
        rest. Without shared names, it is one column. An edge that has left a switching graph
        carries nothing; ``restored`` is called when one leaves or comes back.
    weights : ndarray
        Its row of the mixing matrix W in this step, with an entry for each neighbour. Its own
        weight is what is left of 1. The option ``weights`` chooses W.
    mixing
        The rule behind them. ``matrix(graph)`` gives the whole of W for the graph of one step.
    graph
        The whole graph: its number of ``agents``, its ``edges`` and ``max_degree``, each agent's
        ``neighbors``, ``in_neighbors(i)`` and ``out_neighbors(i)``, and its ``laplacian()``. If it
        ``is_switching``, those are of the union, and ``at(step)`` gives the graph of one step.
    spectrum
        The second smallest and the largest eigenvalue of the graph's Laplacian, ``low`` and
        ``high``; and those of I − W, ``mixing_low`` and ``mixing_high``. There, W is the mean over
        the steps, and is made symmetric.
    preconditioner
        The matrix M in which automatic steps are measured, with ``matrix`` and ``solve(v)``. It is
        the identity unless the method has `Uses.SCALING` and the user gave no step size.
    L : float
        The largest Lipschitz constant of any agent's gradient, relative to M.
    scaling
        What set-up estimated of the whole problem: the length scale ``length``, a typical ``slope``
        of f_i, a lower bound on the strong ``convexity``, and ``safe_step(slope)``, a stable
        gradient step. Its ``traits`` hold words such as "kinked" and "sets".
    sampling
        With `Uses.BATCHES` and a batch, the mean number of ``rows`` of an agent; else None.
    codec
        The codec, for its ``lossy``, ``share``, ``variance`` and ``relaxation``.
    relaxation : float
        The relaxation γ of `sliding` that suits the problem.
    uptime : float
        The share of the steps in which an edge works.
    noise : float
        The standard deviation of the noise on each number that arrives.
    is_stale : bool
        Whether a message may be used later than in the step that sent it.
    penalty : float or None
        The exact penalty K that the user gave, for a method that has `Uses.PENALTY`.
    first_step : int
        The step at which the present problem was posed: 0, unless a `Solver` has changed it. Count
        from here for a step size that shrinks.
    """

    rank: int
    formulation: Formulation
    mixing: Mixing
    spectrum: Spectrum
    codec: Codec
    uses: Uses
    is_automatic: bool  # no step size is given
    limit: int  # of steps
    seed: int = 0
    uptime: float = 1.0
    noise: float = 0.0
    is_stale: bool = False
    penalty: float | None = None
    sampling: Sampling | None = None  # of a run on mini-batches
    is_overruled: bool = False  # the method runs outside its assumptions

    saved = keys(work="work", prox="prox", subgradients="subgradient", local="local", edges="edges")

    def __post_init__(self) -> None:
        self.problem = self.formulation.problem
        self.scaling = scaling = self.formulation.scaling
        self.graph = self.mixing.graph
        self.neighbors = self.graph.neighbors[self.rank]
        self._shares = np.zeros((3, len(self.neighbors)))
        self.weights, self._taken, self._given = self._shares
        self._is_symmetric = self.mixing.is_symmetric
        self._view_of = lru_cache(maxsize=1024)(self._view)
        self._switch_to(self.graph.at(0))
        self.solvers = self.formulation.solvers(self.graph, self.codec.lossy)
        self.relaxation = RELAXATION
        if self._is_curved_by_data and not self.is_stale:
            self.relaxation = DATA_RELAXATION
        self.carried = np.ones((len(self.neighbors), 1))
        if (places := self.formulation.places) is not None:
            self.carried = self.edge_zeros()
            for row, entries in zip(self.carried, places, strict=True):
                row[entries] = 1.0
        self._ever_carried = self.carried.copy()
        is_scaled = self.is_automatic and Uses.SCALING in self.uses
        self.preconditioner = scaling.preconditioner if is_scaled else Preconditioner(1.0)
        self._unit = 1.0 if is_scaled else scaling.preconditioner.mean
        # Where all is linear, M itself stands in for the curvature.
        self.L = self._unit * ((self.sampling or scaling).smoothness or 1.0)
        self.has_read_steps = False  # if so, a resumed run must have the same limit

        self.work = Work()
        self._for_prox = self._step_request(Smooth.INSIDE, Preconditioner(1.0), 0, True)
        self.prox = Prox(lambda: self.formulation.local_step(self.work, self._for_prox))
        self.local: LocalStep | None = None
        self.edges: Edges | None = None
        self.first_step = 0
        self._request: StepRequest | None = None  # of the local step

    @cached_property
    def gradient(self) -> Subgradients:
        return Subgradients(unkinked_terms(self.problem), self.work, self.seed, self.rank)

    @cached_property
    def subgradient(self) -> Subgradients:
        return self.formulation.subgradients(self.work, self.seed, self.rank)

    @property
    def steps(self) -> int:
        """The most steps that the run can take."""
        self.has_read_steps = True
        return self.limit

    @cached_property
    def mu(self) -> float:
        """The modulus of strong convexity, relative to M; at least L/1000 unless known closely."""
        is_bound_loose = self.scaling.shared == "full" or not self.scaling.convexity
        return max(self._unit * self.scaling.convexity, self.L / 1000 if is_bound_loose else 0.0)

    @property
    def _is_curved_by_data(self) -> bool:
        """Then kinks and bounds matter little: edges seldom ring, and what σ learns stays true."""
        m, entries, *_ = self.scaling.profile
        if self.solvers.local_step == "multipliers":
            return self.scaling.convexity > 0 and not is_small(m, entries)
        return self.solvers.local_step == "stored"

    @property
    def fidelity(self) -> float:
        """The share of a change that one compressed message carries; 1 with no compression."""
        return min(self.codec.share, 1 / (1 + self.codec.variance))

    @property
    def admm_penalty(self) -> float:
        """A penalty parameter for ADMM that suits the graph, relative to M."""
        penalty = self.formulation.first_penalty(self.spectrum)
        return penalty * (FADING if self.solvers.local_step == "stored" else 1.0)

    def edge_zeros(self) -> Array:
        """Give an array of zeros, with a row as long as x for each neighbour."""
        return np.zeros((len(self.neighbors), len(self.problem.start)))

    def mix(self, own: Array, inbox: Inbox, read: Callable[[Array], Array] | None = None) -> Array:
        """Give this agent's part of W times the messages, in a way that keeps their sum.

        With symmetric weights this is ``own - weights @ inbox.gaps()``. Otherwise the agent keeps
        what it has not given away, and adds what it has been given, so the columns of W sum to 1.

        Parameters
        ----------
        own : ndarray
            The message that the agent has just sent to all.
        inbox : Inbox
            The messages of this step.
        read : callable, optional
            It turns a message, or each row of several, into the numbers that are to be mixed.
        """
        if self._is_symmetric and not read:
            mixed: Array = own - self.weights.dot(inbox.gaps())
            return mixed
        mine = inbox.mine
        theirs = inbox.theirs
        if read:
            own, mine, theirs = read(own), read(mine), read(theirs)
        taken = self._taken
        given = self._given
        if inbox.live is not None:
            taken = taken * inbox.live[:, 0]
            given = given * (inbox.live if inbox.sent is None else inbox.sent)[:, 0]
        return np.asarray(own - given.dot(mine) + taken.dot(theirs))

    def coin(self, step: int) -> float:
        """Draw a number between 0 and 1 that is the same for all agents, with no message.

        Parameters
        ----------
        step : int
            Each step has a draw of its own.
        """
        return float(generator(self.seed, Stream.COIN, step).random())

    def local_step(
        self, smooth: Smooth = Smooth.INSIDE, *, exact: bool = False, axes: int | None = None
    ) -> LocalStep:
        """Build the cheap local solver that the built-in methods use. Call this in ``begin``.

        Parameters
        ----------
        smooth : Smooth
            How the smooth terms of f_i enter.
        exact : bool
            Whether to solve each step to high accuracy. Otherwise it is exact only in the limit.
        axes : {0, 1, 2}, optional
            Whether the proximal weight T is a number, a diagonal or a matrix; by default, as M is.

        Returns
        -------
        LocalStep
            After ``set_weight(T)``, its ``argmin(x, dual)`` is the minimiser over Ω_i of
            f_i(z) + dualᵀz + ½ ‖z − x‖²_T. Checkpoints hold it, and the stopping test reads it.
        """
        M = self.preconditioner if Uses.CURVATURE in self.uses else Preconditioner(1.0)
        axes = self.preconditioner.matrix.ndim if axes is None else axes
        self._request = self._step_request(smooth, M, axes, exact)
        self.local = self.formulation.local_step(self.work, self._request)
        return self.local

    def open_edges(self, x: Array, penalty: float, relaxation: float, *, adapts: bool) -> Edges:
        """Give each edge a dual and a consensus variable, as in `Sliding`. Call it in ``begin``.

        Parameters
        ----------
        x : ndarray
            The start.
        penalty : float
            The first penalty parameter σ, relative to M.
        relaxation : float
            The factor γ in the edges' updates.
        adapts : bool
            Whether each edge learns its σ, under a safeguard.

        Returns
        -------
        Edges
            Its ``y`` and ``u`` have a row for each neighbour. ``advance(y, u, x, inbox)`` stores
            new ones, and gives the ``dual`` for the local step. `Sliding` shows their use.
        """
        degree = len(self.neighbors)
        if not adapts:
            fixed = DiagonalPenalty(self.edge_zeros() + penalty * self.carried)
            self.edges = Edges(x, degree, fixed, None, self.penalty, relaxation)
            return self.edges
        M = self.preconditioner
        signs = np.sign(np.subtract(self.neighbors, self.rank))

        def build(
            M: Preconditioner, signs: Array, m: int, solvers: SolverChoice
        ) -> PenaltyParameter:
            memory = self.formulation.memory(solvers) * self.spectrum.crossing
            conditions = 1 / self.fidelity, memory, self.problem.blocks
            return adaptive_penalty(M, penalty, solvers, signs, m, *conditions)

        sigma = self.formulation.penalty(build, M, signs, self.solvers)
        expected = self.scaling.overshoot * self.scaling.lengths
        first = penalty * M.diagonal * self.carried + np.zeros(len(x))
        safeguard = Safeguard(degree, first, expected, wait=2 * self.spectrum.crossing)
        self.edges = self.formulation.edges(x, degree, sigma, safeguard, self.penalty, relaxation)
        self.edges.forgets = not self._is_curved_by_data
        return self.edges

    def _switch_to(self, graph: Graph) -> None:
        """The graph of a step. `weights` changes in place, as a method may have kept it."""
        self.in_neighbors, self.out_neighbors, self._shares[...] = self._view_of(graph)

    def _view(self, graph: Graph) -> tuple[list[int], list[int], Array]:
        i = self.rank
        pulled = self.mixing.weights(graph, False)
        pushed = pulled if self._is_symmetric else self.mixing.weights(graph, True)
        rows = [
            (pulled.get((i, j), 0), pushed.get((i, j), 0), pushed.get((j, i), 0))
            for j in self.neighbors
        ]
        return graph.in_neighbors(i), graph.out_neighbors(i), np.reshape(rows, (-1, 3)).T

    def _count_on(self, present: Array) -> bool:
        """These edges of a switching graph are still in use. Say whether that is news."""
        carried = self._ever_carried * present
        if np.array_equal(carried, self.carried):
            return False
        self.carried[...] = carried
        if self.edges:
            self.edges.present = present
        return True

    def _go_on_to(self, formulation: Formulation) -> None:
        """Take the next problem. The local steps go on from where they stood."""
        self.formulation = formulation
        self.problem = formulation.problem
        self.scaling = formulation.scaling
        vars(self).pop("gradient", None)
        vars(self).pop("subgradient", None)
        if self.local and self._request:
            self.local = formulation.next_step(self.local, self.work, self._request)
        if self.prox.local:
            self.prox.local = formulation.next_step(self.prox.local, self.work, self._for_prox)

    def _follow_drift(self) -> None:
        """From now on, take a local step that keeps up better, where one is as cheap."""
        request = self._request
        if isinstance(self.local, SeparableStep) and request and request.smooth is Smooth.EITHER:
            self._request = request._replace(follows_drift=True)
            step = self.formulation.local_step(self.work, self._request)
            step.succeed(self.local)
            self.local = step

    @property
    def minimises(self) -> bool:
        """Whether its steps minimise f_i, and so are stable however steep that is."""
        if self._request:
            return self._request.smooth in (Smooth.INSIDE, Smooth.EITHER)
        return self.prox.local is not None

    def _step_request(
        self, smooth: Smooth, M: Preconditioner, axes: int, exact: bool
    ) -> StepRequest:
        # A given step stays constant, even where a term has only a subgradient.
        length = self.scaling.length if self.is_automatic else None
        is_soft = len(self.neighbors) * self.admm_penalty < MARGIN * self.L
        return StepRequest(smooth, self.solvers.local_step, M, axes, exact, length, is_soft)

    def iterate(self, x: Array, decision: Callable[[], Array]) -> Iterate:
        source = self.local or (self.prox.local if np.array_equal(x, self.prox.answer) else None)
        return Iterate(self.problem, x, self.local, source, self.local or self.prox.local, decision)


class Prox(Stateful):
    """The exact prox that any method may ask for. Its solver is built at the first call."""

    saved = keys(local="local", step="step", answer="answer")

    def __init__(self, build: Callable[[], LocalStep]) -> None:
        self._build = build
        self.local: LocalStep | None = None
        self.step: Array | float = 1.0
        self.answer = np.empty(0)

    def __call__(self, v: Array, step: Array | float) -> Array:
        local = self._solver_for(step)
        local.forget(v)  # so that the answer depends on v and the step alone
        self.answer = local.argmin(v, np.zeros(len(v)))
        return self.answer.copy()

    def restore(self, state: Mapping[str, Array], prefix: str = "") -> None:
        if len(state[prefix + "answer"]):
            self._solver_for(state[prefix + "step"][()])
            super().restore(state, prefix)

    def _solver_for(self, step: Array | float) -> LocalStep:
        self.step = step
        self.local = self.local or self._build()
        self.local.set_weight(1 / step)
        # Unlike a step, the way from v does not shrink to nothing, nor would its error.
        self.local.accuracy = ROUNDING
        self.local.is_accurate = True
        return self.local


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
    """The base class of every method, which is written as the program of one agent.

    A run works on a copy of the instance, and calls ``begin`` once. In each step it then sends what
    ``send`` gives to the neighbours, and calls ``update`` with what they sent.

    Parameters
    ----------
    step_size : float, optional
        A constant step size in the problem's own units, for the method as it was published. Aids
        are then off by default, and x is reported just as the method leaves it.
    step_scale : float
        A factor on the automatic step size, which ``--tune`` searches. Multiply your step by it.

    Attributes
    ----------
    name : str
        What results call the method. By default, the name of its class.
    needs : Needs
        What the method assumes. By default, an undirected graph and prompt delivery.
    uses : Uses
        What it asks for beyond the basics. By default, nothing.
    vectors : int
        The length of its longest message, as a multiple of the length of x. By default 1.
    scalars : int
        How many numbers follow those vectors, and are never compressed. By default 0, as it must
        be with shared names.
    pulls, pushes : bool
        Whether it averages what arrives, by rows of W that sum to 1; and whether it splits what it
        sends, by columns that do. By default it only pulls. With neither, it ignores ``weights=``.
    default_steps : int or None
        The number of steps of a run. With None, the default, the stopping test ends it.
    x : ndarray
        The agent's iterate, which is the start when `begin` is called.
    agent : Agent
        What the agent knows.
    """

    name: ClassVar[str] = ""
    needs: ClassVar[Needs] = Needs.TWO_WAY | Needs.DELIVERY
    uses = Uses.NOTHING
    vectors: ClassVar[int] = 1
    scalars: ClassVar[int] = 0
    pulls: ClassVar[bool] = True
    pushes: ClassVar[bool] = False
    default_steps: ClassVar[int | None] = None

    step_size: float | None = parameter(
        None, "A constant step size, in the problem's units.", above=0
    )
    step_scale: float = parameter(1.0, "A factor on the automatic step size.", above=0, tune=True)
    x: Array = state("x")

    def __post_init__(self) -> None:
        for name, declared in parameters_of(self).items():
            setattr(self, name, checked_parameter(declared, getattr(self, name)))

    # What a method defines. Only `update` is required.

    def begin(self) -> None:
        """Give the state its first values, and choose what was left automatic."""

    def send(self) -> Message:
        """Give this step's message, which is x by default.

        Return one vector for all neighbours, a list with a vector or None for each of them, or
        None to send nothing.
        """
        return self.x

    def is_silent(self, step: int) -> bool:
        """Say whether all agents know that nobody sends in this step, so that none need wait.

        Parameters
        ----------
        step : int
            The step in question, from 0.
        """
        return False

    def update(self, inbox: Inbox) -> None:
        """Take one step, and set ``self.x``. This is the only function that a method must define.

        Parameters
        ----------
        inbox : Inbox
            The messages of this step.
        """
        raise NotImplementedError(f"{type(self).__name__} must define update(inbox)")

    def begin_again(self) -> None:
        """Under a `Solver`, hear that the problem has changed. The state is kept.

        `gradient`, `prox` and the local step already serve the new problem. Rebuild here whatever
        else you took from ``agent.problem``.
        """

    def shift(self, moved: Move) -> None:
        """Under a `Solver`, move the state along the horizon, before ``begin_again``.

        By default this moves x, and each array that is declared by `state` and has rows like x.

        Parameters
        ----------
        moved : callable
            It gives a moved copy of such an array.
        """
        for name in self.saved.values():
            value = getattr(self, name)
            if isinstance(value, np.ndarray) and value.shape[-1:] == self.x.shape:
                setattr(self, name, moved(value))

    def decision(self) -> Array:
        """In a coupled problem, give the z_i that the last prox or subgradient found; else x."""
        agent = self.agent
        return (agent.local or agent.prox.local or agent.subgradient).decision(self.x)

    def describe(self) -> Description:
        """Say what the method chose, for the ``settings`` and ``aids`` of its result."""
        return Description()

    # What a method may ask for. These calls are counted.

    def subgradient(self, x: Array, batch: int | None = None) -> Array:
        """Give a subgradient of f_i.

        Parameters
        ----------
        x : ndarray
            The point.
        batch : int, optional
            Estimate it from this many random rows of the data, scaled to stand for all.
        """
        return self.agent.subgradient(x, batch)

    def gradient(self, x: Array, batch: int | None = None) -> Array:
        """Give the gradient of the terms of f_i that have no kink.

        Parameters
        ----------
        x, batch
            As for ``subgradient``.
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

    def prox(self, v: Array, step: Array | float) -> Array:
        """Give the minimiser over Ω_i of f_i(z) + ‖z − v‖² / (2 step).

        Parameters
        ----------
        v : ndarray
            The centre.
        step : float
            The step size. With shared names, it may also have an entry for each entry of x.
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

    def _go_on_to(self, formulation: Formulation, follows_drift: bool = False) -> None:
        last = self.agent.local
        self.agent._go_on_to(formulation)
        if follows_drift:
            self.agent._follow_drift()
        if self.agent.local is not last:
            vars(self).update({k: self.agent.local for k, v in vars(self).items() if v is last})
