"""Gather stored runs by problem, and group those that differ only in their seed."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpi_agents.core.errors import InputError
from mpi_agents.files.runs.run_folder import RunFolder
from mpi_agents.study.answers.reference import reference
from mpi_agents.study.report.runs import Spent, StoredRun
from mpi_agents.study.time_model.timing import Network

ACCURACIES = (1e-2, 1e-4, 1e-6, 1e-8)
HEADLINE = 1e-6
_CONDITIONS = {
    "link_failure": "{:.0%} links down",
    "packet_loss": "{:.0%} lost",
    "loss_burst": "in bursts of {:g}",
    "activation": "{:.0%} awake",
    "delay": "delay {}",
    "schedule": "{}",
}
_PACES = {"pace": "pace {:g} s", "slow": "slow {}", "stalls": "stalls {}"}
_SETTINGS = {"step_size": "step {:g}", "penalty": "K = {:g}", "share_curvature": "sharing {}"}
_USUAL = {"activation": 1.0, "schedule": "all", "share_curvature": "auto"}
PERFECT, LOCKSTEP, FREE = "perfect network", "lockstep", "free"


class Factors(NamedTuple):
    """All that sets one configuration apart from another."""

    method: str  # with its parameters, our aids, and whether it was tuned
    graph: str
    codec: str
    network: str
    timing: str  # LOCKSTEP or FREE, and then how agents were slowed


class Configuration:
    def __init__(self, factors: Factors, runs: list[StoredRun]) -> None:
        self.factors, self.runs, self.label = factors, runs, factors.method
        self.quantile = cache(self._quantile)

    @property
    def is_free(self) -> bool:
        return self.runs[0].result.free

    def reached(self, accuracy: float) -> int:
        return sum(run.cost_to(accuracy).rounds < np.inf for run in self.runs)

    def median(self, accuracy: float) -> Spent:
        return self.quantile(accuracy, 0.5)

    def _quantile(self, accuracy: float, share: float) -> Spent:
        """Over the seeds. A run that never got there counts as infinitely costly."""
        costs = np.sort([run.cost_to(accuracy) for run in self.runs], axis=0)
        place = share * (len(costs) - 1)
        low, high = costs[int(np.floor(place))], costs[int(np.ceil(place))]
        with np.errstate(invalid="ignore"):
            return Spent(*np.where(high < np.inf, low + place % 1 * (high - low), high).tolist())


class Comparison:
    """The runs on one problem; for an example, on all its seeds."""

    def __init__(self, runs: list[StoredRun]) -> None:
        summary = runs[0].summary
        self.title, self.agents, self.dimension = summary.title, summary.agents, summary.dimension
        if condition := summary.options.get("condition"):
            self.title += f" at condition {condition:g}"
        self.runs, self.network = runs, runs[0].network
        self.origins = _give_answers(runs)
        self.has_answer = any(run.answer.x is not None for run in runs)
        groups: dict[tuple[Factors, int], list[StoredRun]] = {}
        for run in runs:  # a seed that comes twice begins a second group
            factors, copy = _factors(run), 0
            while run.result.seed in (
                other.result.seed for other in groups.get((factors, copy), ())
            ):
                copy += 1
            groups.setdefault((factors, copy), []).append(run)
        self.configurations = [Configuration(key[0], group) for key, group in groups.items()]
        self._label()

    @property
    def heading(self) -> str:
        return f"{self.title}: {self.agents} agents, dimension {self.dimension}"

    def families(self, factor: str) -> list[list[Configuration]]:
        """Sets of configurations that differ in this factor alone, the largest first."""
        alike: dict[Factors, list[Configuration]] = {}
        for each in self.configurations:
            alike.setdefault(each.factors._replace(**{factor: ""}), []).append(each)
        varied = [f for f in alike.values() if len({each.factors for each in f}) > 1]
        return sorted(varied, key=len, reverse=True)

    def _label(self) -> None:
        """Name each by its method and by what sets it apart from the first."""
        first = self.configurations[0].factors
        for each in self.configurations:
            graph, codec, network, timing = each.factors[1:]
            apart = [graph] * (graph != first.graph) + [codec] * (codec != first.codec)
            apart += [network] * (network != PERFECT) + [timing] * (timing != LOCKSTEP)
            each.label = ", ".join([each.factors.method, *apart])
        labels = [each.label for each in self.configurations]
        for each in self.configurations:
            each.label += f" ({each.runs[0].folder})" * (labels.count(each.label) > 1)
            for run in each.runs:
                run.label = each.label


def compare(paths: Sequence[Path], network: Network) -> list[Comparison]:
    """One comparison for each problem in the folders."""
    problems: dict[object, list[StoredRun]] = {}
    for path in paths:
        folder = RunFolder(path)
        summary = folder.read_summary()
        if not summary.results:
            raise InputError(f"{path} holds no finished run yet; go on with --resume {path}")
        for index, result in enumerate(summary.results):
            run = StoredRun(summary, index, folder.read_run(index, result), path.name, network)
            sizes = summary.agents, summary.dimension, summary.options.get("condition")
            key = (
                (summary.location, sizes)
                if summary.kind == "example"
                else str(run.instance.fingerprints)
            )
            problems.setdefault(key, []).append(run)
    return [Comparison(runs) for runs in problems.values()]


def _give_answers(runs: list[StoredRun]) -> list[str]:
    instances: dict[str, list[StoredRun]] = {}
    for run in runs:
        instances.setdefault(str(run.instance.fingerprints), []).append(run)
    for alike in instances.values():
        results = [(run.result, run.summary.options["tol"]) for run in alike]
        answer = reference(alike[0].summary, alike[0].result.seed, results)
        for run in alike:
            run.answer = answer
    return list(dict.fromkeys(run.answer.origin for run in runs))


def _factors(run: StoredRun) -> Factors:
    result, options = run.result, run.summary.options

    def stated(forms: dict[str, str]) -> list[str]:
        given = {name: options[name] for name in forms if options.get(name)}
        return [
            forms[name].format(value) for name, value in given.items() if value != _USUAL.get(name)
        ]

    notes = [f"with {' and '.join(result.aids)}"] * bool(result.aids) + ["tuned"] * bool(
        result.tuning
    )
    notes += stated(_SETTINGS)
    method = result.label + (f" ({', '.join(notes)})" if notes else "")
    network = ", ".join(stated(_CONDITIONS)) or PERFECT
    timing = ", ".join([FREE if result.free else LOCKSTEP, *stated(_PACES)])
    return Factors(method, result.graph, result.codec, network, timing)
