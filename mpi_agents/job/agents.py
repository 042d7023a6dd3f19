"""Build this rank's problem for each seed, and set the agents up on it."""

from mpi_agents.core.errors import located
from mpi_agents.job.request import Request
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.agreement import settle
from mpi_agents.runtime.running.observer import Observer
from mpi_agents.runtime.running.setup import Setup

_KEPT_PROBLEMS = 4  # of an example's seeds: the one being run, and those being tuned on


class Agents:
    def __init__(self, group: Group, request: Request, observer: Observer) -> None:
        self._group, self._request, self._observer = group, request, observer
        self._setups: dict[int, Setup] = {}

    def for_seed(self, seed: int) -> Setup:
        """Only an example's problem depends on the seed."""
        key = seed if self._request.source.kind == "example" else 0
        if key not in self._setups:
            if len(self._setups) >= _KEPT_PROBLEMS:
                del self._setups[next(iter(self._setups))]
            self._setups[key] = self._set_up(seed)
        return self._setups[key]

    def _set_up(self, seed: int) -> Setup:
        group, source, options = self._group, self._request.source, self._request.options
        with group.together(), located(f"agent {group.rank}"):
            problem = source.build(group.rank, group.size, seed, options)
        names, notices = settle(group, problem)
        if not self._setups:
            self._observer.job_started(source.title, group.size, len(problem.start))
        for notice in notices:
            self._observer.notice(notice)
        return Setup(group, problem, source.names or names, options)
