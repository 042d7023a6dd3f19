"""What a run folder's summary.json holds, and whether a new launch may carry the job on."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.errors import InputError, abridged
from mpi_agents.core.parameters import combinations
from mpi_agents.core.result import Record, Result
from mpi_agents.files.problems.graphs import is_graph_file
from mpi_agents.files.problems.sources import Source
from mpi_agents.graphs.graph import Graph
from mpi_agents.methods import METHODS
from mpi_agents.network.cost import CostModel
from mpi_agents.network.world import mpi_versions
from mpi_agents.runtime.choices import names_a_file
from mpi_agents.runtime.options import Options, checked, flag

FORMAT = 3
SWEEP_FORMAT = 1  # only coupled runs need 3; others are written as 2


class Instance(NamedTuple):
    """The problem and the graphs of one seed."""

    fingerprints: list[str]
    strong_convexity: float
    graphs: list[dict[str, Any]]
    class_counts: list[list[int]] | None = None  # by agent and class

    def changed(self, now: Sequence[str]) -> list[int]:
        """The agents whose problems have. A fingerprint of an earlier release is shorter."""
        pairs = enumerate(zip(self.fingerprints, now, strict=False))
        return [rank for rank, (before, new) in pairs if not new.startswith(before)]


class Summary(NamedTuple):
    agents: int
    dimension: int
    kind: str
    location: str
    title: str
    instances: dict[int, Instance]
    options: dict[str, Any]  # as JSON: reading a summary must not load a user's method
    given: list[str]
    cost_model: CostModel | None
    versions: dict[str, str]
    results: Sequence[Result] = ()
    tunings: Mapping[str, Any] = MappingProxyType({})  # by a run's place among those of a seed
    is_seeded: bool = False  # the seed reached the problem
    swept: Mapping[str, Any] = MappingProxyType({})  # its point, if it is part of a sweep
    # These are not in the file.
    records: Sequence[Record] = ()  # of each result
    name: str = ""
    sweep: str = ""  # the same for all parts of one

    def to_json(self) -> dict[str, Any]:
        """The first seed's instance stands where format 1 had its only one."""
        first, *others = ({"seed": seed} | one._asdict() for seed, one in self.instances.items())
        problem = {"kind": self.kind, "location": self.location, "title": self.title}
        problem_of_first = {key: first[key] for key in Instance._fields if key != "graphs"}
        return {
            "format": FORMAT if any(result.rows for result in self.results) else 2,
            "agents": self.agents,
            "dimension": self.dimension,
            "problem": problem | problem_of_first | {"seeded": self.is_seeded},
            "options": self.options,
            "given": self.given,
            "swept": dict(self.swept),
            "graphs": first["graphs"],
            "other_seeds": others,
            "cost_model": self.cost_model and self.cost_model._asdict(),
            "versions": self.versions,
            "tunings": dict(self.tunings),
            "runs": [result.to_json() for result in self.results],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Summary":
        """Damage raises ValueError, TypeError or KeyError."""
        if stored["format"] > FORMAT:
            raise InputError(f"has format {stored['format']}: upgrade mpi_agents")
        problem = dict(stored["problem"])
        # Checkpoints and records from before that option hold only with the set-up of their time.
        options = {"exact_setup": True} | dict(stored["options"])
        seed = options["seed"][0] if isinstance(options["seed"], list) else options["seed"]
        first = {"seed": seed, "graphs": stored["graphs"], "strong_convexity": 0.0} | problem
        instances = {
            int(one["seed"]): Instance(
                list(one["fingerprints"]),
                float(one["strong_convexity"] or 0),
                list(one["graphs"]),
                [[*map(int, row)] for row in one.get("class_counts") or ()] or None,
            )
            for one in (first, *stored.get("other_seeds", ()))
        }
        of_all = {"seed": seed, "agents": stored["agents"]}
        results = [Result.from_json(of_all | run) for run in stored["runs"]]
        if {result.seed for result in results} - instances.keys():
            raise KeyError("the seed of a run")
        return cls(
            agents=stored["agents"].__index__(),
            dimension=stored["dimension"].__index__(),
            kind=str(problem["kind"]),
            location=str(problem["location"]),
            title=str(problem["title"]),
            instances=instances,
            options=options,
            given=list(stored.get("given", ())),
            cost_model=CostModel(**stored["cost_model"]) if stored.get("cost_model") else None,
            versions=dict(stored.get("versions", {})),
            results=results,
            tunings=dict(stored.get("tunings", {})),
            is_seeded=bool(problem.get("seeded", problem["kind"] == "example")),
            swept=dict(stored.get("swept", {})),
        )


class Sweep(NamedTuple):
    """What sweep.json holds: enough to begin the parts that have no summary yet."""

    kind: str
    location: str
    given: dict[str, Any]  # the options, as JSON
    parts: list[str]  # a run folder for each point

    def to_json(self) -> dict[str, Any]:
        return {"format": SWEEP_FORMAT} | self._asdict()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Sweep":
        if stored["format"] > SWEEP_FORMAT:
            raise InputError(f"has format {stored['format']}: upgrade mpi_agents")
        parts = list(stored["parts"])
        if not (parts and all(re.fullmatch(r"\w+=[\w=,.+-]+", part) for part in parts)):
            raise ValueError("the name of a part")
        return cls(str(stored["kind"]), str(stored["location"]), dict(stored["given"]), parts)


def followed(stored: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A summary's or a sweep's JSON, with its problem, methods and graphs where they now are."""

    def found(path: Any) -> Any:
        if not (isinstance(path, str) and os.path.isabs(path)) or os.path.exists(path):
            return path
        places = [folder / Path(path).name, folder.absolute().parent / Path(path).name]
        if was_in := stored.get("folder"):
            places.insert(0, folder.absolute() / os.path.relpath(path, was_in))
        return next(filter(os.path.exists, map(os.path.abspath, places)), path)

    problem = stored.get("problem", stored)
    if "location" in problem:  # else its reader names the cause
        problem["location"] = found(problem["location"])
    options = stored.get("options") or stored.get("given", {})
    if options.get("graph"):
        options["graph"] = [*map(found, options["graph"])]
    if options.get("method"):
        options["method"] = [found(file) + rest for file, rest in map(split, options["method"])]
    return stored


def split(method: str) -> tuple[str, str]:
    """A stored method's file and its parameters; or else all of it, and nothing."""
    match = re.fullmatch(r"(.*\.py)((?::[^/]*)?)", method)
    return (match[1], match[2]) if match else (method, "")


# These belong to one launch, so they are not restored.
_OF_THE_LAUNCH = ("out", "resume", "replay", "time_limit", "history")
# These change no number that a run has already computed.
_OF_THE_CLOCK = ("pace", "slow", "stalls", "checkpoint_every")  # which a replay does without
_MAY_CHANGE = (*_OF_THE_LAUNCH, *_OF_THE_CLOCK, "timeout", "max_steps", "graph", "agents")


def as_json(options: Mapping[str, Any]) -> dict[str, Any]:
    """A graph given as an object is null; a summary stores its edges apart."""
    stored = {name: [*v] if isinstance(v, tuple) else v for name, v in options.items()}
    if "method" in options:
        stored["method"] = [choice.text(bool(options.get("tune"))) for choice in options["method"]]
    if len(options.get("seed", ())) == 1:
        stored["seed"] = options["seed"][0]
    if "graph" in options:
        graphs = [os.path.abspath(g) if is_graph_file(g) else g for g in options["graph"]]
        stored["graph"] = graphs if all(isinstance(graph, str) for graph in graphs) else None
    return stored


def stored_sweep(source: Source, given: Mapping[str, Any], parts: Sequence[str]) -> Sweep:
    kept = {name: value for name, value in given.items() if name not in _OF_THE_LAUNCH}
    return Sweep(source.kind, source.location, as_json(kept), list(parts))


def resumed_sweep(sweep: Sweep, source: Source, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the sweep was given, checked against what the user now says."""
    _check_one_folder(given)
    kept = _without_own_methods(sweep.given, given)
    if kept.get("graph", "named") is None and "graph" not in given:
        raise InputError("the sweep used a graph of your own; pass it again as graph=")
    now = checked(kept) | dict(given) | {"out": given["resume"]}
    before = as_json(Options()._asdict() | source.defaults) | sweep.given
    _check_same(before, as_json(now), f"resume {given['resume']}")
    return now


def stored_graphs(graphs: Sequence[Graph]) -> list[dict[str, Any]]:
    return [
        {"name": graph.name, "edges": [list(edge) for edge in sorted(graph.arrows or graph.edges)]}
        | ({"directed": True} if graph.arrows else {})
        for graph in graphs
    ]


def restored_graph(stored: Mapping[str, Any], agents: int) -> Graph:
    return Graph(stored["name"], agents, stored["edges"], stored.get("directed", False))


def versions() -> dict[str, str]:
    from mpi_agents import __version__

    own = {"mpi_agents": __version__, "python": platform.python_version(), "numpy": np.__version__}
    return own | mpi_versions() | {"machine": f"{platform.system()} {platform.machine()}"}


def resumed_options(summary: Summary, source: Source, given: Mapping[str, Any]) -> Options:
    """The stored options, checked against what the user and the problem now say."""
    _check_one_folder(given)
    return _restored(summary, source, {**given, "out": given["resume"]}, "resume", _OF_THE_LAUNCH)


def _check_one_folder(given: Mapping[str, Any]) -> None:
    if os.path.realpath(given.get("out", given["resume"])) != os.path.realpath(given["resume"]):
        raise InputError("--resume writes to the folder that it reads; leave out --out")


def replayed_options(summary: Summary, source: Source, given: Mapping[str, Any]) -> Options:
    if not summary.options.get("free"):
        raise InputError(
            f"cannot replay {given['replay']}: it is not of a --free run. A run in lockstep needs "
            "no record: the same options give the same numbers"
        )
    if not summary.results:
        raise InputError(f"{given['replay']} holds no finished run yet; go on with --resume")
    return _restored(summary, source, given, "replay", _OF_THE_LAUNCH + _OF_THE_CLOCK)


def _restored(
    summary: Summary, source: Source, given: Mapping[str, Any], verb: str, dropped: Sequence[str]
) -> Options:
    kept = {name: value for name, value in summary.options.items() if name not in dropped}
    kept = _without_own_methods(kept, given)
    if kept["graph"] is None:
        graphs = next(iter(summary.instances.values())).graphs
        kept["graph"] = [restored_graph(graph, summary.agents) for graph in graphs]
    defaults = {name: v for name, v in source.defaults.items() if name not in summary.given}
    defaults = {name: v for name, v in defaults.items() if verb == "resume" or name not in dropped}
    options = Options(**checked(kept) | defaults | dict(given))
    if swept := combinations(options._asdict())[0]:
        raise InputError(f"cannot {verb} {given[verb]}: it is not a sweep over {flag(min(swept))}")
    before = as_json(Options()._asdict()) | summary.options  # older folders lack newer options
    _check_same(before, as_json(options._asdict()), f"{verb} {given[verb]}")
    return options.consistent()


def _check_same(before: Mapping[str, Any], now: Mapping[str, Any], aim: str) -> None:
    for name, value in now.items():
        if name not in _MAY_CHANGE and _anywhere(name, value) != _anywhere(name, before[name]):
            raise InputError(f"cannot {aim}: {flag(name)} was {before[name]} and is now {value}")


def _anywhere(name: str, value: Any) -> Any:
    """A method's file may have moved."""
    if name != "method":
        return value
    return [os.path.basename(file) + rest for file, rest in map(split, value)]


def _without_own_methods(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    if "method" in given:
        return {name: value for name, value in stored.items() if name != "method"}
    if own := [name for name in stored.get("method", ()) if not _is_known(name)]:
        raise InputError(f"the run used your own method {own[0]}; pass it again as method=")
    return dict(stored)


def _is_known(method: str) -> bool:
    return method.partition(":")[0] in METHODS or names_a_file(method)


def check_unchanged(summary: Summary, instances: Mapping[int, Instance], verb: str) -> None:
    for seed, stored in summary.instances.items():
        if changed := stored.changed(instances[seed].fingerprints):
            raise InputError(
                f"cannot {verb}: the problem has changed for agent {abridged(changed)}"
            )
        before, now = (
            [graph["edges"] for graph in one.graphs] for one in (stored, instances[seed])
        )
        if before != now:
            raise InputError(f"cannot {verb}: the graph has changed")
