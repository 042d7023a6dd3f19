"""Python values as JSON and arrays, to the last bit and with their types. Nothing is pickled."""

import random
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array

KINDS = (
    "None, numbers, text, NumPy arrays, random generators, "
    "or lists, tuples, deques, sets and dicts of those"
)
_BIT_GENERATORS = {
    name: getattr(np.random, name) for name in ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
}


class UnsupportedError(TypeError):
    """Its text is the name of the type."""


def _generator_parts(generator: np.random.Generator) -> list[Any]:
    if (name := type(generator.bit_generator).__name__) not in _BIT_GENERATORS:
        raise UnsupportedError(name)
    return [name, generator.bit_generator.state]


def _generator(name: str, state: dict[str, Any]) -> Any:
    bits = _BIT_GENERATORS[name]()
    bits.state = state
    return np.random.Generator(bits)


def _with_state(made: Any, setter: str, state: Any) -> Any:
    getattr(made, setter)(state)
    return made


# For each kind, its parts and how it is made from them.
_PARTS: dict[type, tuple[Callable[[Any], Any], Callable[..., Any]]] = {
    list: (list, lambda *items: list(items)),
    tuple: (list, lambda *items: items),
    set: (list, lambda *items: set(items)),
    dict: (lambda value: value.items(), lambda *pairs: dict(pairs)),
    deque: (lambda value: (list(value), value.maxlen), deque),
    complex: (lambda value: (value.real, value.imag), complex),
    np.random.Generator: (_generator_parts, _generator),
    np.random.RandomState: (
        lambda value: [value.get_state()],
        lambda state: _with_state(np.random.RandomState(), "set_state", state),
    ),
    random.Random: (
        lambda value: [value.getstate()],
        lambda state: _with_state(random.Random(), "setstate", state),
    ),
}
_MAKERS = {kind.__name__: make for kind, (_, make) in _PARTS.items()}


class Encoder:
    """An array that is met twice is stored once, and so comes back as one array."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._places: dict[int, int] = {}

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is np.ndarray and not value.dtype.hasobject:
            if self._places.setdefault(id(value), len(self.arrays)) == len(self.arrays):
                self.arrays.append(value)
            return ["array", self._places[id(value)]]
        if isinstance(value, np.number | np.bool_):
            return ["scalar", value.dtype.str, value.tobytes().hex()]
        if kind not in _PARTS:
            raise UnsupportedError("array of objects" if kind is np.ndarray else kind.__name__)
        return [kind.__name__, *map(self, _PARTS[kind][0](value))]


def decoded(code: Any, arrays: Sequence[Array]) -> Any:
    if not isinstance(code, list):
        return code
    kind, *parts = code
    if kind == "array":
        return arrays[parts[0]]
    if kind == "scalar":
        return np.frombuffer(bytes.fromhex(parts[1]), parts[0])[0]
    return _MAKERS[kind](*(decoded(part, arrays) for part in parts))


def refill(target: Any, value: Any) -> Any:
    """`target` with the contents of `value`, if it can take them; else `value`."""
    kind = type(value)
    if type(target) is not kind:
        return value
    if kind is np.ndarray and (target.shape, target.dtype) == (value.shape, value.dtype):
        if target.flags.writeable:
            target[...] = value
            return target
    elif kind in (list, deque, set, dict):
        target.clear()
        (target.extend if kind in (list, deque) else target.update)(value)
        return target
    elif kind is np.random.Generator:
        target.bit_generator.state = value.bit_generator.state
        return target
    return value
