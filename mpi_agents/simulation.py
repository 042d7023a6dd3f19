"""`simulate` and `spawn`, which start the ranks for the user."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from mpi_agents.api import check_callback, with_finished
from mpi_agents.core.arrays import ArrayLike
from mpi_agents.core.errors import Failure, InputError
from mpi_agents.files.sources import OwnProblem
from mpi_agents.job.launch import Outcome
from mpi_agents.network.world import is_inside_a_job
from mpi_agents.results import Result, results_of
from mpi_agents.runtime.options import OPTIONS
from mpi_agents.runtime.progress import progress_for_python
from mpi_agents.runtime.runner import Moment, Observer

Returned = TypeVar("Returned")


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
    """Start one MPI process for each agent on this machine, solve there, and return the result.

    Call it from a plain script or a notebook, without ``mpirun``.

    Examples
    --------
    Agent i prefers the point i, and none allows x above 2::

        # nearest.py
        from mpi_agents import Box, SquaredL2, simulate


        def local_problem(rank, size):
            return SquaredL2(center=[rank]), Box(upper=2)


        print(simulate(local_problem, agents=4).x)

    Run it like any other script::

        python nearest.py

    Parameters
    ----------
    local_problem : callable, str or path
        Each rank calls ``local_problem(rank, size)``, which returns that agent's objective and
        constraint; then optionally a start, and a `Coupling` or a dict of shared names. Or it
        returns a CVXPY problem and that dict. If it has a parameter ``seed``, it gets the run's
        seed. In its place, you may give the name of a built-in example, a problem folder or a .py
        file.
    agents : int or list of int, optional
        How many agents to start. An example, a folder and a resumed job have their own number.
    test, callback, callback_every
        As for `solve`. The callback runs on the ranks.
    progress : bool
        Whether a job that lasts over two seconds shows how far it has come.
    **options
        The options of `solve`. Here ``history`` is on by default, so the result can draw figures.

    Returns
    -------
    Result
        That of the first run. Its ``runs`` holds all. No rank outlives the call.

    Raises
    ------
    Exception
        Whatever a rank raised, with its traceback as a note. The exception's ``result`` holds the
        runs that had ended.
    """
    from mpi_agents.job.spawning.caller import RankFailure, simulated

    _refuse_inside_a_job("simulate", "call solve here")
    if not (isinstance(local_problem, str | os.PathLike | None) or callable(local_problem)):
        raise InputError(
            "local_problem must be a function of (rank, size), an example's name or a path, "
            f"not {type(local_problem).__name__}"
        )
    given = {"history": True, **options, "agents": agents}
    observer = progress_for_python(progress)
    outcome = Outcome()
    try:
        check_callback(callback, callback_every)
        simulated(local_problem, given, observer, outcome, (callback, callback_every), test=test)
    except RankFailure as failure:
        raise with_finished(failure.as_raised(), _for_the_caller(outcome, local_problem)) from None
    except KeyboardInterrupt:
        raise with_finished(KeyboardInterrupt(), _for_the_caller(outcome, local_problem)) from None
    except Failure as failure:
        with_finished(failure, _for_the_caller(outcome, local_problem))
        raise
    finally:
        observer.make_room()
    result: Result = _for_the_caller(outcome, local_problem)
    return result


def spawn(function: Callable[[int, int], Returned], agents: int) -> list[Returned]:
    """Start one MPI process for each agent on this machine, and call a function on each.

    Call it from a plain script or a notebook, without ``mpirun``. The function may use `solve`,
    `Solver` and mpi4py, as a script under ``mpirun`` would. What it prints is passed on.

    Examples
    --------
    Each agent's wish rises at every sample, and the agents follow the mean::

        # follow.py
        from mpi_agents import Solver, SquaredL2, spawn


        def agent(rank, size):
            means = []
            with Solver(SquaredL2(center=[rank])) as solver:
                for sample in range(3):
                    solver.update(objective=SquaredL2(center=[rank + sample]))
                    means.append(solver.solve().x.round(6).item())
            return means


        print(spawn(agent, agents=4)[0])

    Run it like any other script::

        python follow.py

    Parameters
    ----------
    function : callable
        Each rank calls ``function(rank, size)``.
    agents : int
        How many ranks to start.

    Returns
    -------
    list
        What the function returned on each rank. No rank outlives the call, even after Ctrl-C.

    Raises
    ------
    Exception
        Whatever a rank raised, with its traceback as a note.
    """
    from mpi_agents.job.spawning.caller import RankFailure, private_folder, spawned

    _refuse_inside_a_job("spawn", "call the function here")
    if not callable(function):
        raise InputError(f"spawn takes a function of (rank, size), not {type(function).__name__}")
    count = OPTIONS["agents"].check("agents", agents)
    try:
        with private_folder() as folder:
            return spawned(function, count, folder, Observer())
    except RankFailure as failure:
        raise failure.as_raised() from None
    except KeyboardInterrupt:
        raise KeyboardInterrupt from None


def _refuse_inside_a_job(name: str, cure: str) -> None:
    if is_inside_a_job():
        raise InputError(
            f"{name} starts ranks, but this process is a rank already: {cure}. If ranks import "
            f'the file that calls {name}, put that call under `if __name__ == "__main__":`'
        )


def _for_the_caller(outcome: Outcome, local_problem: Any) -> Any:
    """The result, or None if no run has ended."""
    if not outcome.results:
        return None
    for result in outcome.results:
        result.estimate = result.decision = None  # the caller is no agent
    script = next((each.location for each in outcome.summaries if each.kind == "script"), None)
    code = local_problem if callable(local_problem) else script
    return results_of(outcome.results, outcome.summaries, code)
