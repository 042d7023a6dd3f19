"""What the user asked for: the problem's source, and the options from wherever they stand."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mpi_agents.core.errors import InputError
from mpi_agents.files.problems.sources import Source, open_source
from mpi_agents.network.group import Group
from mpi_agents.runtime.planning.options import Options, checked
from mpi_agents.runtime.planning.refusals import can_do_without, unmet_by_the_network

if TYPE_CHECKING:
    from mpi_agents.files.runs.summary import Summary


class Request(NamedTuple):
    source: Source
    options: Options
    given: Mapping[str, Any]  # those options that this launch was given
    stored: "Summary | None"  # of the job that is resumed
    replayed: "Summary | None"


def read_request(group: Group, source: Source | str | None, given: Mapping[str, Any]) -> Request:
    """`source` may be a PROBLEM argument. With none, it is the stored one, or example2."""
    with group.together():
        folders = checked({verb: given.get(verb) for verb in ("resume", "replay")})
        if len(folders) > 1:
            raise InputError("give --resume or --replay, not both")
    verb = "replay" if "replay" in folders else "resume"
    stored = _stored_summary(group, folders.get(verb))
    with group.together():
        source = _opened(source, stored, group.size, verb)
        given = checked(given)  # only now, since a .py problem may register a method or a codec
        if source.kind == "example" and not stored:
            given = _able_methods(source, given) | given
        options = _chosen_options(source, given, stored)
    if verb == "replay":
        return Request(source, options, given, None, stored)
    return Request(source, options, given, stored, None)


def _able_methods(source: Source, given: Mapping[str, Any]) -> dict[str, Any]:
    """If the network rules out some of an example's own methods, the rest count as given."""
    options = Options(**source.defaults | dict(given))
    unmet = [] if options.ignore_assumptions else unmet_by_the_network(options)
    able = tuple(choice for choice in options.method if can_do_without(choice.method, unmet))
    return {"method": able} if 0 < len(able) < len(options.method) else {}


def _stored_summary(group: Group, folder: str | None) -> "Summary | None":
    """Rank 0 reads it, since hosts need no shared disk."""
    if not group.max([folder is not None])[0]:
        return None
    from mpi_agents.files.runs.run_folder import RunFolder
    from mpi_agents.files.runs.summary import Summary

    stored = None
    with group.together():
        if folder is None:
            raise InputError(
                f"agent {group.rank} was not given resume or replay, though others were"
            )
        if group.rank == 0:
            stored = RunFolder(folder).read_summary().to_json()
    return Summary.from_json(group.broadcast(stored))


def _opened(given: Source | str | None, stored: "Summary | None", size: int, verb: str) -> Source:
    if stored and stored.agents != size:
        raise InputError(
            f"cannot {verb}: the run had {stored.agents} ranks and this launch has {size}; "
            f"use mpirun -n {stored.agents}"
        )
    if given is None and stored and stored.kind == "python":
        raise InputError(f"this run was started by solve(); {verb} it with solve({verb}=...)")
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
        from mpi_agents.files.runs.resuming import replayed_options, resumed_options

        return (replayed_options if "replay" in given else resumed_options)(stored, source, given)
    options = Options(**source.defaults | dict(given))
    if options.condition and source.location != "example3":
        raise InputError("--condition belongs to example3")
    return options.consistent()
