"""Turn what users pass into checked float64 arrays, and keep their labels consistent."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from math import sqrt
from typing import Any, TypeAlias

import numpy as np

from mpi_agents.core.errors import InputError, abridged

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
ArrayLike: TypeAlias = Any

EPSILON = 2.0**-52
TINY = 1e-300  # keeps 0/0 away
RESIDUE = 1e-12  # real data has right-hand sides like 2e-16 where 0 was meant
MAX_DIMENSION = 100_000_000

# clip(v, low, high, out) as the bare ufunc: np.clip wraps it in three Python calls.
clip: Any = getattr(getattr(np, "_core", np), "umath", np).clip


def numbers(field: str, values: ArrayLike, *, infinite: bool = False, empty: bool = False) -> Array:
    """A private float64 copy, so that later edits by the caller change nothing."""
    if hasattr(values, "toarray"):
        values = values.toarray()
    try:
        given = np.asarray(values)
        if values is None or given.dtype.kind not in "biufO":
            raise TypeError
        array = np.array(_without_na(given), dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} must be real numbers, in rows of equal length") from None
    if array.size == 0 and not empty:
        raise InputError(f"{field} is empty")
    hidden = _mask_of(values)
    bad = (np.isnan(array) if infinite else ~np.isfinite(array)) | hidden
    if bad.any():
        index = np.argwhere(bad)[0].tolist() if array.ndim else []
        fault = "NaN" if np.isnan(array[*index]) else "infinite"
        is_masked = np.broadcast_to(hidden, array.shape)[*index]
        raise InputError(f"{field}{index or ''} is {'masked' if is_masked else fault}")
    return array


def _without_na(given: Array) -> Array:
    """pandas' NA and NaT, which have no value as floats, become NaN."""
    if given.dtype == object and (pandas := sys.modules.get("pandas")):
        return np.where(pandas.isna(given), np.nan, given)
    return given


def _mask_of(values: ArrayLike) -> Any:
    """Which entries a masked array hides, also inside lists."""
    if (masked := sys.modules.get("numpy.ma")) is None:
        return np.False_
    if isinstance(values, list | tuple):
        masks = [_mask_of(item) for item in values if not isinstance(item, float | int)]
        if any(mask.any() for mask in masks):
            return np.array([np.broadcast_to(_mask_of(item), np.shape(item)) for item in values])
    return masked.getmask(values) if isinstance(values, masked.MaskedArray) else np.False_


def vector(field: str, values: ArrayLike, *, infinite: bool = False, empty: bool = False) -> Array:
    """A vector, or a 0-d array that stands for a constant vector of any length."""
    array = numbers(field, values, infinite=infinite, empty=empty)
    if array.ndim == 2 and 1 in array.shape:
        return array.ravel()
    if array.ndim > 1:
        raise InputError(f"{field} must be a vector, but has shape {array.shape}")
    return array


def nonnegative(field: str, value: ArrayLike) -> float:
    array = numbers(field, value)
    if array.ndim:
        raise InputError(f"{field} must be one number")
    if array < 0:
        raise InputError(f"{field} must not be negative, but is {float(array):g}")
    return float(array)


def weights(field: str, values: ArrayLike) -> Array:
    """One weight, or one for each coordinate."""
    array = vector(field, values)
    nonnegative(field, array.min())
    return array


def row_weights(values: ArrayLike, rows: int) -> Any:
    """One weight as a float, or one for each row of A."""
    array = vector("weight", values, empty=True)
    if array.ndim == 0:
        return nonnegative("weight", array)
    if len(array) != rows:
        raise InputError(f"weight has {len(array)} entries but A has {rows} rows")
    for row in np.flatnonzero(array < 0)[:1]:
        nonnegative(f"weight[{row}]", array[row])
    return array


def length(array: Array) -> int | None:
    return len(array) if array.ndim else None


def common_dimension(sizes: dict[str, int | None]) -> int | None:
    """The dimension that all the named things share; None if none of them fixes it."""
    known = [(name, size) for name, size in sizes.items() if size is not None]
    for name, size in known:
        if size != known[0][1]:
            raise InputError(
                f"dimensions differ: {known[0][0]} has {known[0][1]} but {name} has {size}"
            )
    return known[0][1] if known else None


def returned_vector(source: str, values: ArrayLike, like: Array) -> Array:
    """Check what a user's callback gave back."""
    if hasattr(values, "filled"):  # a masked entry has no value
        values = values.astype(float).filled(np.nan)
    array = np.array(values, dtype=np.float64)
    if array.shape != like.shape:
        raise InputError(f"{source} returned shape {array.shape} for an x of shape {like.shape}")
    return array


