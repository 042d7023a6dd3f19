"""Other rows than the training rows, read by the choices that training made."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, at_lines
from mpi_agents.files.data import cells
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.layout import Layout, numbered
from mpi_agents.files.problems.categories import matches
from mpi_agents.files.problems.coding import Coding, filled_in
from mpi_agents.files.problems.recipe import design_matrix
from mpi_agents.numerics.matrices import is_sparse

_UNKNOWN = -1
_MISSING = -2


def read_new_rows(path: Path, coding: Coding, layout: Layout, labels: Path | None) -> Dataset:
    """What the training file had in each column helps to read this one."""
    from mpi_agents.files.data.formats import read_dataset

    is_named = [*coding.columns] != numbered(len(coding.columns))
    hints = layout._replace(
        numbers=coding.columns if is_named else (),
        texts=["auto", *coding.categories, *coding.unused],
        missing=coding.missing if layout.missing is None else layout.missing,
        features=coding.features,
        known={word for words in coding.categories.values() for word in words},
        trained=coding.numbered if coding.numbered[1] else (1, len(coding.features)),
    )
    return read_dataset(path, hints, labels)


class NewRows:
    def __init__(self, data: Dataset, coding: Coding, has_target: bool, drops: bool) -> None:
        """If it `drops`, a row with a missing cell is left out, and else refused."""
        self._data = data
        self._coding = coding
        self.notices = [*data.notices]
        self._places = self._find_columns(has_target)
        self._known = dict(coding.categories)
        if has_target and coding.target and coding.classes:
            self._known[coding.target] = [*map(str, coding.classes)]
        if data.listed is None:
            data.listed = coding.missing
        self.numeric = numeric = [k for name, k in self._places.items() if name not in self._known]
        # A program that writes another delimiter may well write another decimal mark.
        is_alike = data.delimiter == coding.delimiter or (data.delimiter and data.features == 1)
        if is_alike and not data.decimal:
            texts = (data.words(k).spellings for k in numeric if data.is_text(k))
            data.decimal = cells.proven_mark(chain(*texts)) or coding.decimal
        data.settle_decimal(numeric, may_be_comma=coding.decimal == ",")
        if drops:
            self._drop_missing(numeric)

    def matrix(self) -> Any:
        places = self._places
        coded = {places[n]: (self._codes(n), len(self._known[n])) for n in self._coding.categories}
        columns = [places[name] for name in self._coding.features]
        A = design_matrix(self._data, columns, coded, self._coding.intercept)
        return A if is_sparse(A) else np.ascontiguousarray(A)  # so that scores round as a matrix's

    def targets(self) -> Array:
        """Numbers; or the places of the classes, with −1 for one that training did not have."""
        assert self._coding.target
        if not self._coding.classes:
            return self._data.numbers(self._places[self._coding.target])
        if self._coding.against_the_rest:
            return np.maximum(self._codes(self._coding.target, tells=False), 0)
        return self._codes(self._coding.target)

    def _find_columns(self, has_target: bool) -> dict[str, int]:
        data = self._data
        coding = self._coding
        wanted = coding.features + ([coding.target or ""] if has_target else [])
        names = filled_in(data.names) if data.is_named else self._by_place()
        places = {cells.key(name): k for k, name in enumerate(names)}
        places |= {name: k for k, name in enumerate(names)}
        if coding.target and data.target >= data.features:
            places.setdefault(coding.target, data.target)
        found = {name: places.get(name, places.get(cells.key(name), -1)) for name in wanted}
        if lacking := [name for name in wanted if found[name] < 0]:
            cure = ". If it has no header, give --header no" if data.noun == "line" else ""
            needed = abridged(map(repr, lacking))
            raise InputError(f"lacks columns that the model needs: {needed}{cure}")
        if len({*found.values()}) < len(found) or len({*names}) < len(names):
            raise InputError(f"cannot tell its columns apart by their names: {abridged(names)}")
        known = {*found.values(), *(k for k, name in enumerate(names) if name in coding.unused)}
        if others := [name for k, name in enumerate(names[: data.features]) if k not in known]:
            self.notices.append(f"left out, as training had none: column {abridged(others)}")
        return found

    def _by_place(self) -> list[str]:
        """With no names, the columns must be the training file's, or all those but the target."""
        data = self._data
        header = self._coding.header
        others = [name for name in header if name != self._coding.target]
        # Row labels and features are as many as features and target, but labels count up.
        is_open = self._coding.has_row_labels and data.features == len(others)
        if is_open and (data.height < 2 or (np.diff(data.values(0)) != 1).any()):
            raise InputError("needs a header, to say whether its first column is row labels")
        for names in (header[: self._coding.numbered[1]], header, others, self._coding.features):
            if len(names) == data.features:
                return [*names, *(n for n in data.names[data.features :] if n not in names)]
        raise InputError(
            f"has {data.features} columns and no header, but the training rows had {len(others)} "
            "beside the target"
        )

    def _spelt(self, name: str) -> list[int]:
        """The category of each spelling in a column."""
        known = self._known[name]
        codes = []
        words = self._data.words(self._places[name]).spellings
        for word, found in zip(words, matches(words, known, self._coding.exact_case), strict=True):
            if found[1:]:
                rivals = " or ".join(repr(known[k]) for k in found)
                raise InputError(f"column {name!r}: {word!r} may be the category {rivals}")
            lacking = _MISSING if cells.is_missing(word, self._data.listed) else _UNKNOWN
            codes.append(found[0] if found else lacking)
        return codes

    def _codes(self, name: str, tells: bool = True) -> Array:
        data = self._data
        column = self._places[name]
        spelt = self._spelt(name)
        words = data.words(column)
        codes = np.array(spelt, np.int32)[words.codes]
        data.refuse(codes == _MISSING, column, "the value is missing")
        if tells and (rows := np.flatnonzero(codes == _UNKNOWN)).size:
            new = (repr(w) for w, k in zip(words.spellings, spelt, strict=True) if k == _UNKNOWN)
            effect = "" if name == self._coding.target else "; it adds nothing to a score"
            self.notices.append(
                f"column {name!r}: no training row has {abridged(new)}, in "
                f"{at_lines(data.lines[rows].tolist(), data.noun)}{effect}"
            )
        return codes

    def _drop_missing(self, numeric: list[int]) -> None:
        data = self._data
        lacking = data.missing(numeric)
        for name in self._known:
            lacking |= np.equal(self._spelt(name), _MISSING)[data.words(self._places[name]).codes]
        if lacking.all():
            raise InputError("every row has a missing cell")
        if lacking.any():
            where = at_lines(data.lines[lacking].tolist(), data.noun)
            self.notices.append(f"left out for a missing cell: {where}")
            data.keep_rows(np.flatnonzero(~lacking))
