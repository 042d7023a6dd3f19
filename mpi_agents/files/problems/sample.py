"""From a data set's columns to what is fitted: A, b, the rows' weights and their sites."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged, unknown
from mpi_agents.files.data import cells
from mpi_agents.files.data.categories import Categories, as_class, as_written, missing_among
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.tables import at_lines
from mpi_agents.files.problems.recipe import Recipe
from mpi_agents.numerics.matrices import Matrix, is_sparse

_MOST_DENSE_DUMMIES = 1_000_000  # cells of one column's categories
_DROP_ROWS = "To leave out such rows, give --missing drop; --missing-values says what is missing"


class Sample:
    def __init__(self, data: Dataset, recipe: Recipe, listed: tuple[str, ...] | None) -> None:
        """`listed` are the user's marks of a missing value."""
        self._data, self._recipe, self.notices = data, recipe, [*data.notices]
        self.target = data.target if recipe.target is None else data.column(recipe.target)
        site, weights = (
            None if n is None else data.column(n) for n in (recipe.site, recipe.weights)
        )
        self.columns = self._features({self.target, site, weights, *map(data.column, recipe.drop)})
        self.categorical = self._categorical()
        texts = self.categorical | ({self.target} if recipe.has_classes else set())
        texts |= set() if site is None else {site}
        numeric = [
            *{*self.columns, self.target, self.target if weights is None else weights} - texts
        ]
        data.load_words(texts)
        self._gaps = {k: self._missing_words(k, numeric, listed) for k in sorted(texts)}
        if recipe.missing == "drop":
            self._drop_missing(numeric)
        with self._advising(self.target):
            self.b = self._labels() if recipe.has_classes else data.numbers(self.target)
        self.weights = None if weights is None else self._weights(weights)
        self.A, self.names = self._matrix()
        with self._advising(site):
            self.sites = None if site is None else self._categories(site)

    def _features(self, taken: set[int | None]) -> list[int]:
        data = self._data
        if has_row_numbers := cells.key(data.names[0]) in ("", "unnamed: 0"):
            self.notices.append("the unnamed first column is taken as row numbers, and left out")
        if not (columns := [k for k in range(has_row_numbers, data.features) if k not in taken]):
            raise InputError("no column is left as a feature; see --delimiter, if it is unusual")
        return columns

    def _categorical(self) -> set[int]:
        data, wanted, chosen = self._data, self._recipe.categoricals, set()
        for name in (name for name in wanted if name != "auto"):
            if (column := data.column(name)) not in self.columns:
                raise InputError(f"--categorical names {name!r}, which is not a feature")
            chosen.add(column)
        if "auto" in wanted:
            found = data.other_than_numbers([k for k in self.columns if k not in chosen])
            for column in found:
                self._review_numbers_among_words(column)
            chosen |= {*found}
        return chosen

    def _review_numbers_among_words(self, column: int) -> None:
        """Many different numbers and a stray word are more likely a spoilt measurement."""
        data, words = self._data, self._data.words(column)
        is_number = [*map(cells.is_number, words.spellings)]
        if 2 * (numbers := words.each(is_number, bool).sum()) <= data.height:
            return
        odd = (w for w in words.spellings if not (cells.is_number(w) or cells.is_missing(w)))
        word = next(odd, words.spellings[is_number.index(False)])
        cause = f"{data.place(words.first_row(word), column)}: {word[:40]!r} is not a number"
        if cells.is_error(word) or sum(is_number) > max(numbers / 2, 3 * is_number.count(False)):
            raise InputError(
                f"{cause}, though most of its column is. Mend it, or if these are categories, "
                f"give --categorical auto,{column + 1}"
            )
        self.notices.append(f"{cause}, so the column's numbers are categories too")

    def _missing_words(
        self, column: int, numeric: list[int], listed: tuple[str, ...] | None
    ) -> set[str]:
        data, spellings = self._data, self._data.words(column).spellings
        if listed is not None:
            return {word for word in spellings if cells.is_missing(word, listed)}
        others = [word for word in spellings if not cells.is_missing(word)]
        is_binary = column == self.target and len({*map(as_class, others)}) == 2
        is_complete = is_binary or (bool(others) and all(map(cells.is_number, others)))

        def is_a_mark(word: str) -> bool:
            if word == self._recipe.positive:
                return False
            is_odd = is_complete or data.is_bare(word, others)
            return word in data.marks(numeric) or (is_odd and cells.key(word) != "none")

        gaps = missing_among(spellings, self._recipe.missing == "drop", is_a_mark)
        if kept := [
            word.strip() for word in spellings if word not in gaps and cells.is_missing(word)
        ]:
            self.notices.append(
                f"column {data.names[column]!r}: {abridged(map(repr, kept))} is read as a "
                "category; if it means no value, list it in --missing-values"
            )
        return gaps

    def _lacking(self, column: int) -> Array:
        words = self._data.words(column)
        return words.each([word in self._gaps[column] for word in words.spellings], bool)

    def _drop_missing(self, numeric: list[int]) -> None:
        data = self._data
        lacking = np.any([data.missing(numeric), *map(self._lacking, self._gaps)], axis=0)
        if lacking.all():
            raise InputError(
                "every row has a missing cell; leave out the emptiest columns with --drop"
            )
        notice = f"{lacking.sum()} of {len(lacking)} rows have a missing cell, and are left out"
        if lacking.any():
            marks = data.marks(numeric).union(*self._gaps.values())
            notice += f": {at_lines(data.lines[lacking].tolist(), data.noun)}"
            notice += f", for {abridged(map(repr, sorted(marks)))}" * bool(marks)
            data.keep_rows(np.flatnonzero(~lacking))
            data.load_words(self._gaps)
        self.notices.append(notice)

    def _categories(self, column: int) -> Categories:
        data, words = self._data, self._data.words(column)
        for row in np.flatnonzero(self._lacking(column))[:1]:
            cell = words.spellings[words.codes[row]].strip()
            shown = repr(cell) if cell else "an empty cell"
            raise InputError(f"{data.place(row, column)}: the value is missing ({shown})")
        found = Categories.of(words, as_written if self._recipe.exact_case else cells.key)
        if column == self.target and len(found.spellings) > 2 and not self._recipe.exact_case:
            values = {*map(as_class, words.spellings)}
            if len(values) == 2 and all(isinstance(value, float) for value in values):
                found = Categories.of(words, as_class)
        if not self._recipe.exact_case and (merges := found.merges()):
            self.notices.append(
                f"column {data.names[column]!r}: merged {merges}; --exact-case keeps them apart"
            )
        return found

    def _labels(self) -> Array:
        """±1. Of two classes, +1 is the later in order, unless the user names it."""
        classes, positive = self._categories(self.target), self._recipe.positive
        if len(names := classes.names) != 2 and (positive is None or len(names) < 2):
            raise InputError(
                f"column {self._data.names[self.target]!r} must hold two classes, but holds "
                f"{abridged(map(repr, names), 6)}"
                + ". For one class against the rest, name it with --positive"
                * (len(names) > 2)
            )
        if (chosen := 1 if positive is None else classes.find(positive)) is None:
            raise unknown("--positive class", positive, names)
        rest = abridged(name for k, name in enumerate(names) if k != chosen)
        self.notices.append(f"label +1 is {positive or names[chosen]}, and -1 is {rest}")
        return np.where(classes.codes == chosen, 1.0, -1.0)

    def _weights(self, column: int) -> Array:
        with self._advising(None):
            weights = self._data.numbers(column)
        for row in np.flatnonzero(weights < 0)[:1]:
            place = self._data.place(row, column)
            raise InputError(f"{place}: the weight {weights[row]:g} is negative")
        return weights

    def _matrix(self) -> tuple[Any, list[str]]:
        """A and the names of its columns, with one 0/1 column for each category."""
        data, blocks, names = self._data, [], []
        for is_categorical, run in groupby(self.columns, key=self.categorical.__contains__):
            for chosen in ([k] for k in run) if is_categorical else [list(run)]:
                with self._advising(*chosen):
                    found = self._categories(chosen[0]) if is_categorical else None
                    blocks.append(_dummies(found) if found else data.block(chosen))
                values = [f"={name}" for name in found.names] if found else [""]
                names += [(data.names[k] or f"x{k + 1}") + v for k in chosen for v in values]
        if self._recipe.intercept:
            blocks, names = [*blocks, np.ones((data.height, 1))], [*names, "intercept"]
        return _side_by_side(blocks), names

    @contextmanager
    def _advising(self, *columns: int | None) -> Iterator[None]:
        """Add the options that would get past an error in these columns."""
        data = self._data
        try:
            yield
        except InputError as error:
            cures = [str(error)]
            if (
                columns == (data.target,)
                and self._recipe.target is None
                and data.target < data.features
            ):
                cures.append("The last column is taken for the target; name another with --target")
            if is_feature := columns[0] in self.columns:
                cures.append("Mend it, or leave the column out with --drop")
            if "is missing" in cures[0] or "is NaN" in cures[0]:
                cures.append(_DROP_ROWS)
            elif is_feature and "is not a finite" in cures[0]:
                cures.append("For categories, give --categorical auto")
            for end, options in ((0, "--header yes or --skip"), (-1, "--footer")):
                if cures[0].startswith(f"line {data.lines[end]},"):
                    cures.append(f"If the line is no row, see {options}")
            raise InputError(". ".join(cures)) from None


def _dummies(found: Categories) -> Any:
    rows, count = len(found.codes), len(found.spellings)
    if rows * count <= _MOST_DENSE_DUMMIES:
        return 1.0 * (found.codes[:, None] == np.arange(count))
    from scipy.sparse import csr_array

    return csr_array((np.ones(rows), found.codes, np.arange(rows + 1, dtype=np.int32)))


def _side_by_side(blocks: list[Any]) -> Any:
    """Sparse if any part is, unless it is nearly full."""
    cells, entries = (
        sum(b.shape[0] * b.shape[1] for b in blocks),
        sum(Matrix(b).entries for b in blocks),
    )
    if not any(map(is_sparse, blocks)) or cells <= 1.5 * entries + 100:
        return (
            np.hstack([Matrix(b).dense() for b in blocks])
            if blocks[1:]
            else Matrix(blocks[0]).dense()
        )
    from scipy import sparse

    return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
