"""What is known of a file before it is read. It always beats a guess."""

import re
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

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
    missing: Sequence[str] | None = None  # what stands for no value, beside an empty cell
    sheet: str | None = None
    first_index: int | None = None  # of new rows in LIBSVM
    purpose: Literal["array", "fit", "predict"] = "array"
    features: Sequence[str] = ()  # of the model that new rows are for
    trained: Sequence[int] | None = None  # the first index and the count of its columns
    known: Collection[str] = ()  # its categories
    # The columns that other options name, by name or by place.
    numbers: Sequence[str] = ()
    texts: Sequence[str] = ()  # these may hold anything; "auto" stands for any that must


def place_of(wanted: str, names: Sequence[str]) -> int | None:
    """A column by its name, or by its place: 1 is the first and -1 the last."""
    if wanted in names:
        return names.index(wanted)
    if key(wanted) in (keys := [*map(key, names)]):
        return keys.index(key(wanted))
    if re.fullmatch(r"-?\d{1,9}", wanted) and 0 < abs(place := int(wanted)) <= len(names):
        return place - 1 if place > 0 else len(names) + place
    return None


def numbered(width: int, first: int = 1) -> list[str]:
    """The names of columns that have none."""
    return [f"x{first + k}" for k in range(width)]
