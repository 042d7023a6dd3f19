"""Rows from any source: a pandas frame, whose columns are read as numbers or as words."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, blaming
from mpi_agents.files.data import cells
from mpi_agents.files.data.layout import Layout, numbered
from mpi_agents.numerics.matrices import Matrix, matrix


class Words(NamedTuple):
    spellings: list[str]  # the different ones of a column
    codes: Array  # which of them each row has


class Dataset:
    """LIBSVM and .npz hold their features in a matrix, which the frame's columns then follow."""

    def __init__(self, frame: Any, layout: Layout, lines: Any = None, features: Any = None) -> None:
        if features is not None and (layout.skip or layout.footer or layout.missing):
            raise InputError("--skip, --footer and --missing-values are only for tables")
        frame = frame.infer_objects() if lines is None else frame
        self._series = [series for _, series in frame.items()]
        self._matrix = np.empty((len(frame), 0)) if features is None else features
        self._words: dict[int, Words] = {}
        self.leading: int = self._matrix.shape[1]
        self.features: int = self.leading or frame.shape[1]  # later columns are never features
        self.target = self.leading if self.leading and frame.size else self.features - 1
        self.is_named = not self.leading and [*frame.columns] != [*range(self.features)]
        names = [*map(str, frame.columns)] if self.is_named or self.leading else []
        self.names = names if self.is_named else numbered(self.features) + names
        self.lines: Array = 1 + np.arange(len(frame)) if lines is None else lines
        self.height = len(frame)
        self.noun = "row" if lines is None else "line"  # for what `lines` counts
        self.notices: list[str] = []  # what the user should hear of how the file was read
        self.declared = {k for k, kind in enumerate(frame.dtypes) if kind.name == "category"}
        self.listed = layout.missing  # the user's marks of a missing value
        self.marks: set[str] = set()  # those that the file was seen to use
        self.decimal = layout.decimal
        self.delimiter = layout.delimiter

    def refuse(self, is_bad: Array, column: int, fault: str) -> None:
        """If any row is bad. The fault may show its cell, as {}."""
        for row in np.flatnonzero(is_bad)[:1]:
            name = repr(self.names[column]) if self.is_named else column + 1
            cell = cells.spelling(self.series(column).iloc[row]).strip()[:40]
            place = f"{self.noun} {self.lines[row]}, column {name}"
            raise InputError(f"{place}: {fault.replace('{}', repr(cell))}")

    def series(self, column: int) -> Any:
        import pandas

        if column >= self.leading:
            return self._series[column - self.leading]
        return pandas.Series(Matrix(self._matrix[:, [column]]).dense()[:, 0], dtype=float)

    def is_text(self, column: int) -> bool:
        return column >= self.leading and self.series(column).dtype.kind not in "biuf"

    def words(self, column: int) -> Words:
        if column not in self._words:
            with blaming(f"column {self.names[column]!r} holds neither words nor numbers"):
                codes, found = self.series(column).factorize(use_na_sentinel=False)
            self._words[column] = Words([*map(cells.spelling, found.tolist())], codes)
        return self._words[column]

    def each(self, column: int, meaning: Callable[[str], Any], kind: type = object) -> Array:
        """For each row, what its spelling means."""
        spellings, codes = self.words(column)
        return np.asarray(np.array([*map(meaning, spellings)], kind)[codes])

    def settle_decimal(self, columns: Iterable[int], may_be_comma: bool = False) -> None:
        """Find the decimal mark of these columns of numbers, unless it makes no difference."""
        texts = {k: self.words(k).spellings for k in columns if self.is_text(k)}
        self.decimal = self.decimal or cells.proven_mark(w for ws in texts.values() for w in ws)
        for column, words in texts.items() if self.decimal is None else ():
            # 1.234 is a fraction, but not where commas may be, nor if 987 stands beside it.
            hundreds = [re.fullmatch(r"-?[1-9]\d\d", w) for w in words if self.delimiter != ","]
            is_open = may_be_comma or self.delimiter == ";" or any(hundreds)
            differs = [cells.number(word, ".") != cells.number(word, ",") for word in words]
            doubts = np.logical_and(differs, [is_open or "," in word for word in words])
            cure = "give the mark of fractions as --decimal . or --decimal ,"
            fault = f"{{}} may be a fraction or hold a thousands mark; {cure}"
            self.refuse(doubts[self.words(column).codes], column, fault)

    def values(self, column: int) -> Array:
        """The column as floats, with NaN for what is no number."""
        if not self.is_text(column):
            return np.asarray(self.series(column).to_numpy(float, na_value=np.nan))
        return self.each(column, lambda word: cells.number(word, self.decimal or "."), float)

    def missing(self, columns: list[int]) -> Array:
        """Which rows lack a value in any of these columns of numbers."""
        inner = self._matrix[:, [k for k in columns if k < self.leading]]
        lacking: Array = np.isnan(abs(inner).sum(axis=1, dtype=float))
        sentinels = np.array([cells.number(mark, ".") for mark in self.listed or ()], float)
        for column in (k for k in columns if k >= self.leading):
            values = self.values(column)
            gaps = np.isnan(values)
            if self.is_text(column) and gaps.any():
                gaps = self.each(column, lambda word: cells.is_missing(word, self.listed), bool)
            lacking |= gaps | np.isin(values, sentinels)
        return lacking

    def numbers(self, column: int, may_be_infinite: bool = False) -> Array:
        values = self.values(column)
        if self.listed or not np.isfinite(values).all():
            self.refuse(self.missing([column]), column, "the value is missing")
            is_bad = np.isnan(values) if may_be_infinite else ~np.isfinite(values)
            for row in np.flatnonzero(is_bad)[:1]:
                is_foreign = cells.proven_mark([cells.spelling(self.series(column).iloc[row])])
                cure = " under the file's decimal mark (see --decimal)" if is_foreign else ""
                self.refuse(is_bad, column, f"{{}} is not a finite number{cure}")
        if self.is_text(column):
            # Dollars do not add to euros, and beside 12% a bare 15 may be 15% or 1500%.
            units = self.each(column, cells.unit)
            unit = next(filter(None, units), "")
            is_bare = (units == "") & ((unit != "%") | (abs(values) <= 1))
            self.refuse((units != unit) & ~is_bare, column, f"{{}} is not in {unit}, as others are")
        return values

    def block(self, columns: list[int]) -> Any:
        """These features as a matrix, which is sparse if the file was."""
        if not self.leading:
            return np.array([self.numbers(column) for column in columns]).T
        is_whole = columns == [*range(self.leading)]
        return matrix("X", self._matrix if is_whole else self._matrix[:, columns])

    def keep_rows(self, rows: Array) -> None:
        self._series = [series.iloc[rows] for series in self._series]
        self._matrix = self._matrix[rows]
        self.lines = self.lines[rows]
        self.height = len(rows)
        self._words = {}
