"""--pace, --slow and --stalls: how long an agent's steps take."""

import math
from collections.abc import Mapping
from typing import Any

from mpi_agents.core.errors import InputError
from mpi_agents.core.streams import Stream, generator
from mpi_agents.network.conditions import BLOCK


class Pace:
    def __init__(
        self, seconds: float, slow: str | None, stalls: str | None, rank: int, seed: int
    ) -> None:
        self.usual = seconds * dict(pairs_in(slow)).get(rank, 1.0)
        self._chance, self._factor = next(iter(pairs_in(stalls)), (0.0, 1.0))
        self._key, self._block, self._stalls = (seed, Stream.STALL, rank), -1, list[bool]()

    def of(self, step: int) -> float:
        """The seconds that this step takes at least. What is beyond `usual` is a stall."""
        block, row = divmod(step, BLOCK)
        if block != self._block:
            draws = generator(*self._key, block).random(BLOCK)
            self._block, self._stalls = block, (draws < self._chance).tolist()
        return self.usual * (self._factor if self._stalls[row] else 1.0)


def pairs_in(text: str | None) -> list[tuple[float, float]]:
    pairs = (item.split(":") for item in text.split(",")) if text else ()
    return [(float(first), float(second)) for first, second in pairs]


def checked_slow(given: Any) -> str | None:
    """From text such as 0:10,3:2, or a mapping."""
    pairs = _read(given)
    agents = [agent for agent, _ in pairs or ()]
    if pairs is None or not all(agent >= 0 and agent.is_integer() for agent in agents):
        raise InputError(
            f"--slow takes AGENT:FACTOR,... with factors of at least 1, as in 0:10, not {given!r}"
        )
    if len(set(agents)) < len(agents):
        raise InputError(f"--slow names an agent twice: {given!r}")
    return _written(sorted(pairs))


def checked_stalls(given: Any) -> str | None:
    """From text such as 0.05:20, or the two numbers."""
    pairs = _read([given] if isinstance(given, list | tuple) else given)
    if pairs is None or len(pairs) != 1 or not 0 <= pairs[0][0] <= 1:
        raise InputError(
            "--stalls takes P:FACTOR, a chance and a factor of at least 1, as in 0.05:20, "
            f"not {given!r}"
        )
    return _written(pairs)


def _read(given: Any) -> list[tuple[float, float]] | None:
    """None unless it is pairs that each end in a factor."""
    try:
        items = given.items() if isinstance(given, Mapping) else given
        texts = [given] if isinstance(given, str) else map(_as_text, items)
        pairs = [pair for text in texts for pair in pairs_in(text or ":")]
    except (TypeError, ValueError):
        return None
    return pairs if all(1 <= factor < math.inf for _, factor in pairs) else None


def _as_text(item: Any) -> str:
    return item if isinstance(item, str) else ":".join(map(str, item))


def _written(pairs: list[tuple[float, float]]) -> str | None:
    return ",".join(f"{first:.12g}:{factor:.12g}" for first, factor in pairs) or None
