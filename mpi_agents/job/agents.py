"""Build this rank's problem for each seed, and set the agents up on it."""

from typing import Any

from mpi_agents.core.errors import located
from mpi_agents.job.request import Request
from mpi_agents.network.group import Group
from mpi_agents.runtime.agreement import agree_on_meaning, settle
from mpi_agents.runtime.options import Options
from mpi_agents.runtime.progress import Observer
from mpi_agents.runtime.runner import Setup

_KEPT_PROBLEMS = 6  # the one being run, the next, and those being tuned on


class Agents:
    def __init__(self, group: Group, request: Request, observer: Observer, test: Any) -> None:
        """`test` is the rows to score on, in place of the source's own."""
        self._group = group
        self._observer = observer
        self._test = test
        self._source = request.source
        self._is_seeded = request.is_seeded
        self._control_bytes = group.control_bytes  # it took so many to agree on the job
        self._setups: dict[object, Setup] = {}  # the one used last comes last

    def for_seed(self, seed: int, options: Options) -> Setup:
        """Runs on one problem share it, whatever their other options."""
        used = seed if self._is_seeded else None
        key = used, options.dim, options.condition
        is_known = key in self._setups
        self._setups[key] = self._setups.pop(key) if is_known else self._set_up(used, options)
        if len(self._setups) > _KEPT_PROBLEMS:
            del self._setups[next(iter(self._setups))]
        return self._setups[key]

    def _set_up(self, seed: int | None, options: Options) -> Setup:
        group = self._group
        source = self._source
        group.control_bytes = self._control_bytes
        with group.together(), located(f"agent {group.rank}"):
            problem = source.build(group.rank, group.size, seed, options)
        names, notices = settle(group, problem)
        problem.test = problem.test if self._test is None else self._test
        meaning = agree_on_meaning(group, problem, source.names or names, source.coding)
        if meaning.scorer and (count := meaning.scorer.strangers):
            notices.append(f"{count} test rows are of no class of the model, and count as wrong")
        if not self._setups:
            self._observer.job_started(source.title, group.size, len(problem.start))
        for notice in notices:
            self._observer.notice(notice)
        return Setup(group, problem, meaning)
