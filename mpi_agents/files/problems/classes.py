"""From the categories of a target column to the labels that a loss takes."""

import re
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, unknown
from mpi_agents.files.problems.categories import Categories, matches

_MOST_CLASSES, _FEW_CLASSES = 10_000, 20


class Classes(NamedTuple):
    b: Array
    labels: list[Any]  # as the file has them, in the order of b's values
    notice: str
    against_the_rest: bool = False


def two_classes(found: Categories, column: str, positive: str | None) -> Classes:
    """±1. Of two classes, +1 is the later in order, unless the user names it."""
    if len(names := found.names) != 2 and (positive is None or len(names) < 2):
        cure = ". For one class against the rest, name it with --positive; or give --loss softmax"
        raise InputError(
            f"column {column!r} must hold two classes, but holds {abridged(map(repr, names), 6)}"
            + cure * (len(names) > 2)
        )
    places = [1] if positive is None else matches([positive], names, exact_case=False)[0]
    if len(places) != 1:
        raise unknown("--positive class", positive, names)
    chosen = places[0]
    rest = [name for k, name in enumerate(names) if k != chosen]
    labels = _typed([f"not {names[chosen]}" if rest[1:] else rest[0], names[chosen]])
    notice = f"label +1 is {positive or names[chosen]}, and -1 is {abridged(rest)}"
    return Classes(np.where(found.codes == chosen, 1.0, -1.0), labels, notice, len(rest) > 1)


def all_classes(found: Categories, column: str) -> Classes:
    """0, 1, 2 and so on, in order."""
    names, rows = found.names, len(found.codes)
    if len(names) < 2:
        raise InputError(f"column {column!r} must hold two classes or more, but holds {names[0]!r}")
    if len(names) > min(max(rows / 2, _FEW_CLASSES), _MOST_CLASSES):
        raise InputError(
            f"column {column!r} holds {len(names):,} different values in {rows:,} rows: too many "
            "for classes. Name another with --target, or fit a measurement by another --loss"
        )
    return Classes(found.codes, _typed(names), f"{len(names)} classes: {abridged(names, 20)}")


def _typed(names: list[str]) -> list[Any]:
    """Booleans or numbers, if all are written as a program would write those."""
    if {name.lower() for name in names} == {"true", "false"} and len(names) == 2:
        return [name.lower() == "true" for name in names]
    if all(re.fullmatch(r"[+-]?(0|[1-9]\d{0,14})(\.0|\.\d{0,9}[1-9])?", n, re.A) for n in names):
        kind = float if any("." in name for name in names) else int
        if len(values := {kind(name): name for name in names}) == len(names):
            return [*values]
    return [*names]
