"""Keep a job's summary and records, and write them to its folder. Call this on every rank."""

from typing import TYPE_CHECKING, Any

from mpi_agents.files.runs import resuming
from mpi_agents.files.runs.summary import Instance, Summary
from mpi_agents.job.agents import Agents
from mpi_agents.job.request import Request
from mpi_agents.network.cost import CostModel
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.meaning import class_counts
from mpi_agents.runtime.planning.plan import Plan
from mpi_agents.runtime.planning.points import name_of
from mpi_agents.runtime.results.result import Record, Result
from mpi_agents.runtime.results.shelf import Shelf
from mpi_agents.runtime.tuning.trials import trial_steps

if TYPE_CHECKING:
    from mpi_agents.runtime.results.checkpoints import Checkpoints


class Keeper(Shelf):
    """With --out it writes a run folder. With `history`, rank 0 holds the records."""

    def __init__(
        self, group: Group, request: Request, plan: Plan, agents: Agents, cost: CostModel | None
    ) -> None:
        source, options, stored = request.source, request.options, request.stored
        super().__init__(stored.results if stored else (), _tunings(stored, options.max_steps))
        self._group, self._holds_records = group, options.history and group.rank == 0
        self._folder = None
        if options.out:
            from mpi_agents.job.folders import checked_folder

            self._folder = checked_folder(group, options.out, not stored)
        found, self._records = instances(group, plan, agents), list[Record]()
        with group.together():
            if stored:
                resuming.check_unchanged(stored, found, "resume")
            if self._folder and self._holds_records:
                self._records = [self._folder.read_run(*run) for run in enumerate(self.results)]
        self._summary = Summary(
            agents=group.size,
            dimension=len(agents.for_seed(options.seed[0], options).problem.start),
            kind=source.kind,
            location=source.location,
            title=source.title,
            instances=found,
            options=resuming.as_json(options._asdict()),
            given=sorted({*request.given, *(stored.given if stored else ())}),
            cost_model=cost,
            versions=resuming.versions(),
            is_seeded=request.is_seeded,
            swept=request.point,
            name=name_of(request.point),
            sweep="this job" if request.point else "",
        )
        self._write_summary()

    @property
    def summary(self) -> Summary:
        return self._summary._replace(
            results=self.results, tunings=self.tunings, records=self._records
        )

    def checkpoints(self, index: int, seed: int) -> "Checkpoints | None":
        if not self._folder:
            return None
        from mpi_agents.runtime.results.checkpoints import Checkpoints

        rank = self._group.rank
        owner = f"{self._summary.instances[seed].fingerprints[rank]}/{rank}"
        return Checkpoints(self._folder.path, index, self._group, owner)

    def keep_tuning(self, key: str, tuning: dict[str, Any]) -> None:
        super().keep_tuning(key, tuning)
        self._write_summary()

    def keep_run(self, index: int, result: Result, record: Record | None) -> None:
        """The summary goes last, so a run that it lists has all its files."""
        super().keep_run(index, result, record)
        if record and self._holds_records:
            self._records[index : index + 1] = [record]
        with self._group.together():
            if record and self._folder:
                self._folder.write_run(index, result, record)
        self._write_summary()

    def _write_summary(self) -> None:
        with self._group.together():
            if self._folder and self._group.rank == 0:
                self._folder.write_summary(self.summary)


def _tunings(stored: Summary | None, max_steps: int) -> dict[str, Any]:
    """Those that a search within this limit would find again."""
    if not stored or trial_steps(stored.options["max_steps"]) != trial_steps(max_steps):
        return {}
    return dict(stored.tunings)


def instances(group: Group, plan: Plan, agents: Agents) -> dict[int, Instance]:
    """Each seed's problem and graphs. The first seed is taken last, so that it is still set up."""
    described, found = None, {}
    for seed in plan.options.seed[::-1]:
        if (setup := agents.for_seed(seed, plan.options)) is not described:
            described, fingerprints = setup, group.collect(setup.problem.fingerprint())
            convexity, counts = setup.strong_convexity(), class_counts(group, setup.problem)
        graphs = resuming.stored_graphs(plan.graphs_for(seed))
        found[seed] = Instance(fingerprints, convexity, graphs, counts)
    return dict(reversed(found.items()))
