"""`solve`, `Solver` and `register`."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from inspect import Parameter, Signature, cleandoc, signature
from math import inf
from textwrap import fill
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self, TypeVar

from mpi_agents import process
from mpi_agents.core.arrays import ArrayLike
from mpi_agents.core.errors import Failure, InputError
from mpi_agents.core.parameters import Number
from mpi_agents.files.sources import Source
from mpi_agents.job.launch import Launch, Outcome
from mpi_agents.model.coupling import Coupling, posed
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import ConvexSet
from mpi_agents.model.terms import Term
from mpi_agents.network.group import Group
from mpi_agents.network.world import running_world
from mpi_agents.process import end_if_signalled, share_signal, stop_on_signals
from mpi_agents.results import Result, SampleLedger, results_of
from mpi_agents.runtime.agreement import check_same, graph_from_neighbors
from mpi_agents.runtime.choices import TABLES
from mpi_agents.runtime.options import OPTIONS, Options, checked, initial_timeout
from mpi_agents.runtime.runner import Audience, Moment, Observer

if TYPE_CHECKING:
    from mpi_agents.network.notes import Notes
    from mpi_agents.runtime.budget import Budgets
    from mpi_agents.runtime.sequence import Changes, Sequence

Documented = TypeVar("Documented", bound=Callable[..., Any])
_ONLY_ONCE = "resume", "replay", "out", "tune", "free"
_NO_AGENTS = "solve runs on the ranks that call it; simulate takes agents="


def register(name: str, kind: type) -> None:
    """Name your own term, set, codec or method, so that options and problem folders can use it.

    Parameters
    ----------
    name : str
        Small letters, digits, - and _.
    kind : type
        A subclass of `Term`, `ConvexSet`, `Codec` or `Algorithm`.
    """
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_-]*", name)):
        raise InputError(f"a name is made of small letters, digits, - and _, unlike {name!r}")
    for base, table in TABLES.items():
        if isinstance(kind, type) and issubclass(kind, base):
            table[name.replace("-", "_") if base in (Term, ConvexSet) else name] = kind
            return
    raise InputError("register takes a subclass of Term, ConvexSet, Codec or Algorithm")


def _listing_options(function: Documented) -> Documented:
    """Put the options, as they are declared, into the signature and docstring that `help` shows."""
    listed = {name: each for name, each in OPTIONS.items() if name != "agents"}
    entries = (
        f"{name} : {each.takes}; default {each.given_default!r}\n"
        + fill(each.about, 92, initial_indent=" " * 4, subsequent_indent=" " * 4)
        for name, each in listed.items()
    )
    function.__doc__ = cleandoc(function.__doc__ or "").replace("{options}", "\n".join(entries))
    *named, _ = signature(function).parameters.values()
    parameters = [each.replace(annotation=Parameter.empty) for each in named]
    for name, each in listed.items():
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=each.given_default))
    vars(function)["__signature__"] = Signature(parameters)
    return function


@_listing_options
def solve(
    objective: Any,
    constraint: ConvexSet | list[ConvexSet] | None = None,
    *,
    shared: Mapping[str, Any] | None = None,
    start: ArrayLike = None,
    coupling: Coupling | list[Coupling] | None = None,
    test: tuple[ArrayLike, ArrayLike] | None = None,
    neighbors: Any = None,
    comm: Any = None,
    callback: Callable[[Moment], object] | None = None,
    callback_every: int = 1,
    **options: Any,
) -> Result:
    """Minimise the sum of all ranks' objectives over the intersection of their constraints.

    n agents on a graph minimise the sum of their f_i(x), with x in every agent's set Ω_i. Each
    agent is one MPI process, or rank. Start a script with ``mpirun``, and call `solve` on every
    rank, each with its own f_i and Ω_i and the same options. To have the ranks started for you,
    as in a notebook, use `simulate`.

    Examples
    --------
    Each agent has 50 rows of data, and together they fit a lasso with bounds::

        # first.py
        import numpy as np
        from mpi4py import MPI

        from mpi_agents import L1, Box, LeastSquares, solve

        rank = MPI.COMM_WORLD.rank
        A = np.random.default_rng(rank).normal(size=(50, 3))
        b = A @ [2.0, 0.0, -1.0]
        result = solve(LeastSquares(A, b) + L1(weight=1), Box(-1.5, 1.5), graph="ring")
        if rank == 0:
            print(result.status, result.x.round(2))

    Run it with 4 agents::

        mpirun -n 4 python first.py

    Parameters
    ----------
    objective : Term, list of Term, cvxpy.Problem or None
        This agent's function f_i. Add terms with ``+``, and scale them by numbers. The terms are
        `Constant`, `Linear`, `Quadratic`, `L1`, `L2`, `SquaredL2`, `LeastSquares`, `Absolute`,
        `Huber`, `Logistic`, `Softmax`, `Hinge`, `MaxAffine`, and `Function` for your own.
        A convex CVXPY problem holds its own constraints, and needs ``shared``. After the solve,
        its variables have their ``value``.
    constraint : ConvexSet or list of ConvexSet, optional
        This agent's set Ω_i; by default the whole space. Intersect sets with ``&``. The sets are
        `Box`, `Ball`, `L1Ball`, `Polyhedron`, `Affine`, `Simplex`, and `Projection` for your own.
    shared : dict, optional
        What this agent shares, by name. All holders of a name must agree on its value, and all
        else stays private. With a CVXPY problem, give affine expressions. With terms, each agent
        then has an x of its own, and you give the indices of the entries that a name stands for.
    start : array_like, optional
        This agent's first x; by default the point of Ω_i nearest 0.
    coupling : Coupling or list of Coupling, optional
        This agent's part in linear constraints that all agents share. Each agent then has
        variables of its own, ``result.decision``, and x holds a price for each shared constraint.
    test : (A, b), optional
        Rows of data on which to score the model, the same on all ranks.
    neighbors : list of int, optional
        The ranks that this one talks to, in place of the option ``graph``. With ``directed=True``,
        those that it sends to.
    comm : mpi4py intracommunicator, optional
        The ranks that take part; ``COMM_WORLD`` by default.
    callback : callable, optional
        A function that each rank calls with a `Moment`, at step 0 and as the run goes on.
    callback_every : int
        The steps between two such calls.

    Returns
    -------
    Result
        Its ``status`` says how the run ended, and ``ok`` whether that is a success. ``x`` is the
        answer, ``objective`` its value, and ``traffic`` counts the messages and bytes. Most
        options take a list, and every combination is run. The result is then that of the first
        run, and its ``runs`` holds all.

    Raises
    ------
    InputError
        On every rank, if any has bad input. Any other exception ends the whole job.

    Other Parameters
    ----------------
    {options}
    """
    given = {"shared": shared, "start": start, "coupling": coupling, "test": test}
    given |= {"neighbors": neighbors, "comm": comm}
    given |= {"callback": callback, "callback_every": callback_every}
    with Solver(objective, constraint, **given, **options) as solver:
        return solver._solve(is_untouched=True)


class Solver:
    """Solve again and again as the problem changes, each time from where the last solve stood.

    It sets up once. Between solves it keeps its communicator, scaling, factorisations, dual
    variables and penalty parameters. Use it in a ``with`` block, on every rank.

    Examples
    --------
    The agents follow a moving target, with five rounds of messages for each sample::

        # target.py
        from mpi4py import MPI

        from mpi_agents import Solver, SquaredL2

        rank = MPI.COMM_WORLD.rank
        with Solver(SquaredL2(center=[rank])) as solver:
            for sample in range(50):
                solver.update(objective=SquaredL2(center=[rank + sample / 10]))
                result = solver.solve(steps=5)
        if rank == 0:
            print(result.estimate.round(2))

    Run it with 4 agents::

        mpirun -n 4 python target.py

    Parameters
    ----------
    objective, constraint, shared, start, coupling, test, neighbors, comm, callback, callback_every
        As for `solve`.
    **options
        The options of `solve`. With a list of values, or with ``out``, ``resume``, ``replay``,
        ``tune`` or ``free``, it can solve only once.
    """

    def __init__(
        self,
        objective: Any,
        constraint: ConvexSet | list[ConvexSet] | None = None,
        *,
        shared: Mapping[str, Any] | None = None,
        start: ArrayLike = None,
        coupling: Coupling | list[Coupling] | None = None,
        test: tuple[ArrayLike, ArrayLike] | None = None,
        neighbors: Any = None,
        comm: Any = None,
        callback: Callable[[Moment], object] | None = None,
        callback_every: int = 1,
        **options: Any,
    ) -> None:
        def build(rank: int, size: int, seed: int | None, chosen: Options) -> LocalProblem:
            return posed(objective, constraint, start, coupling, chosen.dim, shared)

        end_if_signalled()
        self._group = group = Group(comm, initial_timeout(options))
        self._held = ExitStack()
        self._held.callback(group.close)
        self._is_open = True
        self._changes: dict[str, Any] = {}
        self._sequence: Sequence | None = None
        self._budgets: Budgets | None = None
        self._notes: Notes | None = None
        self._ledger = SampleLedger(group.rank)
        try:
            with self._together(Outcome()):
                graph = graph_from_neighbors(group, neighbors, options.get("directed") is True)
                with group.together():
                    if graph and options.get("graph") is not None:
                        raise InputError("give graph or neighbors, not both")
                    if options.get("agents") is not None:
                        raise InputError(_NO_AGENTS)
                    check_callback(callback, callback_every)
                source = Source("python", "", "solve()", build, {})
                given = options | ({"graph": graph} if graph else {})
                audience = Audience(Observer(), callback, callback_every, gets_decisions=False)
                self._launch = Launch(group, source, given, audience, test, self._held)
                self._run = self._launch.jobs[0].runs[0]
                self._runner = self._launch.runners.of(self._run)
                self._only_once = _why_only_once(self._launch)
                if not self._only_once:
                    self._runner.kept = self._runner.new_loop(self._run)
                    self._held.callback(self._runner.close)
        except BaseException:
            self._held.close()
            raise

    def update(self, objective: Any = None, constraint: Any = None, coupling: Any = None) -> None:
        """Replace parts of this agent's problem, from the next solve on. It sends nothing.

        Only the ranks whose problem has changed need call it. A CVXPY problem takes no update:
        set the values of its parameters, which each solve reads anew.

        If the dimensions differ on some rank, it is the next solve that raises `InputError`, on
        all of them. They then go on with the problem that they had before.

        Parameters
        ----------
        objective, constraint, coupling : optional
            As for `solve`. What you leave out stays as it is. An empty list stands for no terms,
            or for no sets.
        """
        given = {"objective": objective, "constraint": constraint, "coupling": coupling}
        self._changes |= {name: part for name, part in given.items() if part is not None}

    def solve(
        self,
        *,
        max_steps: int | None = None,
        steps: int | None = None,
        tol: float | None = None,
        shift: int = 0,
        optimum: Any = None,
    ) -> Result:
        """Solve the problem as it now is. Call this on every rank, with the same arguments.

        Parameters
        ----------
        max_steps, tol : optional
            For this solve, in place of the options of those names.
        steps : int, optional
            Take exactly this many steps, and make no collective at all. The result then holds only
            what this agent knows: ``estimate``, ``x``, ``shared``, ``variables``, ``decision``,
            ``traffic`` and ``work`` are its own, and ``objective``, ``disagreement`` and
            ``violation`` are NaN.
        shift : int
            First move the state this many places along the first axis of each shared name, as a
            receding horizon does. Without names, it moves along x, or along a coupling's rows.
        optimum : array_like or dict, optional
            The answer, if you know it: x, or the value of each shared name. `frame` then has this
            agent's error.

        Returns
        -------
        Result
            Its steps, traffic, work and time are those of this solve alone.
        """
        if not self._is_open:
            raise InputError("this solver is closed")
        if steps is None:
            result = self._solve(max_steps, tol, shift)
        elif max_steps is None and tol is None:
            result = self._solve_within(_whole("steps", steps), _whole("shift", shift))
        else:
            raise InputError("steps are taken with no stopping test, so give no max_steps or tol")
        self._count(result, result.status, optimum)
        return result

    def frame(self) -> Any:
        """Give this agent's ledger as a pandas frame. It has the last 10,000 solves.

        Returns
        -------
        frame
            A row has the ``agent``, the ``method``, and the ``sample``, which counts the solves
            from 0. Its ``start`` is cold, warm, or jumped where the agent saw the scale jump within
            a budget. Its ``status``, ``steps``, ``rounds``, ``seconds`` and ``objective`` are the
            result's, and the status may also be refused. ``messages``, ``bytes`` and ``lost`` count
            what this agent sent. ``total_rounds`` and ``total_bytes`` count from the first solve.
            With an ``optimum``, ``error`` is the largest entry of the agent's error, over the
            largest entry of the optimum.
        """
        self._refuse_if_only_once()
        return self._ledger.frame(self._run.choice.label)

    def close(self) -> None:
        """Free its communicators. Call this on every rank, or leave it to a ``with`` block."""
        self._close(together=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        self._close(together=error is None)

    def _close(self, together: bool) -> None:
        if self._is_open and self._notes and self._runner.kept:
            self._notes.close(self._runner.kept.agent.neighbors if together else None)
        self._is_open = False
        self._held.close()

    def _solve(
        self, max_steps: Any = None, tol: Any = None, shift: Any = 0, is_untouched: bool = False
    ) -> Result:
        """If it `is_untouched` since set-up on every rank, they need not ask each other."""
        group = self._group
        outcome = Outcome()
        self._budgets = None
        if self._ledger.count:
            end_if_signalled()
            group.watch.begin_again(perf_counter() + (self._run.options.time_limit or inf))
        with self._together(outcome):
            if not is_untouched:
                self._prepare({"max_steps": max_steps, "tol": tol}, shift)
            self._launch.run(outcome)
            share_signal(group.max)
        return self._handed_back(results_of(outcome.results, outcome.summaries))

    def _prepare(self, given: dict[str, Any], shift: Any) -> None:
        group = self._group
        if self._only_once:
            is_given = shift or any(value is not None for value in given.values())
            is_changed = self._changes or self._runner.problem.is_outdated
            with group.together():
                if self._ledger.count or is_given or is_changed:
                    self._refuse_if_only_once()
            return
        sequence = self._again()
        sequence.sample += 1
        group.control_bytes = 0 if self._ledger.count else sequence.loop.control_bytes
        with group.together():
            options = replace(self._run.options, **checked(given))
            shift = _whole("shift", shift)
        check_same(group, {"max_steps": options.max_steps, "tol": options.tol, "shift": shift})
        sequence.prepare(self._run._replace(options=options), shift, self._taken_changes())

    def _handed_back(self, result: Result) -> Result:
        if result.variables:
            own = result.variables[self._group.rank]
            self._runner.problem.hand_back(own, result.status == "converged")
        return result

    def _solve_within(self, steps: int, shift: int) -> Result:
        if self._budgets is None:
            from mpi_agents.network.notes import Notes
            from mpi_agents.runtime.budget import Budgets

            sequence = self._again()
            self._notes = self._notes or Notes(self._group, sequence.position)
            self._budgets = Budgets(sequence, self._notes)
            self._group.watch.begin_again(inf)
        end_if_signalled()
        try:
            result = Result._of(self._budgets.solve(steps, shift, self._taken_changes()))
        except Exception as error:
            _end_job_for(error, self._group)
            raise
        if refusal := self._budgets.refusal():
            self._count(result, "refused", None)
            raise InputError(refusal)
        return self._handed_back(result)

    def _taken_changes(self) -> "Changes":
        changes = self._changes
        self._changes = {}
        return changes

    def _again(self) -> "Sequence":
        if self._sequence is None:
            from mpi_agents.runtime.sequence import Sequence

            self._refuse_if_only_once()
            self._sequence = Sequence(self._runner)
        return self._sequence

    def _refuse_if_only_once(self) -> None:
        if self._only_once:
            raise InputError(
                f"with {self._only_once}, a solver solves only once, with no update, no arguments "
                "and no ledger by sample. To solve again, leave that out"
            )

    def _count(self, result: Result, status: str, optimum: Any) -> None:
        traffic = result.traffic
        sent = [traffic.messages, traffic.bytes, traffic.lost]
        if self._runner.kept and not self._budgets:  # those are of all agents
            sent = self._runner.kept.exchange.ledger.totals()
        start = self._sequence.start if self._sequence else "cold"
        self._ledger.add(result, start, status, sent, optimum)

    @contextmanager
    def _together(self, outcome: Outcome) -> Iterator[None]:
        """Signals stop the ranks in order, and an error on only some of them ends the job."""
        try:
            with stop_on_signals(self._group.watch.request_stop), process.no_silent_exit():
                yield
        except BaseException as error:
            finished = results_of(outcome.results, outcome.summaries) if outcome.results else None
            _end_job_for(with_finished(error, finished), self._group)
            raise


def _end_job_for(error: BaseException, group: Group) -> None:
    """Unless all ranks of the group have it."""
    if (world := running_world()) is None:
        return
    if not (isinstance(error, Failure) and error.on_every_rank):
        process.report(error)
    elif group.size < world.size:  # if nobody catches it, the other ranks must hear too
        error.on_every_rank = False


def _why_only_once(launch: Launch) -> str | None:
    job, *others = launch.jobs
    if others or len(job.runs) > 1:
        return "a list of values"
    return next((name for name in _ONLY_ONCE if getattr(job.options, name)), None)


def _whole(name: str, value: Any) -> int:
    is_plain = type(value) is int and value >= 0
    return value if is_plain else int(Number(whole=True, least=0)(name, value))


def with_finished(error: BaseException, result: Result | None) -> BaseException:
    """The runs that ended before it become its `result`, and their table a note."""
    if result:
        table = result._as_text()
        error.add_note(f"These runs had ended, and are this exception's `result`:\n{table}")
    vars(error).setdefault("result", result)
    return error


def check_callback(callback: object, every: object) -> None:
    if not (callback is None or callable(callback)):
        raise InputError("callback must be a function of one argument")
    if not (isinstance(every, int) and every > 0):
        raise InputError("callback_every must be a whole number above 0")
