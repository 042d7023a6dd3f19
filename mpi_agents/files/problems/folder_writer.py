"""Write a problem folder."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, located
from mpi_agents.files.data.reading import MAX_ARRAY_BYTES, check_bytes
from mpi_agents.files.problems.coding import Coding, write_coding
from mpi_agents.files.problems.graphs import is_graph_file, make_graph
from mpi_agents.files.problems.problem_folder import ProblemFolder
from mpi_agents.model.coupling import DualProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import SETS, Box, ConvexSet
from mpi_agents.model.terms import TERMS
from mpi_agents.numerics.matrices import is_sparse

_MOST_INLINE = 100  # numbers; larger arrays go to .npy files
_TEST = "test-A", "test-b"


def check_unused(path: Path) -> None:
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(f"{path} already exists and is not empty; choose another folder")
    except OSError as error:
        raise InputError(f"cannot use {path}: {error.strerror}") from None


def write_problem_folder(
    path: Path,
    problems: Iterable[LocalProblem],
    header: Mapping[str, Any],
    remarks: Iterable[str],
    seed: int,
    coding: Coding | None = None,
    test: tuple[Any, Array] | None = None,
) -> None:
    """`header` holds agents, dimension, graph, names and classes. A graph's file is copied in."""
    check_unused(path)
    make_graph(header["graph"], header["agents"], seed)  # refuse a bad one now, not at the launch
    unopenable = f"{path} is not written, since it would not open"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path if path.exists() else path.parent) as scratch:
            (Path(scratch) / "agents").mkdir()
            is_coupled = False
            for rank, problem in enumerate(problems):
                is_coupled = isinstance(problem, DualProblem)
                with located(f"{unopenable}: agent {rank}"):
                    _check_starts(problem, header["dimension"])
                _write_agent(Path(scratch) / "agents", rank, problem)
            # The oldest format whose files and keys suffice, for the sake of older releases.
            is_large = "numbered_from" in header or any(Path(scratch).glob("agents/*.npz"))
            needs = {4: test or "classes" in header, 3: is_coupled, 2: is_large, 1: True}
            keys = {"format": next(version for version in needs if needs[version]), **header}
            if is_graph_file(keys["graph"]):
                keys["graph"] = Path(shutil.copy(keys["graph"], Path(scratch) / "edges.txt")).name
            lines = [f"# {_toml(remark)[1:-1]}" for remark in remarks]
            lines += [f"{name} = {_toml(value)}" for name, value in keys.items()]
            lines += ["", "[run]", f"seed = {seed}"] if seed else []
            if test:
                rows = (_line(Path(scratch), *part) for part in zip("Ab", test, _TEST, strict=True))
                lines += ["", "[test]", "".join(rows).rstrip()]
            if coding:
                write_coding(Path(scratch), coding)
            (Path(scratch) / "problem.toml").write_text("\n".join(lines) + "\n", "utf-8", "replace")
            with located(unopenable):
                _check_opens(Path(scratch))
            path.mkdir(exist_ok=True)
            for entry in sorted(Path(scratch).iterdir(), key=lambda e: e.name == "problem.toml"):
                entry.rename(path / entry.name)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _check_starts(problem: LocalProblem, dimension: int) -> None:
    """Try the objective as opening does. That may factor A, so only where it could overflow."""
    start = problem.constraint.project(np.zeros(dimension))
    objective = problem.objective
    with np.errstate(all="ignore"):
        bound = objective.value(start) + objective.slope_sizes(start, abs(start) + 1)
    if not np.isfinite(bound).all():
        problem.settle(dimension)


def _check_opens(scratch: Path) -> None:
    try:
        ProblemFolder(scratch)
    except InputError as error:
        raise InputError(str(error).replace(f"{scratch}{os.sep}", "")) from None
    for file in (*(scratch / "agents").iterdir(), *scratch.glob("test-*")):
        with located(file.name):
            check_bytes(file.stat().st_size, MAX_ARRAY_BYTES)


def _write_agent(folder: Path, rank: int, problem: LocalProblem) -> None:
    line = partial(_line, folder)

    def table(role: str, number: int, part: Any, fields: Iterable[str], first: str) -> str:
        lines = [line(f, getattr(part, f), f"{rank}-{role}{number}-{f}") for f in fields]
        return f"[[{role}]]\n{first}\n" + "".join(lines)

    priced = problem if isinstance(problem, DualProblem) else None
    own = priced.own if priced else problem
    blocks = []
    if own.given_start is not None:
        blocks.append(line("start", own.given_start, f"{rank}-start"))
    if priced and priced.decision_names:
        blocks.append(f"names = {_toml(priced.decision_names)}\n")
    kind_of = {build: kind for kind, build in (*TERMS.items(), *SETS.items())}
    has_entries = not priced or priced.width
    bounding = [part for part in own.constraint.parts if has_entries and not _is_whole_space(part)]
    roles: dict[str, Any] = {"objective": own.objective.parts, "constraint": bounding}
    for role, parts in roles.items():
        for number, part in enumerate(parts, 1):
            blocks.append(table(role, number, part, part.fields, f'kind = "{kind_of[type(part)]}"'))
    for number, rows in enumerate(priced.share.couplings if priced else (), 1):
        fields = (
            (["A"] if rows.A is not None else []) + ["b"] + (["base"] if rows.base.any() else [])
        )
        blocks.append(table("coupling", number, rows, fields, f'sense = "{rows.sense}"'))
    if priced and (buses := priced.buses):
        blocks.append(
            f"[buses]\nnames = {_toml(buses.names)}\n" + line("A", buses.A, f"{rank}-buses")
        )
    (folder / f"{rank}.toml").write_text("\n".join(blocks), "utf-8")


def _line(folder: Path, field: str, value: Any, stem: str) -> str:
    if is_sparse(value):
        from scipy.sparse import save_npz

        save_npz(folder / f"{stem}.npz", value, compressed=False)
        return f'{field} = "{stem}.npz"\n'
    array = np.asarray(value)
    if array.size <= _MOST_INLINE:
        return f"{field} = {_toml(array.tolist())}\n"
    np.save(folder / f"{stem}.npy", array)
    return f'{field} = "{stem}.npy"\n'


def _is_whole_space(part: ConvexSet) -> bool:
    return isinstance(part, Box) and part.is_whole_space


def _toml(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if not isinstance(value, list):
        return repr(value)
    if value and isinstance(value[0], list):
        return "[\n" + "".join(f"  {_toml(row)},\n" for row in value) + "]"
    return "[" + ", ".join(map(_toml, value)) + "]"
