"""Keep a job's run folder: check it, and write to it as the runs end. Call this on every rank."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi_agents.files.problems.sources import Source
from mpi_agents.files.runs import resuming
from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.files.runs.summary import Instance, Summary
from mpi_agents.graphs.graph import Graph
from mpi_agents.network.cost import CostModel
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.options import Options
from mpi_agents.runtime.results.checkpoints import Checkpoints
from mpi_agents.runtime.results.result import Record, Result
from mpi_agents.runtime.running.setup import Setup


class Keeper:
    def __init__(
        self,
        group: Group,
        source: Source,
        options: Options,
        given: Mapping[str, Any],
        stored: Summary | None,
        cost: CostModel | None,
    ) -> None:
        assert options.out is not None
        self._group, self._stored, self._folder = group, stored, RunFolder(options.out)
        with group.together():
            if not stored:
                self._folder.check_unused()
            self._folder.check_writable()
        self._summary = Summary(
            agents=group.size,
            dimension=0,
            kind=source.kind,
            location=source.location,
            title=source.title,
            instances=dict.fromkeys(options.seed, Instance([], 0.0, [])),
            options=resuming.stored_options(options),
            given=sorted({*given, *(stored.given if stored else ())}),
            cost_model=cost,
            versions=resuming.versions(),
        )
        self._digests: dict[Setup, tuple[list[str], float]] = {}

    def describe(self, seed: int, setup: Setup, graphs: Sequence[Graph]) -> None:
        """Note the problem and the graphs of one seed, which must be as they were if resumed."""
        if setup not in self._digests:
            fingerprints = self._group.collect(setup.problem.fingerprint())
            self._digests = {setup: (fingerprints, setup.strong_convexity())}
        instance = Instance(*self._digests[setup], resuming.stored_graphs(graphs))
        with self._group.together():
            if self._stored:
                resuming.check_unchanged(self._stored.instances[seed], instance)
        self._summary.instances[seed] = instance
        self._summary = self._summary._replace(dimension=len(setup.problem.start))

    def checkpoints(self, index: int, seed: int) -> Checkpoints:
        rank = self._group.rank
        owner = f"{self._summary.instances[seed].fingerprints[rank]}/{rank}"
        return Checkpoints(self._folder.path, index, self._group, owner)

    def write(
        self,
        results: Sequence[Result],
        tunings: dict[str, Any],
        index: int = 0,
        record: Record | None = None,
    ) -> None:
        """The summary goes last, so a run that it lists has all its files."""
        with self._group.together():
            if record is not None:
                self._folder.write_run(index, results[index], record)
            if self._group.rank == 0:
                self._folder.write_summary(self._summary._replace(results=results, tunings=tunings))
