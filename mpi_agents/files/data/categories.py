"""Text as categories. They are compared as written, but for case and spacing."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import abridged
from mpi_agents.files.data import cells
from mpi_agents.files.data.words import Words

_NEVER_CATEGORIES = {"", "?", "nan", "NaN", "#N/A", "<NA>", "\\N"}
_OFTEN_CATEGORIES = {"none", "na", "-", "--", "."}


class Categories(NamedTuple):
    spellings: list[list[str]]  # of each, in the order in which they first occur
    codes: Array  # of the rows

    @classmethod
    def of(cls, words: Words, key: Callable[[str], object]) -> "Categories":
        """In the order that people expect: numbers by value, and then words."""
        groups: dict[object, list[str]] = defaultdict(list)
        for word in words.spellings:
            groups[key(word)].append(word)
        ordered = sorted(groups.values(), key=lambda group: _order(group[0]))
        place = {word: k for k, group in enumerate(ordered) for word in group}
        return cls(ordered, words.each([place[word] for word in words.spellings], np.int32))

    @property
    def names(self) -> list[str]:
        """Without outer spaces, unless only those tell two apart."""
        stripped = [group[0].strip() for group in self.spellings]
        is_clear = len({*stripped}) == len(stripped)
        return stripped if is_clear else [group[0] for group in self.spellings]

    def find(self, word: str) -> int | None:
        for key in (str, str.strip, cells.key, as_class):
            for k, group in enumerate(self.spellings):
                if key(word) in map(key, group):
                    return k
        return None

    def merges(self) -> str:
        merged = (" = ".join(map(repr, group)) for group in self.spellings if len(group) > 1)
        return abridged(merged)


def as_written(word: str) -> str:
    """An accent is the same whether it is stored with its letter or after it."""
    return unicodedata.normalize("NFC", word)


def as_class(word: str) -> object:
    """Programs write the classes 0 and ±1 in many ways, such as 1, +1, 1.0 and True."""
    value = _value(word)
    is_small = value is not None and value in range(-9, 10) and not re.match(r"\s*[+-]?0\d", word)
    return value if is_small else cells.key(word)


def missing_among(
    spellings: list[str], dropping: bool, is_a_mark: Callable[[str], bool]
) -> set[str]:
    """The spellings that are no category. NA and its like are, unless the file shows otherwise."""

    def is_missing(word: str) -> bool:
        if word in _NEVER_CATEGORIES or not (dropping and cells.is_missing(word)):
            return word in _NEVER_CATEGORIES
        return cells.key(word) not in _OFTEN_CATEGORIES or is_a_mark(word)

    return {word for word in spellings if is_missing(word.strip())}


def _value(word: str) -> float | None:
    return cells.number(word, "," if "," in word else ".")


def _order(word: str) -> tuple[float, str, str]:
    return np.inf if (value := _value(word)) is None else value, cells.key(word), word
