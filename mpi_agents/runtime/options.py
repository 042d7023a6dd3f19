"""The options of a job, shared by the command line, `solve` and a folder's [run] table."""

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

from mpi_agents.core.arrays import MAX_DIMENSION
from mpi_agents.core.errors import InputError, unknown
from mpi_agents.core.parameters import SWITCH_WORDS, combinations, one_or_swept
from mpi_agents.core.streams import Stream, generator
from mpi_agents.framework.declaring import written
from mpi_agents.graphs.graph import MAX_AGENTS
from mpi_agents.network import conditions
from mpi_agents.network.codecs import named_codec
from mpi_agents.network.conditions import BLOCK
from mpi_agents.network.group import DEFAULT_TIMEOUT
from mpi_agents.runtime.choices import Choice, choices, choose, listed_methods


class Pace:
    def __init__(
        self, seconds: float, slow: str | None, stalls: str | None, rank: int, seed: int
    ) -> None:
        self.usual = seconds * dict(pairs_in(slow)).get(rank, 1.0)
        self._chance, self._factor = next(iter(pairs_in(stalls)), (0.0, 1.0))
        self._key = (seed, Stream.STALL, rank)
        self._block = -1
        self._stalls = list[bool]()

    def of(self, step: int) -> float:
        """The seconds that this step takes at least. What is beyond `usual` is a stall."""
        block, row = divmod(step, BLOCK)
        if block != self._block:
            draws = generator(*self._key, block).random(BLOCK)
            self._block = block
            self._stalls = (draws < self._chance).tolist()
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


WORDS = {"share_curvature": ("auto", "never", "always"), "schedule": ("all", "matchings")}
SWITCHES = ("ping_pong", "directed", "ignore_assumptions", "tune", "free", "history", "exact_setup")
NETWORK_OPTIONS = ("link_failure", "packet_loss", "loss_burst", "activation", "delay", "schedule")
SWEEPABLE = (
    *("agents", "dim", "condition", *NETWORK_OPTIONS),
    *("free", "pace", "step_size", "penalty", "share_curvature", "tune"),
)
_MOST_SEEDS = 10_000


class Options(NamedTuple):
    method: tuple[Choice, ...] = (choose("sliding"),)
    graph: tuple[Any, ...] = ("ring",)  # names, files, or graph objects
    codec: tuple[str, ...] = ("float64",)
    tol: float = 1e-8
    max_steps: int = 100_000
    steps: int | None = None
    step_size: float | None = None
    penalty: float | None = None
    share_curvature: str = "auto"
    seed: tuple[int, ...] = (0,)
    dim: int | None = None
    link_failure: float = 0.0
    latency: float | None = None
    bandwidth: float | None = None
    overhead: float | None = None
    ping_pong: bool = False
    out: str | None = None
    checkpoint_every: int | None = None
    resume: str | None = None
    time_limit: float | None = None
    timeout: float = DEFAULT_TIMEOUT
    condition: float | None = None
    packet_loss: float = 0.0
    loss_burst: float | None = None
    activation: float = 1.0
    delay: int = 0
    schedule: str = "all"
    directed: bool = False
    ignore_assumptions: bool = False
    tune: bool = False
    free: bool = False
    pace: float = 0.0
    slow: str | None = None
    stalls: str | None = None
    replay: str | None = None
    agents: int | None = None  # if the ranks are started for the user
    history: bool = False
    exact_setup: bool = False

    @property
    def keeps_history(self) -> bool:
        return bool(self.out or self.history)

    @property
    def is_stale(self) -> bool:
        """Whether a step may have to do with old messages."""
        return bool(self.free or self.packet_loss or self.delay)

    def conditions(self) -> list[conditions.Condition]:
        chosen = [
            (self.link_failure, conditions.LinkFailure(self.link_failure)),
            (self.activation < 1, conditions.Activation(self.activation)),
            (self.schedule == "matchings", conditions.Matchings()),
            (self.packet_loss, conditions.PacketLoss(self.packet_loss, self.loss_burst)),
            (self.delay, conditions.Delay(self.delay)),
        ]
        return [condition for is_on, condition in chosen if is_on]

    def given_cost(self) -> dict[str, float | None]:
        return {"latency": self.latency, "bandwidth": self.bandwidth, "overhead": self.overhead}

    def consistent(self) -> "Options":
        """Refuse options that are each fine, but not together."""
        if self.checkpoint_every and not self.out:
            raise InputError("--checkpoint-every needs --out, the folder to write to")
        if self.tune and self.step_size:
            raise InputError("give --tune or --step-size, not both")
        if (self.slow or self.stalls) and not self.pace:
            name = "--slow" if self.slow else "--stalls"
            raise InputError(f"{name} multiplies the length of a step: give that with --pace")
        if self.loss_burst and not self.packet_loss:
            raise InputError("--loss-burst needs --packet-loss")
        if self.loss_burst and self.loss_burst < (
            least := self.packet_loss / (1 - self.packet_loss)
        ):
            raise InputError(f"--loss-burst must be at least {least:.3g} for this --packet-loss")
        return self


class Range(NamedTuple):
    kind: type
    least: float
    least_allowed: bool = True
    below: float = math.inf
    most: float = math.inf