def norm(v: Array) -> float:
    return sqrt(v @ v)


def largest(v: Array) -> float:
    """The largest absolute entry; 0 for an empty array."""
    sizes = np.abs(v)
    return float(sizes.item(sizes.argmax())) if sizes.size else 0.0  # cheaper than max()


def coarse(values: ArrayLike, bits: int = 3, rounded: Any = np.rint) -> Array:
    """With only so many significant bits: a size, from which the number cannot be read."""
    fractions, exponents = np.frexp(np.asarray(values, float))
    return np.asarray(np.ldexp(rounded(np.ldexp(fractions, bits)), exponents - bits))


def typical(v: Array, weight: Any = 1.0) -> float:
    """The root mean square entry."""
    if np.ndim(weight) and weight.any():
        return sqrt(np.average(np.square(v), weights=weight))
    return sqrt(np.mean(np.square(v))) if v.size else 0.0


def check_row_labels(**given: Any) -> None:
    """The frames and series among these have their rows in one order, or unrelated labels."""
    check_labels({field: value.index for field, value in given.items() if hasattr(value, "iloc")})


def check_labels(indexes: dict[str, Any]) -> None:
    for (field, index), (other, theirs) in combinations(indexes.items(), 2):
        if len(index) != len(theirs) or index.equals(theirs):
            continue
        ours = [*map(str, index)]
        others = [*map(str, theirs)]
        if ours == others or {*ours}.isdisjoint(others):
            continue
        row = next(k for k, label in enumerate(ours) if label != others[k])
        raise InputError(
            f"the labels of {field} and {other} differ: number {row} is {ours[row]} in one and "
            f"{others[row]} in the other. Align them with .loc, or pair them by position with "
            ".to_numpy()"
        )


def names_in(**given: Any) -> list[str] | None:
    """The names that the given frames' columns and series' labels agree on."""
    return common_names({field: _labels(value) for field, value in given.items()})


def by_class(labels: Iterable[object], columns: Sequence[str]) -> list[str]:
    """The names of x, if it has a coefficient for each class and column."""
    return [f"{label}:{column}" for label in labels for column in columns]


def common_names(lists: Mapping[str, list[str] | None]) -> list[str] | None:
    """The names that all the lists give, if they do. Lists must agree or be wholly unrelated."""
    known = {tuple(names): owner for owner, names in [*lists.items()][::-1] if names}
    pairs = combinations(reversed(known.items()), 2)
    agree = [_agree(owner, names, other, theirs) for (names, owner), (theirs, other) in pairs]
    return [*next(reversed(known))] if known and all(agree) else None


def _agree(owner: str, names: tuple[str, ...], other: str, theirs: tuple[str, ...]) -> bool:
    """Case and spacing do not count, unless they tell two columns of one list apart."""
    ours, others = ([" ".join(name.casefold().split()) for name in n] for n in (names, theirs))
    if len({*ours}) < len({*names}) or len({*others}) < len({*theirs}):
        ours = [*names]
        others = [*theirs]
    if ours == others or {*ours}.isdisjoint(others):
        return ours == others
    here = Counter(ours)
    there = Counter(others)
    if here != there:
        own = [
            abridged(repr(n) for n, key in zip(listed, keys, strict=True) if key in extra)
            for listed, keys, extra in ((names, ours, here - there), (theirs, others, there - here))
        ]
        raise InputError(
            f"the columns differ: {owner} has {own[0] or 'no more'}, where {other} has "
            f"{own[1] or 'no more'}. Give all the same columns, as with "
            "frame.reindex(columns=all_columns, fill_value=0)"
        )
    k = next(k for k, key in enumerate(others) if key != ours[k])
    raise InputError(
        f"the columns come in different orders: {theirs[k]!r} is column "
        f"{ours.index(others[k], k) + 1} for {owner}, but column {k + 1} for {other}. "
        "Select them in one order everywhere, as in frame[sorted(frame.columns)]"
    )


def _labels(value: Any) -> list[str] | None:
    if hasattr(value, "columns") and getattr(value, "ndim", 2) == 2:
        return [str(name) for name in value.columns]
    if not hasattr(value, "iloc"):
        return None
    labels = [*value.index]
    places = [*range(len(value))]
    is_shuffled = labels != places and {*labels} == {*places}
    return [*map(str, labels)] if is_shuffled or all(isinstance(n, str) for n in labels) else None
