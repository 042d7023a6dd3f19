"""Gather stored runs by problem, and group those that differ only in their seed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.files.problems.sources import Source
from mpi_agents.files.runs.summary import Summary
from mpi_agents.graphs.graph import distinct_names
from mpi_agents.runtime.planning.options import NETWORK_OPTIONS, Options
from mpi_agents.study.answers.reference import reference
from mpi_agents.study.report.runs import Spent, StoredRun
from mpi_agents.study.report.units import setting_text
from mpi_agents.study.time_model.timing import Network

ACCURACIES = (1e-2, 1e-4, 1e-6, 1e-8)
HEADLINE = 1e-6
PACES, SETTINGS = ("pace", "slow", "stalls"), ("step_size", "penalty", "share_curvature")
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

    @property
    def spectral_gap(self) -> float:
        return float(np.median([run.spectral_gap for run in self.runs]))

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
    """The runs on one problem; on all its seeds, if they change it."""

    def __init__(self, runs: list[StoredRun], code: Source | None) -> None:
        summary = runs[0].summary
        self.title, self.agents, self.dimension = summary.title, summary.agents, summary.dimension
        if condition := summary.options.get("condition"):
            self.title += f" at condition {condition:g}"
        self.runs, self.network = runs, runs[0].network
        self.origins = _give_answers(runs, code)
        self.has_answer = any(run.answer.x is not None for run in runs)
        fixed = [run for run in runs if ":" not in run.graph_name]  # the seed draws the others
        for run, name in zip(fixed, distinct_names([run.graph for run in fixed]), strict=True):
            run.graph_name = name
        groups: dict[tuple[Factors, int], list[StoredRun]] = {}
        for run in runs:  # a seed that comes twice begins a second group
            factors, copy = _factors([run], with_aids=False), 0
            while run.result.seed in (
                other.result.seed for other in groups.get((factors, copy), ())
            ):
                copy += 1
            groups.setdefault((factors, copy), []).append(run)
        self.configurations = [Configuration(_factors(group), group) for group in groups.values()]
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
        """Name each by its method and by what sets it apart from the first, or from float64."""
        first = self.configurations[0].factors
        plain = "float64" if self.families("codec") else first.codec
        for each in self.configurations:
            graph, codec, network, timing = each.factors[1:]
            apart = [graph] * (graph != first.graph) + [codec] * (codec != plain)
            apart += [network] * (network != PERFECT) + [timing] * (timing != LOCKSTEP)
            each.label = ", ".join([each.factors.method, *apart])
        labels = [each.label for each in self.configurations]
        for each in self.configurations:
            each.label += f" ({each.runs[0].summary.name})" * (labels.count(each.label) > 1)
            for run in each.runs:
                run.label = each.label


def compare(
    summaries: Sequence[Summary], network: Network, code: Source | None = None
) -> list[Comparison]:
    """One comparison for each problem. `code` is the problem, if that is in Python."""
    problems: dict[object, list[StoredRun]] = {}
    for summary in summaries:
        key: object = str(next(iter(summary.instances.values())).fingerprints)
        if summary.is_seeded and summary.location:
            sizes = summary.agents, summary.dimension, summary.options.get("condition")
            key = summary.location, sizes
        runs = (StoredRun(summary, index, network) for index in range(len(summary.results)))
        problems.setdefault(key, []).extend(runs)
    return [Comparison(runs, code) for runs in problems.values()]


def _give_answers(runs: list[StoredRun], code: Source | None) -> list[str]:
    instances: dict[str, list[StoredRun]] = {}
    for run in runs:
        instances.setdefault(str(run.instance.fingerprints), []).append(run)
    for alike in instances.values():
        results = [(run.result, run.summary.options["tol"]) for run in alike]
        answer = reference(alike[0].summary, alike[0].result.seed, results, code)
        for run in alike:
            run.answer = answer
    origins = Counter(alike[0].answer.origin for alike in instances.values())
    return [
        f"On {count} of {len(instances)} seeds, " * (len(origins) > 1) + origin
        for origin, count in origins.most_common()
    ]


def _factors(runs: Sequence[StoredRun], with_aids: bool = True) -> Factors:
    """Whether set-up shares the metric can hang on the seed, so aids part no configurations."""
    result, options = runs[0].result, runs[0].summary.options
    aids = [*dict.fromkeys(aid for run in runs for aid in run.result.aids if with_aids)]
    notes = [f"with {' and '.join(aids)}"] * bool(aids) + ["tuned"] * bool(result.tuning)
    notes += _stated(SETTINGS, options)
    method = result.label + (f" ({', '.join(notes)})" if notes else "")
    network = ", ".join(_stated(NETWORK_OPTIONS, options)) or PERFECT
    timing = ", ".join([FREE if result.free else LOCKSTEP, *_stated(PACES, options)])
    return Factors(method, runs[0].graph_name, result.codec, network, timing)


def _stated(names: Sequence[str], options: Mapping[str, Any]) -> list[str]:
    usual = Options._field_defaults
    unusual = (name for name in names if options.get(name) not in (None, usual[name]))
    return [setting_text(name, options[name]) for name in unusual]
