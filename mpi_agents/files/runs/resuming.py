"""What a run folder remembers of its job, and whether a new launch may carry it on."""

import os
import platform
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mpi_agents.core.errors import InputError, abridged
from mpi_agents.core.sweeping import combinations
from mpi_agents.files.problems.graphs import is_graph_file
from mpi_agents.files.problems.sources import Source
from mpi_agents.files.runs import moving
from mpi_agents.files.runs.summary import Instance, Summary, Sweep
from mpi_agents.graphs.graph import Graph
from mpi_agents.methods import METHODS
from mpi_agents.network.world import mpi_versions
from mpi_agents.runtime.planning.choices import names_a_file
from mpi_agents.runtime.planning.options import Options, checked, flag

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
    return [os.path.basename(file) + rest for file, rest in map(moving.split, value)]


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
