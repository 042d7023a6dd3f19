"""How a method declares its parameters, its state and what it needs."""

import math
from dataclasses import Field, dataclass, field, fields
from enum import Flag, auto
from functools import partial
from numbers import Real
from typing import Any, Literal, dataclass_transform, get_args

from mpi_agents.core.errors import InputError
from mpi_agents.core.parameters import SWITCH_WORDS, one_or_swept
from mpi_agents.core.state import Stateful


class Needs(Flag):
    NOTHING = 0
    PROXES = auto()  # a gradient or a prox for every term
    SMOOTHNESS = auto()
    NO_SETS = auto()
    CONVEXITY = auto()  # strong convexity
    TWO_WAY = auto()  # an undirected graph
    FIXED_GRAPH = auto()  # every edge in every step
    DELIVERY = auto()  # a message that is sent arrives, in the same step
    PAIRS = auto()  # the two ends of an edge hear each other equally often, and in turn
    COUPLING = auto()  # agents with decisions of their own, so that x holds prices
    NO_COUPLING = auto()


def parameter(default: Any, about: str = "", *, tune: bool | str = False, **bounds: float) -> Any:
    """A parameter with a line for --help. Bounds are `above`, `least`, `below` and `most`.

    With `tune`, it is a number that --tune searches within them, unless the user gives it. If
    `tune` names another parameter, it is searched only where that one has a value.
    """
    return field(default=default, metadata={"about": about, "bounds": bounds, "tune": tune})


def state(*, init: Literal[False] = False) -> Any:
    """A part of the state: a value that changes, and that checkpoints hold."""
    return field(default=None, init=init)


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(parameter, state))
class Declared(Stateful):
    """Every subclass is a dataclass of its parameters, and saves the fields that are state."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, eq=False, repr=False)
        cls.saved = tuple(field.name for field in fields(cls) if not field.init)  # type: ignore[arg-type]


def parameters_of(method: Any) -> dict[str, "Field[Any]"]:
    return {declared.name: declared for declared in fields(method) if declared.init}


def tuned_parameters(method: Any) -> list[str]:
    tunes = {name: known.metadata.get("tune") for name, known in parameters_of(method).items()}
    return [
        n for n, tune in tunes.items() if (getattr(method, tune) if type(tune) is str else tune)
    ]


def check_parameters(method: Any) -> None:
    for name, declared in parameters_of(method).items():
        setattr(method, name, _checked(declared, getattr(method, name)))


def written(value: object) -> str:
    """A value as --method takes it."""
    if isinstance(value, bool):
        return "on" if value else "off"
    return "auto" if value is None else str(value).removesuffix(".0")


def _checked(declared: "Field[Any]", value: Any) -> Any:
    """The value in its declared type. Text is read as --method writes it."""
    kind = declared.type
    names = (
        kind.split()
        if isinstance(kind, str)
        else [getattr(k, "__name__", "") for k in get_args(kind) or [kind]]
    )
    if {"bool", "float", "int"}.isdisjoint(names):  # then a list may be one value
        return _one_value(declared, names, value)
    return one_or_swept(declared.name, value, partial(_one_value, declared, names))


def _one_value(declared: "Field[Any]", names: list[str], value: Any) -> Any:
    word = value.strip().lower() if isinstance(value, str) else None
    if (value is None or word in ("auto", "none")) and {"None", "NoneType"} & set(names):
        return None
    if "bool" in names:
        if isinstance(value, bool) or word in SWITCH_WORDS:
            return SWITCH_WORDS.get(word or "", value)
        raise InputError(f"{declared.name} must be on or off, not {value!r}")
    if "float" in names or "int" in names:
        return _number(declared, value, whole="float" not in names)
    return value


def _number(declared: "Field[Any]", value: Any, whole: bool) -> float:
    bounds = declared.metadata.get("bounds", {})
    try:
        number = (
            float(value)
            if isinstance(value, str | Real) and not isinstance(value, bool)
            else math.nan
        )
    except ValueError:
        number = math.nan
    within = bounds.get("above", -math.inf) < number < bounds.get("below", math.inf)
    within &= bounds.get("least", -math.inf) <= number <= bounds.get("most", math.inf)
    if within and (number.is_integer() or not whole):
        return int(number) if whole else number
    words = {"above": "above", "least": "of at least", "below": "below", "most": "at most"}
    limits = " and ".join(f"{words[side]} {bound:g}" for side, bound in bounds.items())
    noun = "a whole number" if whole else "a number"
    raise InputError(f"{declared.name} must be {f'{noun} {limits}'.strip()}, not {value!r}")
