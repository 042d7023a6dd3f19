"""One launch, from a problem's source to its results and its run folder.

This joins `runtime`, which knows no file format, to `files`, which knows no MPI. Every check
that can fail on one rank alone stands in a `group.together()`, so that all ranks fail as one.
"""

from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from mpi_agents.core.errors import InputError, located
from mpi_agents.files.problems.graphs import GraphMaker
from mpi_agents.files.problems.sources import Source, open_source
from mpi_agents.network.cost import chosen_cost
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.agreement import check_same_job, settle
from mpi_agents.runtime.planning.options import Options, checked
from mpi_agents.runtime.planning.plan import Run, planned_runs
from mpi_agents.runtime.results.result import Result
from mpi_agents.runtime.running.observer import Observer, Silent
from mpi_agents.runtime.running.runner import Callback, Runner
from mpi_agents.runtime.running.setup import Setup

if TYPE_CHECKING:
    from mpi_agents.files.runs.summary import Summary
    from mpi_agents.job.keeper import Keeper

_KEPT_PROBLEMS = 4  # of an example's seeds: the one being run, and those being tuned on


class Job:
    def __init__(
        self,
        group: Group,
        source: Source | str | None,
        given: Mapping[str, Any],
        observer: Observer,
        callback: Callback | None = None,
    ) -> None:
        """`source` may be a PROBLEM argument. With none, it is the resumed one, or example2."""
        began, self._group = perf_counter(), group
        self._observer = observer = observer if group.rank == 0 else Silent()
        self._runner, self._setups = Runner(observer, callback), dict[int, Setup]()
        with group.together():
            given = checked(given)
        stored = _stored_summary(group, given.get("resume"))
        with group.together():
            self._source = _opened(source, stored, group.size)
            self._options = options = _chosen_options(self._source, given, stored)
            group.watch.timeout = options.timeout
            self._graphs = GraphMaker(options.graph, group.size, options.directed)
            self.runs = planned_runs(options, self._graphs.for_seed)
        if options.time_limit:
            group.watch.deadline = min(group.watch.deadline, began + options.time_limit)
        check_same_job(group, options, self.runs)

        first = self._setup(options.seed[0])
        cautions = [run.graph.notice for run in self.runs if run.graph.notice]
        cautions += first.review([run for run in self.runs if run.seed == options.seed[0]])
        for caution in dict.fromkeys(cautions):
            observer.notice(caution)
        measured = None
        if options.ping_pong:
            from mpi_agents.network.ping_pong import ping_pong

            measured = ping_pong(group, self.runs[0].graph, message=first.problem.start.nbytes)
        self._runner.cost = chosen_cost(options.given_cost(), measured)

        self.results: list[Result] = list(stored.results) if stored else []
        self._tunings: dict[str, Any] = dict(stored.tunings) if stored else {}
        self._keeper: Keeper | None = None
        if options.out:
            from mpi_agents.job import keeper  # every rank pays for each import

            self._keeper = keeper.Keeper(
                group, self._source, options, given, stored, self._runner.cost
            )
            for seed in options.seed[::-1]:
                self._keeper.describe(seed, self._setup(seed), self._graphs.for_seed(seed))
            self._keeper.write(self.results, self._tunings)

    def run(self) -> list[Result]:
        for index, run in enumerate(self.runs):
            if index < len(self.results) and not self._is_unfinished(self.results[index]):
                continue
            run, tuning = self._tuned(index) if self._options.tune else (run, None)
            checkpoints = self._keeper.checkpoints(index, run.seed) if self._keeper else None
            result, record = self._runner.run(
                run, self._setup(run.seed), self._options, checkpoints
            )
            result.tuning = tuning
            self.results[index : index + 1] = [result]
            self._observer.run_ended(result)
            if self._keeper:
                self._keeper.write(self.results, self._tunings, index, record)
            if result.status == "interrupted":
                break
        for result in self.results:
            result.runs = tuple(self.results)
        return self.results

    def _setup(self, seed: int) -> Setup:
        """The problem for this seed. Only an example's depends on it."""
        group, source, options = self._group, self._source, self._options
        key = seed if source.kind == "example" else 0
        if key not in self._setups:
            with group.together(), located(f"agent {group.rank}"):
                problem = source.build(group.rank, group.size, seed, options)
            names, notice = settle(group, problem)
            if not self._setups:
                self._runner.names = source.names or names
                self._observer.job_started(source.title, group.size, len(problem.start))
            if notice:
                self._observer.notice(notice)
            if len(self._setups) >= _KEPT_PROBLEMS:
                del self._setups[next(iter(self._setups))]
            self._setups[key] = Setup(group, problem, options)
        return self._setups[key]

    def _tuned(self, index: int) -> tuple[Run, dict[str, Any] | None]:
        """The run with the step that trials found, and what is disclosed of them."""
        from mpi_agents.runtime.running import tuning

        run, options = self.runs[index], self._options
        if run.choice.method.step_size or not run.choice.method.is_tunable:
            return run, None
        place = index % (len(self.runs) // len(options.seed))
        if str(place) not in self._tunings:
            alike = [
                planned_runs(options._replace(seed=(seed,)), self._graphs.for_seed)[place]
                for seed in tuning.tuning_seeds(options.seed)
            ]
            tuner = tuning.Tuner(
                lambda r, o: self._runner.trial(r, self._setup(r.seed), o), options
            )
            try:
                self._tunings[str(place)] = tuner.search(alike)
            except tuning.Interrupted:  # the run itself then stops at step 0, and is saved as such
                return run, None
            if self._keeper:
                self._keeper.write(self.results, self._tunings)
        found = self._tunings[str(place)]
        return tuning.with_scale(run, found["step_scale"]), found

    def _is_unfinished(self, result: Result) -> bool:
        has_more_steps = result.status == "max_steps" and result.steps < self._options.max_steps
        return result.status == "interrupted" or has_more_steps


def _stored_summary(group: Group, folder: str | None) -> "Summary | None":
    """Rank 0 reads it, since hosts need no shared disk."""
    if not group.max([folder is not None])[0]:
        return None
    from mpi_agents.files.runs.run_folder import RunFolder
    from mpi_agents.files.runs.summary import Summary

    stored = None
    with group.together():
        if folder is None:
            raise InputError(f"agent {group.rank} was not given resume, though others were")
        if group.rank == 0:
            stored = RunFolder(folder).read_summary().to_json()
    return Summary.from_json(group.broadcast(stored))


def _opened(given: Source | str | None, stored: "Summary | None", size: int) -> Source:
    if stored and stored.agents != size:
        raise InputError(
            f"cannot resume: the run had {stored.agents} ranks and this launch has {size}; "
            f"use mpirun -n {stored.agents}"
        )
    if given is None and stored and stored.kind == "python":
        raise InputError("this run was started by solve(); resume it with solve(resume=...)")
    if not isinstance(given, Source):
        given = open_source(given or (stored.location if stored else "example2"))
    if given.agents not in (None, size):
        raise InputError(
            f"{Path(given.title, 'problem.toml')}: agents = {given.agents}, but this launch "
            f"has {size} rank{'s' * (size > 1)}; use mpirun -n {given.agents}"
        )
    return given


def _chosen_options(source: Source, given: Mapping[str, Any], stored: "Summary | None") -> Options:
    if stored:
        from mpi_agents.files.runs.resuming import resumed_options

        return resumed_options(stored, source, given)
    options = Options(**source.defaults | dict(given))
    if options.condition and source.location != "example3":
        raise InputError("--condition belongs to example3")
    return options.consistent()
