"""Other rows than the training rows, in the columns and categories of those."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged
from mpi_agents.files.data import cells
from mpi_agents.files.data.categories import as_class, as_written
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.formats import read_dataset
from mpi_agents.files.data.layout import Layout, numbered
from mpi_agents.files.data.npz import ArrayData
from mpi_agents.files.data.table import at_lines
from mpi_agents.files.problems.blocks import dummies, side_by_side
from mpi_agents.files.problems.coding import Coding, filled_in

_UNKNOWN, _MISSING = -1, -2
_HINTS = 20  # columns that the reader is told of


def read_new_rows(path: Path, coding: Coding, layout: Layout, labels: Path | None) -> Dataset:
    """What the training file had in each column helps to read this one."""
    numbers = [name for name in coding.features if name not in coding.categories]
    marks = coding.missing if layout.missing is None else layout.missing
    layout = layout._replace(
        numbers=(*numbers[:_HINTS],) if coding.header != numbered(len(coding.header)) else (),
        texts=("auto", *[*coding.categories, *coding.unused][:_HINTS]),
        missing=None if marks is None else (*marks,),
    )
    return read_dataset(path, layout, labels, coding.exact_case, needs_target=False)


class NewRows:
    def __init__(self, data: Dataset, coding: Coding, has_target: bool, drops: bool) -> None:
        """If it `drops`, a row with a missing cell is left out, and else refused."""
        self._data, self._coding, self.notices = data, coding, [*data.notices]
        self._places = self._find_columns(has_target)
        self._known = dict(coding.categories)
        if has_target and coding.target and coding.classes:
            self._known[coding.target] = [*map(str, coding.classes)]
        data.load_words(self._places[name] for name in self._known)
        if drops:
            self._drop_missing()

    def matrix(self) -> Any:
        data, coding, blocks = self._data, self._coding, []
        for is_categorical, run in groupby(coding.features, key=coding.categories.__contains__):
            if is_categorical:
                blocks += [dummies(self._codes(name), len(self._known[name])) for name in run]
            else:
                blocks.append(data.block([self._places[name] for name in run]))
        return side_by_side(blocks + [np.ones((data.height, 1))] * coding.intercept)

    def targets(self) -> Array:
        """Numbers; or the places of the classes, with −1 for one that training did not have."""
        assert self._coding.target
        if not self._coding.classes:
            return self._data.numbers(self._places[self._coding.target])
        if self._coding.against_the_rest:
            return np.maximum(self._codes(self._coding.target, tells=False), 0)
        return self._codes(self._coding.target)

    def _find_columns(self, has_target: bool) -> dict[str, int]:
        data, coding, header = self._data, self._coding, self._coding.header
        if isinstance(data, ArrayData) and data.noun == "line" and coding.numbered[1]:
            self.notices += data.renumber(*coding.numbered)
        wanted = coding.features + [coding.target or ""] * has_target
        is_by_name = data.is_named or coding.numbered[1]
        names = filled_in(data.names) if is_by_name else self._by_place(header)
        places = {cells.key(name): k for k, name in enumerate(names)}
        places |= {name: k for k, name in enumerate(names)}
        if coding.target and data.target >= data.features:
            places.setdefault(coding.target, data.target)
        found = {name: places.get(name, places.get(cells.key(name), -1)) for name in wanted}
        if lacking := [name for name in wanted if found[name] < 0]:
            raise InputError(f"lacks columns that the model needs: {abridged(map(repr, lacking))}")
        known = {*found.values(), *(places.get(name) for name in coding.unused)}
        if others := [name for k, name in enumerate(names[: data.features]) if k not in known]:
            if coding.numbered[1] and data.first_number is not None:
                raise InputError(f"has {data.features} columns, not {coding.numbered[1]}")
            self.notices.append(f"left out, as training had none: column {abridged(others)}")
        return found

    def _by_place(self, header: list[str]) -> list[str]:
        """With no names, the columns must be the training file's, or all those but the target."""
        data, coding = self._data, self._coding
        others = [name for name in header if name != coding.target]
        for names in (header, others, coding.features):
            if len(names) == data.features:
                return [*names, *data.names[data.features :]]
        raise InputError(
            f"has {data.features} columns and no header, but the training rows had {len(others)} "
            "beside the target"
        )

    def _spelt(self, name: str) -> list[int]:
        """The category of each spelling in a column."""
        coding, known = self._coding, self._known[name]
        keys: list[Callable[[str], object]] = [as_written, lambda word: as_written(word.strip())]
        keys += [] if coding.exact_case else [as_class if name == coding.target else cells.key]
        tables = [(key, {key(word): k for k, word in enumerate(known)}) for key in keys]

        def code(word: str) -> int:
            found = (table[key(word)] for key, table in tables if key(word) in table)
            return next(found, _MISSING if cells.is_missing(word, coding.missing) else _UNKNOWN)

        return [*map(code, self._data.words(self._places[name]).spellings)]

    def _codes(self, name: str, tells: bool = True) -> Array:
        data, column, spelt = self._data, self._places[name], self._spelt(name)
        words = data.words(column)
        codes = words.each(spelt, np.int32)
        for row in np.flatnonzero(codes == _MISSING)[:1]:
            raise InputError(f"{data.place(row, column)}: the value is missing")
        if tells and (rows := np.flatnonzero(codes == _UNKNOWN)).size:
            new = (repr(w) for w, k in zip(words.spellings, spelt, strict=True) if k == _UNKNOWN)
            self.notices.append(
                f"column {name!r}: no training row has {abridged(new)}, in "
                f"{at_lines(data.lines[rows].tolist(), data.noun)}"
                + "; it adds nothing to a score"
                * (name != self._coding.target)
            )
        return codes

    def _drop_missing(self) -> None:
        data = self._data
        lacking = data.missing([k for name, k in self._places.items() if name not in self._known])
        for name in self._known:
            lacking |= data.words(self._places[name]).each(self._spelt(name), int) == _MISSING
        if lacking.all():
            raise InputError("every row has a missing cell")
        if lacking.any():
            where = at_lines(data.lines[lacking].tolist(), data.noun)
            self.notices.append(f"left out for a missing cell: {where}")
            data.keep_rows(np.flatnonzero(~lacking))
