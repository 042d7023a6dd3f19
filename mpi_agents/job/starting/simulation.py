"""A whole job whose ranks are started for the user: a launch for each number of agents."""

import os
from collections.abc import Mapping
from time import perf_counter
from typing import Any

from mpi_agents.core.errors import InputError
from mpi_agents.core.sweeping import Swept, values_of
from mpi_agents.files.problems.sources import open_source
from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.job import tables
from mpi_agents.job.outcome import Outcome
from mpi_agents.job.starting.post import Orders
from mpi_agents.job.starting.ranks import run_on_ranks
from mpi_agents.model.examples import EXAMPLES
from mpi_agents.runtime.planning.options import checked
from mpi_agents.runtime.running.observer import Observer
from mpi_agents.runtime.running.runner import Callback

_NO_TIME = 1e-9  # seconds; with so little left, a launch only records that it was interrupted


def simulated(
    problem: Any,
    options: Mapping[str, Any],
    observer: Observer,
    outcome: Outcome,
    callback: Callback | None = None,
    stops_in_order: bool = False,
    test: Any = None,
) -> None:
    """Only the ranks check the options, since a .py problem may register what they name."""
    own = checked({name: options.get(name) for name in ("agents", "out", "resume", "time_limit")})
    counts = own.get("agents") or _usual_count(problem, options)
    given, began = {**options, "agents": counts}, perf_counter()
    folder = own.get("out") or own.get("resume")
    for count in values_of(counts):
        if limit := own.get("time_limit"):
            given["time_limit"] = max(began + limit - perf_counter(), _NO_TIME)
        orders = Orders(problem, given, callback, tables.entries(), test)
        run_on_ranks(count, orders, observer, outcome, stops_in_order or bool(folder))
        if any(result.status == "interrupted" for result in outcome.results):
            break
        given["resume"] = folder


def stored_counts(folder: str) -> int | Swept | None:
    """The numbers of agents, if the ranks of this folder's job were started for the user."""
    stored = RunFolder(folder)
    options = stored.read_sweep().given if stored.is_sweep else stored.read_summary().options
    return checked({"agents": options.get("agents")}).get("agents")


def _usual_count(problem: Any, options: Mapping[str, Any]) -> int | Swept:
    """That of the stored job, the example or the problem folder."""
    for folder in checked({verb: options.get(verb) for verb in ("resume", "replay")}).values():
        stored = RunFolder(folder)
        first = RunFolder(stored.path / stored.read_sweep().parts[0]) if stored.is_sweep else stored
        return stored_counts(folder) or first.read_summary().agents
    if not callable(problem):
        if (name := os.fspath(problem or "example2")) in EXAMPLES:
            return EXAMPLES[name].agents
        if not name.endswith(".py") and (agents := open_source(name).agents):
            return agents
    raise InputError("say how many agents to start, as in agents=8")
