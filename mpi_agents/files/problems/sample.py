"""From a data set's columns to what is fitted: A, b, the rows' weights and their sites."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress, groupby
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, abridged
from mpi_agents.files.data import cells
from mpi_agents.files.data.categories import Categories, as_class, as_written, missing_among
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.files.data.table import at_lines
from mpi_agents.files.problems.blocks import dummies, side_by_side
from mpi_agents.files.problems.classes import Classes, all_classes, two_classes
from mpi_agents.files.problems.coding import Coding, filled_in
from mpi_agents.files.problems.dealing import kept_apart
from mpi_agents.files.problems.recipe import Recipe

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
            classes = self._classes() if recipe.has_classes else None
            self.b = classes.b if classes else data.numbers(self.target)
        self.weights = None if weights is None else self._weights(weights)
        with self._advising(site):
            self.sites = None if site is None else self._categories(site)
        is_test = np.zeros(data.height, bool)
        if isinstance(recipe.test, float):
            groups = ([self.sites.codes] if self.sites else []) + [self.b] * bool(classes)
            is_test = kept_apart(data.height, recipe.test, groups, recipe.seed)
        self.A, categories = self._matrix(is_test)
        self.coding = self._coding(categories, classes, listed)
        self.test = self._take_out(is_test) if is_test.any() else None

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
            are_two = len(values) == 2 and all(isinstance(value, float) for value in values)
            if are_two or self._recipe.loss == "softmax":
                found = Categories.of(words, as_class)
        if not self._recipe.exact_case and (merges := found.merges()):
            self.notices.append(
                f"column {data.names[column]!r}: merged {merges}; --exact-case keeps them apart"
            )
        return found

    def _classes(self) -> Classes:
        found, column = self._categories(self.target), self._data.names[self.target]
        if self._recipe.loss == "softmax":
            classes = all_classes(found, column)
        else:
            classes = two_classes(found, column, self._recipe.positive)
        self.notices.append(classes.notice)
        return classes

    def _weights(self, column: int) -> Array:
        with self._advising(None):
            weights = self._data.numbers(column)
        for row in np.flatnonzero(weights < 0)[:1]:
            place = self._data.place(row, column)
            raise InputError(f"{place}: the weight {weights[row]:g} is negative")
        return weights

    def _matrix(self, is_test: Array) -> tuple[Any, dict[int, list[str]]]:
        """A, with one 0/1 column for each category that a training row has; and those."""
        data, blocks, categories = self._data, [], {}
        for is_categorical, run in groupby(self.columns, key=self.categorical.__contains__):
            for chosen in ([k] for k in run) if is_categorical else [list(run)]:
                with self._advising(*chosen):
                    if is_categorical:
                        codes, categories[chosen[0]] = self._of_training(chosen[0], is_test)
                        blocks.append(dummies(codes, len(categories[chosen[0]])))
                    else:
                        blocks.append(data.block(chosen))
        blocks += [np.ones((data.height, 1))] * self._recipe.intercept
        return side_by_side(blocks), categories

    def _of_training(self, column: int, is_test: Array) -> tuple[Array, list[str]]:
        found = self._categories(column)
        is_seen = np.bincount(found.codes[~is_test], minlength=len(found.spellings)) > 0
        if not is_seen.all():
            new = abridged(map(repr, compress(found.names, ~is_seen)))
            self.notices.append(
                f"column {self._data.names[column]!r}: no training row has {new}; "
                "it adds nothing to a score"
            )
        places = np.where(is_seen, is_seen.cumsum(dtype=np.int32) - 1, -1)
        return places[found.codes], [*compress(found.names, is_seen)]

    def _coding(
        self, categories: dict[int, list[str]], classes: Classes | None, listed: Any
    ) -> Coding:
        data, used = self._data, {*self.columns}
        header = filled_in(data.names)
        count = 0 if data.first_number is None else data.features
        return Coding(
            columns=header[count:],
            numbered=(data.first_number or 0, count),
            unused=[name for k, name in enumerate(header) if k not in used],
            categories={header[k]: found for k, found in categories.items()},
            intercept=self._recipe.intercept,
            target=header[self.target],
            classes=classes and classes.labels,
            against_the_rest=bool(classes and classes.against_the_rest),
            exact_case=self._recipe.exact_case,
            missing=listed,
        )

    def _take_out(self, is_test: Array) -> tuple[Any, Array]:
        self.notices.append(f"{is_test.sum()} more rows are kept apart for testing")
        test, kept = (self.A[is_test], self.b[is_test]), ~is_test
        self.A, self.b = self.A[kept], self.b[kept]
        self.weights = None if self.weights is None else self.weights[kept]
        self.sites = self.sites and self.sites._replace(codes=self.sites.codes[kept])
        return test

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
