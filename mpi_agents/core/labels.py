"""Rows are paired by position, so pandas' labels must not say otherwise."""

from itertools import combinations
from typing import Any

from mpi_agents.core.errors import InputError


def check_row_labels(**given: Any) -> None:
    """The frames and series among these have their rows in one order, or unrelated labels."""
    check_labels({field: value.index for field, value in given.items() if hasattr(value, "iloc")})


def check_labels(indexes: dict[str, Any]) -> None:
    for (field, index), (other, theirs) in combinations(indexes.items(), 2):
        if len(index) != len(theirs) or index.equals(theirs):
            continue
        ours, others = [*map(str, index)], [*map(str, theirs)]
        if ours == others or {*ours}.isdisjoint(others):
            continue
        row = next(k for k, label in enumerate(ours) if label != others[k])
        raise InputError(
            f"the labels of {field} and {other} differ: number {row} is {ours[row]} in one and "
            f"{others[row]} in the other. Align them with .loc, or pair them by position with "
            ".to_numpy()"
        )
