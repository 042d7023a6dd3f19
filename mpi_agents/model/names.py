"""The names that data frames and series give to the entries of x."""

from collections.abc import Mapping
from typing import Any

from mpi_agents.core.errors import InputError


def names_in(**given: Any) -> list[str] | None:
    """The names that the given frames' columns and series' labels agree on."""
    return common_names({field: _labels(value) for field, value in given.items()})


def common_names(lists: Mapping[str, list[str] | None]) -> list[str] | None:
    """The names that all the lists give, if they do. One name in two places is refused."""
    known = [(owner, names) for owner, names in lists.items() if names]
    if all(names == known[0][1] for _, names in known):
        return known[0][1] if known else None
    first_seen: dict[str, tuple[str, int]] = {}
    for owner, names in known:
        for name, place in {name: k for k, name in enumerate(names, 1)}.items():
            other, there = first_seen.setdefault(name, (owner, place))
            if there != place:
                raise InputError(
                    f"the columns come in different orders: {name!r} is column {there} for "
                    f"{other}, but column {place} for {owner}. Select them in one order "
                    "everywhere, as in frame[sorted(frame.columns)]"
                )
    return None


def _labels(value: Any) -> list[str] | None:
    if hasattr(value, "columns"):
        return [str(name) for name in value.columns]
    if hasattr(value, "iloc") and all(isinstance(name, str) for name in value.index):
        return list(value.index)
    return None
