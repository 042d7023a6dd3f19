"""The names that data frames and series give to the entries of x."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

from mpi_agents.core.errors import InputError, abridged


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
        ours, others = [*names], [*theirs]
    if ours == others or {*ours}.isdisjoint(others):
        return ours == others
    here, there = Counter(ours), Counter(others)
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
    labels, places = [*value.index], [*range(len(value))]
    is_shuffled = labels != places and {*labels} == {*places}
    return [*map(str, labels)] if is_shuffled or all(isinstance(n, str) for n in labels) else None
