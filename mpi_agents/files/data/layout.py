"""What a user may state, where a file leaves it open. It always beats a guess."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from mpi_agents.files.data.cells import key


class Layout(NamedTuple):
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    quote: str | None = None  # "" for none
    comments: bool | None = None  # whether a line that begins with # is one
    skip: int | None = None  # lines above the table
    footer: int | None = None  # and below it
    missing: tuple[str, ...] | None = None  # what stands for no value, beside an empty cell
    # The columns that other options name, by name or by place.
    numbers: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()  # these may hold anything; "auto" stands for any that must
    classes: tuple[str, ...] = ()  # text too, but as a rule all numbers or all words

    @property
    def named(self) -> set[str]:
        return {key(name) for name in (*self.numbers, *self.texts, *self.classes)} - {"auto"}


def place_of(wanted: str, names: Sequence[str]) -> int | None:
    """A column by its name, or by its place: 1 is the first and -1 the last."""
    for known, name in ((names, wanted), ([*map(key, names)], key(wanted))):
        if name in known:
            return known.index(name)
    if re.fullmatch(r"-?\d{1,9}", wanted) and 0 < abs(place := int(wanted)) <= len(names):
        return place - 1 if place > 0 else len(names) + place
    return None


def places_of(wanted: Iterable[str], names: Sequence[str]) -> set[int]:
    return {place for name in wanted if (place := place_of(name, names)) is not None}


def numbered(width: int) -> list[str]:
    """The names of columns that have none."""
    return [f"x{k + 1}" for k in range(width)]
