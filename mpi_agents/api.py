"""`solve` and `register`."""

import re
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, cleandoc, signature
from textwrap import fill
from typing import Any, TypeVar

from mpi_agents import process
from mpi_agents.core.arrays import ArrayLike
from mpi_agents.core.errors import Failure, InputError
from mpi_agents.files.sources import Source
from mpi_agents.job.launch import Outcome, launch
from mpi_agents.model.coupling import Coupling, posed
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import ConvexSet
from mpi_agents.model.terms import Term
from mpi_agents.network.group import Group
from mpi_agents.network.world import running_world
from mpi_agents.process import end_if_signalled, share_signal, stop_on_signals
from mpi_agents.results import Result, results_of
from mpi_agents.runtime.agreement import graph_from_neighbors
from mpi_agents.runtime.choices import TABLES
from mpi_agents.runtime.options import OPTIONS, Options, initial_timeout
from mpi_agents.runtime.runner import Audience, Moment, Observer

Documented = TypeVar("Documented", bound=Callable[..., Any])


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

    def build(rank: int, size: int, seed: int | None, chosen: Options) -> LocalProblem:
        built[:] = [posed(objective, constraint, start, coupling, chosen.dim, shared)]
        return built[0]

    built: list[LocalProblem] = []
    end_if_signalled()
    group = Group(comm, initial_timeout(options))
    outcome = Outcome()
    try:
        with stop_on_signals(group.watch.request_stop), process.no_silent_exit():
            graph = graph_from_neighbors(group, neighbors, options.get("directed") is True)
            with group.together():
                if graph and options.get("graph") is not None:
                    raise InputError("give graph or neighbors, not both")
                if options.get("agents") is not None:
                    raise InputError("solve runs on the ranks that call it; simulate takes agents=")
                check_callback(callback, callback_every)
            source = Source("python", "", "solve()", build, {})
            given = options | ({"graph": graph} if graph else {})
            audience = Audience(Observer(), callback, callback_every, gets_decisions=False)
            launch(group, source, given, audience, outcome, test)
            share_signal(group.max)
    except BaseException as error:
        with_finished(
            error, results_of(outcome.results, outcome.summaries) if outcome.results else None
        )
        if (world := running_world()) is not None:
            if not (isinstance(error, Failure) and error.on_every_rank):
                process.report(error)
            elif group.size < world.size:  # if nobody catches it, the other ranks must hear too
                error.on_every_rank = False
        group.close()
        raise
    group.close()
    result = results_of(outcome.results, outcome.summaries)
    if result.variables:
        built[0].hand_back(result.variables[group.rank], result.status == "converged")
    return result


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
