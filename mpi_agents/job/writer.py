"""Keep a job's summary, and write it and its runs to its folder. Call this on every rank."""

from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_agents.core.result import Record, Result
from mpi_agents.files.runs import summary as resuming
from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.files.runs.summary import Instance, Summary
from mpi_agents.job.agents import Agents
from mpi_agents.job.request import Request
from mpi_agents.model.problem import DECLARED
from mpi_agents.network.cost import CostModel
from mpi_agents.network.group import Group
from mpi_agents.runtime.agreement import class_counts
from mpi_agents.runtime.options import name_of
from mpi_agents.runtime.plan import Plan
from mpi_agents.runtime.shelf import Shelf
from mpi_agents.runtime.tuning import trial_steps

if TYPE_CHECKING:
    from mpi_agents.runtime.checkpoints import Checkpoints

_RARER = 10  # times as long as the summary took to write passes before it is written again


class Keeper(Shelf):
    """With --out it writes a run folder. With `history`, rank 0 reads the stored records."""

    def __init__(
        self, group: Group, request: Request, plan: Plan, agents: Agents, cost: CostModel | None
    ) -> None:
        source = request.source
        options = request.options
        stored = request.stored
        super().__init__(stored.results if stored else (), _tunings(stored, options.max_steps))
        self._group = group
        self._folder = RunFolder(options.out) if options.out else None
        self._is_behind = False
        self._summary_due = 0.0
        found = instances(group, plan, agents)
        records = []
        with group.together():
            if stored:
                resuming.check_unchanged(stored, found, "resume")
            if self._folder and options.history and group.rank == 0:
                records = [self._folder.read_run(*run) for run in enumerate(self.results)]
        for result in self.results:
            _hand_out_decisions(group, result)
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
            records=records,
        )
        self._write_summary()

    @property
    def summary(self) -> Summary:
        return self._summary._replace(results=self.results, tunings=self.tunings)

    def checkpoints(self, index: int, seed: int) -> "Checkpoints | None":
        if not self._folder:
            return None
        from mpi_agents.runtime.checkpoints import Checkpoints

        rank = self._group.rank
        owner = f"{self._summary.instances[seed].fingerprints[rank][:DECLARED]}/{rank}"
        return Checkpoints(self._folder.path, index, self._group, owner)

    def keep_tuning(self, key: str, tuning: dict[str, Any]) -> None:
        super().keep_tuning(key, tuning)
        self._write_summary()

    def keep_run(self, index: int, result: Result, record: Record | None) -> None:
        """To write the summary after each of many quick runs would take quadratic time."""
        super().keep_run(index, result, record)
        with self._group.together():
            if record and self._folder:
                began = perf_counter()
                self._is_behind = began < self._summary_due
                summary = None if self._is_behind else self.summary
                self._folder.write_run(index, result, record, summary)
                if summary:
                    self._summary_due = perf_counter() + _RARER * (perf_counter() - began)

    def close(self) -> None:
        with self._group.together():
            if self._folder and self._is_behind:
                self._folder.write_summary(self.summary)

    def _write_summary(self) -> None:
        with self._group.together():
            if self._folder and self._group.rank == 0:
                self._folder.write_summary(self.summary)


def _hand_out_decisions(group: Group, result: Result) -> None:
    """Of a stored run, each rank gets its own."""
    if result.rows:
        own = group.scatter_bytes([z.view(np.uint8) for z in result.decisions or ()])
        result.decision = own.view(float)


def _tunings(stored: Summary | None, max_steps: int) -> dict[str, Any]:
    """Those that a search within this limit would find again."""
    if not stored or trial_steps(stored.options["max_steps"]) != trial_steps(max_steps):
        return {}
    return dict(stored.tunings)


def instances(group: Group, plan: Plan, agents: Agents) -> dict[int, Instance]:
    """Each seed's problem and graphs. The first seed is taken last, so that it is still set up."""
    described = None
    found = {}
    for seed in plan.options.seed[::-1]:
        if (setup := agents.for_seed(seed, plan.options)) is not described:
            described = setup
            fingerprints = group.collect(setup.problem.fingerprint())
            convexity = setup.strong_convexity()
            counts = class_counts(group, setup.problem)
        graphs = resuming.stored_graphs(plan.graphs_for(seed))
        found[seed] = Instance(fingerprints, convexity, graphs, counts)
    return dict(reversed(found.items()))
