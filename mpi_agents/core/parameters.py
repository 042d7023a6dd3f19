"""An option or a parameter with several values, each of which gets runs of its own."""

import math
import re
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

from mpi_agents.core.errors import InputError

SWITCH_WORDS = {"on": True, "true": True, "yes": True, "1": True}
SWITCH_WORDS |= {"off": False, "false": False, "no": False, "0": False}
_MOST_COMBINATIONS = 10_000


class Swept(tuple[Any, ...]):
    pass


def one_or_swept(name: str, given: Any, checked: Callable[[Any], Any]) -> Any:
    """Check a value, or each of a list, a range, an array, or text with commas."""
    if isinstance(given, str) and "," in given:
        items = [item.strip() for item in given.split(",")]
        if any(re.fullmatch(r"0\d+", item) for item in items):
            raise InputError(f"{name} takes a list with commas, so write {given!r} without one")
    elif isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) == 1:
        items = given.tolist() if hasattr(given, "tolist") else given
    else:
        return checked(given)
    if not 0 < len(items) <= _MOST_COMBINATIONS:
        raise InputError(f"{name} must have from 1 to {_MOST_COMBINATIONS:,} values")
    values = Swept(dict.fromkeys(map(checked, items)))
    return values if len(values) > 1 else values[0]


def values_of(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, Swept) else (value,)


def combinations(values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Of those that are swept; the last changes fastest. If none is, one empty combination."""
    lists = {name: value for name, value in values.items() if isinstance(value, Swept)}
    if math.prod(map(len, lists.values())) > _MOST_COMBINATIONS:
        raise InputError(f"{', '.join(lists)} make more than {_MOST_COMBINATIONS:,} combinations")
    return [dict(zip(lists, each, strict=True)) for each in product(*lists.values())]
