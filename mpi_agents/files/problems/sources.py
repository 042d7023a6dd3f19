"""Where the agents' problems come from: an example, a folder, a .py file, or Python objects."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from mpi_agents.core.errors import InputError, located, unknown
from mpi_agents.model.examples import EXAMPLES
from mpi_agents.model.problem import LocalProblem
from mpi_agents.runtime.planning.options import Options, checked
from mpi_agents.runtime.planning.scripts import import_script


class Source(NamedTuple):
    kind: str  # example, folder, script or python
    location: str  # what finds it again from any working directory
    title: str
    build: Callable[[int, int, int, Options], LocalProblem]  # rank, size, seed, options
    defaults: dict[str, Any]
    names: list[str] | None = None
    agents: int | None = None  # if the problem fixes it


def open_source(name: str) -> Source:
    path = Path(name)
    if name in EXAMPLES:
        return _example(name)
    if path.name == "problem.toml":
        return _folder(path.parent)
    if os.path.isdir(path):
        return _folder(path)
    if os.path.isfile(path) and path.suffix == ".py":
        return _script(path)
    if os.path.isfile(path):
        raise InputError(
            f"{name} is not a problem folder or a .py file. To make a folder from a data file, "
            "see: python -m mpi_agents split --help"
        )
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{name}: there is no such file or folder")
    raise unknown("problem or folder", name, [*EXAMPLES, "split", "export", "check", "report"])


def _example(name: str) -> Source:
    example = EXAMPLES[name]

    def build(rank: int, size: int, seed: int, options: Options) -> LocalProblem:
        extra = [options.condition] if options.condition else []
        return example.build(rank, seed, options.dim or example.dimension, *extra)

    methods = "sliding" if name == "example3" else "euler,sliding"  # the paper's, with its rule
    defaults = checked({"method": methods, "graph": example.graph})
    return Source("example", name, name, build, defaults)


def _folder(path: Path) -> Source:
    from mpi_agents.files.problems.problem_folder import ProblemFolder

    folder = ProblemFolder(path)

    def build(rank: int, size: int, seed: int, options: Options) -> LocalProblem:
        if options.dim not in (None, folder.dimension):
            raise InputError(f"--dim is {options.dim}, but {path} has {folder.dimension}")
        return folder.agent(rank)

    location = str(path.absolute())
    return Source(
        "folder", location, str(path), build, folder.defaults, folder.names, folder.agents
    )


def _script(path: Path) -> Source:
    module = import_script(path, "__problem__")
    if not callable(getattr(module, "local_problem", None)):
        raise InputError(f"{path}: must define local_problem(rank, size)")

    def build(rank: int, size: int, seed: int, options: Options) -> LocalProblem:
        with located(str(path)):
            parts = module.local_problem(rank, size)
            if not isinstance(parts, tuple | list) or len(parts) not in (2, 3):
                raise InputError("local_problem must return (objective, constraint[, start])")
            start = parts[2] if len(parts) == 3 else None
            return LocalProblem(parts[0], parts[1], start, options.dim)

    return Source("script", str(path.absolute()), str(path), build, {})
