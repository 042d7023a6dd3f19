"""`solve`, `simulate` and `register`."""

import os
import re
from collections.abc import Callable, Sequence
from typing import Any

from mpi_agents import process
from mpi_agents.core.arrays import ArrayLike
from mpi_agents.core.errors import Failure, InputError
from mpi_agents.files.sources import OwnProblem, Source
from mpi_agents.job.launch import Outcome, launch
from mpi_agents.model.coupling import Coupling, posed
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import ConvexSet
from mpi_agents.model.terms import Term
from mpi_agents.network.group import Group
from mpi_agents.network.world import is_inside_a_job, running_world
from mpi_agents.process import end_if_signalled, share_signal, stop_on_signals
from mpi_agents.results import Result, results_of
from mpi_agents.runtime.agreement import graph_from_neighbors
from mpi_agents.runtime.choices import TABLES
from mpi_agents.runtime.options import Options, initial_timeout
from mpi_agents.runtime.runner import Audience, Moment, Observer


def register(name: str, kind: type) -> None:
    """Give a term, a set, a codec or a method the name by which folders and options call it.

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


def solve(
    objective: Term | list[Term] | None,
    constraint: ConvexSet | list[ConvexSet] | None = None,
    *,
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

    Call it on every rank of `comm`, each with its own f_i and Ω_i and the same options.

    Parameters
    ----------
    objective : Term, list of Term or None
        This agent's f_i. A list is summed.
    constraint : ConvexSet or list of ConvexSet, optional
        Its Ω_i. A list is intersected.
    start : array_like, optional
        Its start; by default the point of Ω_i nearest 0.
    coupling : Coupling or list of Coupling, optional
        Its part in rows that all share. Then it has a decision of its own, and x holds prices.
    test : (A, b), optional
        Rows to score the model on, the same on all ranks.
    neighbors : list of int, optional
        This rank's neighbours, in place of the option ``graph``.
    comm : mpi4py communicator, optional
        ``COMM_WORLD`` by default.
    callback, callback_every : callable, int
        A function that gets a `Moment` on each rank, at step 0 and then after so many steps.
    **options
        Those of ``python -m mpi_agents --help``, with underscores. Lists run every combination.

    Returns
    -------
    Result
        The first run. Its ``runs`` holds all.

    Raises
    ------
    InputError
        On every rank, if any has bad input. Any other exception ends the whole job.
    """

    def build(rank: int, size: int, seed: int | None, chosen: Options) -> LocalProblem:
        return posed(objective, constraint, start, coupling, chosen.dim)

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
                _check_callback(callback, callback_every)
            source = Source("python", "", "solve()", build, {})
            given = options | ({"graph": graph} if graph else {})
            audience = Audience(Observer(), callback, callback_every, gets_decisions=False)
            launch(group, source, given, audience, outcome, test)
            share_signal(group.max)
    except BaseException as error:
        _attach_finished(error, outcome)
        if (world := running_world()) is not None:
            if not (isinstance(error, Failure) and error.on_every_rank):
                process.report(error)
            elif group.size < world.size:  # if nobody catches it, the other ranks must hear too
                error.on_every_rank = False
        group.close()
        raise
    group.close()
    return results_of(outcome.results, outcome.summaries)


def simulate(
    local_problem: OwnProblem | str | os.PathLike[str] | None = None,
    agents: int | Sequence[int] | None = None,
    *,
    test: tuple[ArrayLike, ArrayLike] | None = None,
    callback: Callable[[Moment], object] | None = None,
    callback_every: int = 1,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Start a rank for each agent on this machine, solve there, and give the result here.

    Parameters
    ----------
    local_problem : callable, str or path
        Each rank calls ``local_problem(rank, size[, seed])`` for its own ``(objective, constraint
        [, start][, coupling])``. Or it is an example's name, a problem folder or a .py file.
    agents : int or list of int, optional
        How many. An example, a folder and a resumed job have their own number.
    test, callback, callback_every, **options
        As for `solve`. The option ``history`` is on by default.
    progress : bool
        Whether a job of over two seconds shows how far it has come.

    Returns
    -------
    Result
        The first run. Its ``runs`` holds all. No rank outlives the call.

    Raises
    ------
    Exception
        That of a rank, with its traceback as a note, and the runs that had ended as ``result``.
    """
    from mpi_agents.job.spawning.caller import RankFailure, simulated
    from mpi_agents.runtime.progress import progress_for_python

    if is_inside_a_job():
        raise InputError(
            "simulate starts ranks, but this process is a rank already: call solve here. If ranks "
            'import the file that calls simulate, put that call under `if __name__ == "__main__":`'
        )
    if not (isinstance(local_problem, str | os.PathLike | None) or callable(local_problem)):
        raise InputError(
            "local_problem must be a function of (rank, size), an example's name or a path, "
            f"not {type(local_problem).__name__}"
        )
    given = {"history": True, **options, "agents": agents}
    observer = progress_for_python(progress)
    outcome = Outcome()
    try:
        _check_callback(callback, callback_every)
        simulated(local_problem, given, observer, outcome, (callback, callback_every), test=test)
    except RankFailure as failure:
        raise _attach_finished(failure.as_raised(), outcome, local_problem) from None
    except KeyboardInterrupt:
        raise _attach_finished(KeyboardInterrupt(), outcome, local_problem) from None
    except Failure as failure:
        _attach_finished(failure, outcome, local_problem)
        raise
    finally:
        observer.make_room()
    return _for_the_caller(outcome, local_problem)


def _for_the_caller(outcome: Outcome, local_problem: Any) -> Result:
    for result in outcome.results:
        result.estimate = result.decision = None  # the caller is no agent
    script = next((each.location for each in outcome.summaries if each.kind == "script"), None)
    code = local_problem if callable(local_problem) else script
    return results_of(outcome.results, outcome.summaries, code)


def _attach_finished(error: BaseException, outcome: Outcome, *simulated: Any) -> BaseException:
    """The runs that ended before it become its `result`, and their table a note."""
    result = None
    if outcome.results and simulated:
        result = _for_the_caller(outcome, *simulated)
    elif outcome.results:
        result = results_of(outcome.results, outcome.summaries)
    if result:
        table = result._as_text()
        error.add_note(f"These runs had ended, and are this exception's `result`:\n{table}")
    vars(error).setdefault("result", result)
    return error


def _check_callback(callback: object, every: object) -> None:
    if not (callback is None or callable(callback)):
        raise InputError("callback must be a function of one argument")
    if not (isinstance(every, int) and every > 0):
        raise InputError("callback_every must be a whole number above 0")
