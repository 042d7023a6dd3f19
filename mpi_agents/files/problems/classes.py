"""From the categories of a target column to the labels that a loss takes."""

import re
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, unknown
from mpi_agents.files.data.categories import Categories

_MOST_CLASSES, _FEW_CLASSES = 10_000, 20


class Classes(NamedTuple):
    b: Array
    labels: list[str | int]  # as the file has them, in the order of b's values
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
    if (chosen := 1 if positive is None else found.find(positive)) is None:
        raise unknown("--positive class", positive, names)
    rest = [name for k, name in enumerate(names) if k != chosen]
    labels = _plain([f"not {names[chosen]}" if rest[1:] else rest[0], names[chosen]])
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
    return Classes(found.codes, _plain(names), f"{len(names)} classes: {abridged(names, 20)}")


def _plain(names: list[str]) -> list[str | int]:
    """Whole numbers, if all are written as Python would write them."""
    are_numbers = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", name) for name in names)
    return [int(name) if are_numbers else name for name in names]
