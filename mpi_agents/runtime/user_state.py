"""The state of a user's method or codec: what it declares, and whatever else it changes."""

import inspect
import io
import json
import pickle
import random
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from hashlib import blake2b
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError
from mpi_agents.core.state import State, Stateful
from mpi_agents.model.sets import ConvexSet
from mpi_agents.model.terms import Term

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


INDEX = "(own)"  # no attribute has this name


class UserState(Stateful):
    """Saves and restores `owner`, which must have just begun, but for its `scratch`.

    What the owner declares is saved under its key. Any other attribute is saved under its name,
    if it has changed since the start.
    """

    def __init__(
        self, owner: Stateful, declared: Mapping[str, str], scratch: Sequence[str] = ()
    ) -> None:
        self.owner = owner
        self.declared = declared
        self._first = dict(vars(owner))
        self._skipped = {*declared.values(), *scratch}
        self._digests = {name: _digest(self._first[name]) for name in self._undeclared()}

    def snapshot(self, prefix: str = "") -> State:
        now = vars(self.owner)
        values = {key: getattr(self.owner, name) for key, name in self.declared.items()}
        for name in self._undeclared():
            if name not in self._digests or _digest(now[name]) != self._digests[name]:
                values[name] = now[name]
        return self.encoded(values, prefix)

    def encoded(self, values: Mapping[str, Any], prefix: str) -> State:
        """One JSON index, with the arrays that it names."""
        encode = Encoder()
        index: dict[str, Any] = {"values": {}, "kept": [], "lost": []}
        for key, value in values.items():
            try:
                index["values"][key] = encode(value)
            except (UnsupportedError, RecursionError) as error:
                kind = error if isinstance(error, UnsupportedError) else "circle of references"
                cause = f"{type(self.owner).__name__}.{key} holds a {kind}; state must be {KINDS}"
                if key in self.declared:
                    raise InputError(f"cannot save: {cause}") from None
                warnings.warn(f"this run cannot be resumed: {cause}", stacklevel=1)
                index["lost"].append(cause)
            name = self.declared.get(key, key)
            if name in self._first and value is self._first[name]:
                index["kept"].append(key)
        index["arrays"] = len(encode.arrays)
        state = {prefix + INDEX: np.frombuffer(json.dumps(index).encode(), np.uint8)}
        return state | {f"{prefix}{INDEX}{k}": array for k, array in enumerate(encode.arrays)}

    def restore(self, state: Mapping[str, Array], prefix: str = "") -> None:
        stored, kept = read_index(state, prefix)
        for key in self.declared.keys() - stored.keys():
            raise InputError(f"cannot resume: the method has gained the state {key} since")
        # What the owner never replaced is filled in place, since others may point to it.
        first = {key: self._first.get(self.declared.get(key, key)) for key in kept}
        filled = {id(stored[key]): refill(first[key], stored[key]) for key in kept}
        for key, value in stored.items():
            setattr(self.owner, self.declared.get(key, key), filled.get(id(value), value))
        self.owner.restored()

    def _undeclared(self) -> list[str]:
        attributes = vars(self.owner).items()
        return [n for n, value in attributes if n not in self._skipped and not _is_given(value)]


def read_index(state: Mapping[str, Array], prefix: str) -> tuple[dict[str, Any], list[str]]:
    """The values by key, and the keys of those that their owner never replaced."""
    index = json.loads(state[prefix + INDEX].tobytes())
    for cause in index["lost"]:
        raise InputError(f"cannot resume: {cause}")
    arrays = [state[f"{prefix}{INDEX}{k}"].copy(order="K") for k in range(index["arrays"])]
    return {key: decoded(code, arrays) for key, code in index["values"].items()}, index["kept"]


def _is_given(value: object) -> bool:
    """These hold caches or are saved apart, so what changes in them is not the method's state."""
    return type(value).__module__.startswith("mpi_agents.") or isinstance(value, Term | ConvexSet)


class _Digester(pickle.Pickler):
    """Only to see whether a value has changed: what it writes is never stored or loaded."""

    def persistent_id(self, value: Any) -> str | None:
        if inspect.isroutine(value):
            return str(getattr(value, "__qualname__", ""))
        return type(value).__name__ if _is_given(value) else None


def _digest(value: object) -> bytes | None:
    written = io.BytesIO()
    try:
        _Digester(written, protocol=5).dump(value)
    except Exception:  # an open file, for one; any error can come from a foreign __reduce__
        return None
    return blake2b(written.getbuffer()).digest()