NUMBERS = {
    "tol": Range(float, 0, False, below=1),
    "max_steps": Range(int, 1),
    "steps": Range(int, 0),
    "step_size": Range(float, 0, False),
    "penalty": Range(float, 0, False),
    "seed": Range(int, 0),
    "dim": Range(int, 1, below=MAX_DIMENSION + 1),
    "link_failure": Range(float, 0, below=1),
    "latency": Range(float, 0),
    "bandwidth": Range(float, 0, False),
    "overhead": Range(float, 0),
    "checkpoint_every": Range(int, 1),
    "time_limit": Range(float, 0, False),
    "timeout": Range(float, 0),
    "condition": Range(float, 1, False),
    "packet_loss": Range(float, 0, below=1),
    "loss_burst": Range(float, 1),
    "activation": Range(float, 0, False, most=1),
    "delay": Range(int, 0, most=1000),
    "pace": Range(float, 0),
    "agents": Range(int, 1, most=MAX_AGENTS),
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, each in its standard form. None means not given."""
    for name in given:
        if name not in Options._fields:
            raise unknown("option", name, Options._fields)
    return {name: _checked(name, value) for name, value in given.items() if value is not None}


def _checked(name: str, value: Any) -> Any:
    if name in SWEEPABLE:
        is_text = isinstance(value, str) and "," in value
        return one_or_swept(flag(name), value, partial(_from_word if is_text else _one, name))
    return _one(name, value)


def _from_word(name: str, word: str) -> Any:
    value: Any = SWITCH_WORDS.get(word.lower(), word) if name in SWITCHES else word
    if name in NUMBERS:
        with suppress(ValueError):
            value = int(word) if word.isdecimal() else float(word)
    return _one(name, value)


def _one(name: str, value: Any) -> Any:
    if (
        name in ("step_size", "penalty")
        and isinstance(value, str | None)
        and value in (None, "auto")
    ):
        return None
    if name == "seed":
        return _seeds(value)
    if name in NUMBERS:
        return _number(name, value)
    if name in ("method", "graph", "codec"):
        return _choices(name, value)
    if name in ("slow", "stalls"):
        return checked_slow(value) if name == "slow" else checked_stalls(value)
    if name in WORDS and value not in WORDS[name]:
        raise unknown(f"{flag(name)} value", value, WORDS[name])
    if name in SWITCHES and not isinstance(value, bool):
        raise InputError(f"{flag(name)} must be true or false")
    if name in ("out", "resume", "replay"):
        if not isinstance(value, str | os.PathLike) or not os.fspath(value):
            raise InputError(f"{flag(name)} must be the path of a folder")
        return os.fspath(value)
    return value


def _number(name: str, value: Any) -> Any:
    kind, least, least_allowed, below, most = NUMBERS[name]
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        whole = isinstance(value, Integral) or number.is_integer()
        in_range = least < number < below or (least_allowed and number == least)
        if in_range and number <= most and (whole or kind is float):
            return kind(value)
    noun = "a whole number" if kind is int else "a number"
    bounds = f"{'of at least' if least_allowed else 'above'} {least:g}"
    bounds += f" and below {below:,}" if below < math.inf else ""
    bounds += f" and at most {most:,}" if most < math.inf else ""
    raise InputError(f"{flag(name)} must be {noun} {bounds}, not {value!r}")


def _seeds(value: Any) -> tuple[int, ...]:
    """A number, a list, a range, or text such as 0-9,20."""
    seeds: list[Any] = []
    several = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1
    for item in (
        value.split(",")
        if isinstance(value, str)
        else value[: _MOST_SEEDS + 1]
        if several
        else [value]
    ):
        if isinstance(item, str) and (ends := re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", item)):
            if not (span := range(int(ends[1]), int(ends[2] or ends[1]) + 1)):
                raise InputError(f"--seed {item.strip()} runs backward")
            seeds += span[: _MOST_SEEDS + 1]
        else:
            with suppress(ValueError):
                item = float(item) if isinstance(item, str) else item
            seeds.append(_number("seed", item))
    if not 0 < len(seeds) <= _MOST_SEEDS:
        raise InputError(f"--seed must give from 1 to {_MOST_SEEDS:,} seeds")
    return tuple(dict.fromkeys(seeds))


def _choices(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, os.PathLike):
        return (os.fspath(value),)
    if isinstance(value, str):
        value = listed_methods(value) if name == "method" else [*map(str.strip, value.split(","))]
    several = isinstance(value, list | tuple) and not isinstance(value, Choice)
    if several and name == "graph" and value and isinstance(value[0], list | tuple):
        several = False  # an adjacency matrix
    items = tuple(value) if several else (value,)
    if not items:
        raise InputError(f"{flag(name)} is empty")
    if name == "method":
        return tuple(choice for item in items for choice in choices(item))
    if name == "codec":
        items = tuple(str(item).lower() for item in items)
        for item in items:
            named_codec(item, length=1)
    return items


def initial_timeout(given: Mapping[str, Any]) -> float:
    """The timeout for joining the other ranks, which comes before options can be refused."""
    try:
        return float(_number("timeout", given.get("timeout")))
    except InputError:
        return DEFAULT_TIMEOUT


Point = dict[str, Any]
# An option that means nothing where another is 0.
_RESTS_ON = {"loss_burst": "packet_loss", "slow": "pace", "stalls": "pace"}


def points_of(options: Mapping[str, Any]) -> list[Point]:
    """With no list among the options, one empty point."""
    points: dict[str, Point] = {}
    for point in combinations({name: options.get(name) for name in SWEEPABLE}):
        point = {name: value for name, value in point.items() if name not in _void_at(point)}
        points[name_of(point)] = point
    return list(points.values())


def options_at(point: Point, options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, **point} | dict.fromkeys(_void_at(point))


def name_of(point: Point) -> str:
    return ",".join(f"{name}={written(value)}" for name, value in point.items())


def _void_at(point: Point) -> list[str]:
    return [name for name, base in _RESTS_ON.items() if point.get(base) == 0]
