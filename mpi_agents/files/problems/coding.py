"""How a data file's columns became the rows of A, so that other rows can follow."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from mpi_agents.core.arrays import MAX_DIMENSION
from mpi_agents.core.errors import InputError, located
from mpi_agents.files.data.reading import MAX_TOML_BYTES, read_text

FILE = "coding.json"
FORMAT = 1


class Coding(NamedTuple):
    """Each feature is one column of A, or one for each of its categories."""

    columns: Sequence[str] = ()  # of the file, after the numbered ones
    numbered: Sequence[int] = (1, 0)  # the first number and the count of columns x1, x2, ...
    unused: Sequence[str] = ()  # those that are no features
    categories: Mapping[str, list[str]] = MappingProxyType({})
    intercept: bool = False
    target: str | None = None
    classes: Sequence[str | float] | None = None
    against_the_rest: bool = False  # then the first class is all but the second
    exact_case: bool = False
    missing: Sequence[str] | None = None  # the user's marks
    decimal: str | None = None  # if the training file showed its mark, or the user gave it
    delimiter: str | None = None
    has_row_labels: bool = False  # in the first column

    @property
    def header(self) -> list[str]:
        first, count = self.numbered
        return [*(f"x{first + k}" for k in range(count)), *self.columns]

    @property
    def features(self) -> list[str]:
        unused = {*self.unused}
        return [name for name in self.header if name not in unused]

    @property
    def names(self) -> list[str]:
        """Of the columns of A."""
        values = {name: [f"={v}" for v in found] for name, found in self.categories.items()}
        names = [name + value for name in self.features for value in values.get(name, [""])]
        return names + (["intercept"] if self.intercept else [])

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"categories": dict(self.categories)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Coding":
        coding = cls(**{name: stored[name] for name in cls._fields if name in stored})
        if not isinstance(coding.categories, Mapping):
            raise InputError("is damaged: categories must be a table")
        texts = coding.columns, coding.unused, coding.missing or (), *coding.categories.values()
        lists = [*((each, str) for each in texts), (coding.classes or (), str | int | float)]
        is_sound = all(_holds(*pair) for pair in [*lists, (coding.numbered, int)])
        is_sound &= isinstance(coding.intercept, bool) and isinstance(coding.target, str | None)
        is_sound &= coding.decimal in (None, ".", ",")
        if not (is_sound and len(coding.numbered) == 2 and coding.numbered[1] <= MAX_DIMENSION):
            raise InputError("is damaged: an entry is not of its kind")
        return coding


def filled_in(names: Sequence[str]) -> list[str]:
    """A column with no name is called after its place, but never as another is."""
    taken = {*names}
    filled = [*names]
    for k in (k for k, name in enumerate(names) if not name):
        filled[k] = f"x{k + 1}"
        while filled[k] in taken:
            filled[k] += "_"
    return filled


def read_coding(folder: Path) -> Coding | None:
    """Only `split` writes one, and releases before 0.3 did not."""
    if not (path := folder / FILE).exists():
        return None
    with located(str(path)):
        text = read_text(path, MAX_TOML_BYTES)
        try:
            stored = dict(json.loads(text))
            is_newer = stored["format"] > FORMAT
        except (ValueError, TypeError, LookupError, RecursionError) as error:
            raise InputError(f"is damaged ({type(error).__name__}: {error})") from None
        if is_newer:
            raise InputError(f"has format {stored['format']}: upgrade mpi_agents")
        return Coding.from_json(stored)


def write_coding(folder: Path, coding: Coding) -> None:
    (folder / FILE).write_text(json.dumps({"format": FORMAT} | coding.to_json()) + "\n")


def _holds(values: object, kind: Any) -> bool:
    return isinstance(values, list | tuple) and all(isinstance(value, kind) for value in values)
