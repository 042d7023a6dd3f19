"""Text as categories: which spellings stand for the same one, and the labels that a loss takes."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, unknown
from mpi_agents.files.data import cells
from mpi_agents.files.data.datasets import Words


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
        return cls(ordered, np.array([place[w] for w in words.spellings], np.int32)[words.codes])

    @property
    def names(self) -> list[str]:
        """Without outer spaces, unless only those tell two apart."""
        stripped = [group[0].strip() for group in self.spellings]
        is_clear = len({*stripped}) == len(stripped)
        return stripped if is_clear else [group[0] for group in self.spellings]

    def rivals(self, are_classes: bool) -> list[str]:
        """The spellings of a category that may as well be several. Classes 1 and 1.0 are one."""
        for group in self.spellings:
            spaced = {as_spaced(word) for word in group}
            is_figures = are_classes and not any(map(str.isalpha, "".join(group)))
            if len({*map(as_merged, spaced)}) < len(spaced) and not is_figures:
                return sorted(spaced)
        return []

    def merges(self) -> str:
        merged = (" = ".join(map(repr, group)) for group in self.spellings if len(group) > 1)
        return abridged(merged)


def matches(words: Sequence[str], known: Sequence[str], exact_case: bool) -> list[list[int]]:
    """For each word, the known categories that it may stand for, by the closest likeness."""
    keys: list[Callable[[str], object]] = [as_written, as_spaced]
    keys += [as_number] if exact_case else [as_number, as_merged]
    tables: list[dict[object, list[int]]] = [defaultdict(list) for _ in keys]
    for key, table in zip(keys, tables, strict=True):
        for k, name in enumerate(known):
            table[key(name)].append(k)
    ranked = ((table.get(key(w)) for key, table in zip(keys, tables, strict=True)) for w in words)
    return [next(filter(None, found), []) for found in ranked]


def as_written(word: str) -> str:
    """An accent is the same whether it is stored with its letter or after it."""
    return unicodedata.normalize("NFC", word)


def as_spaced(word: str) -> str:
    return " ".join(as_written(word).replace("\u200b", "").split())


def as_merged(word: str) -> str:
    """Without differences of case, a full stop after a word, or .0 after a whole number."""
    return re.sub(r"^(-?\d+)[.,]0$|(?<=[^\W\d])\.$", r"\1", cells.key(word))


def as_number(word: str) -> object:
    """Its value, where a float can tell that from the next whole number."""
    value = _value(word)
    return value if value is not None and abs(value) < 2**53 else word


def as_class(word: str) -> object:
    """Programs write the classes 0 and ±1 in many ways, such as 1, +1, 1.0 and True."""
    is_small = _value(word) in range(-9, 10) and not re.match(r"\s*[+-]?0\d", word)
    return _value(word) if is_small else as_merged(word)


def _value(word: str) -> float | None:
    return cells.number(word, "," if "," in word else ".")


def _order(word: str) -> tuple[float, str, str]:
    value = _value(word)
    return np.inf if value is None else value, cells.key(word), word


_MOST_CLASSES = 10_000
_FEW_CLASSES = 20


class Classes(NamedTuple):
    b: Array
    labels: list[Any]  # as the file has them, in the order of b's values
    notice: str
    against_the_rest: bool = False


def two_classes(found: Categories, column: str, positive: str | None) -> Classes:
    """±1. Of two classes, +1 is the later in order, unless the user names it."""
    names = found.names
    if len(names) != 2 and (positive is None or len(names) < 2):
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
    names = found.names
    rows = len(found.codes)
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
        values = {kind(name): name for name in names}
        if len(values) == len(names):
            return [*values]
    return [*names]
