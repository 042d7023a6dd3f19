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
from mpi_agents.core.state import Stateful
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


class OwnState(Stateful):
    """Saves and restores `owner`, which must have just begun, but for its `scratch`."""

    def __init__(self, owner: Stateful, scratch: tuple[str, ...] = ()) -> None:
        self._owner = owner
        self._first = dict(vars(owner))
        declared = {name: getattr(owner, name, None) for name in owner.saved}
        self._declared = [name for name, v in declared.items() if not isinstance(v, Stateful)]
        self._inner = {
            name: OwnState(value)
            for name, value in declared.items()
            if isinstance(value, Stateful) and not _is_ours(value)
        }
        self._not_own = {*owner.saved, *scratch, *_private_to_us(type(owner))}
        self._digests = {name: _digest(self._first[name]) for name in self._undeclared()}

    def snapshot(self, prefix: str = "") -> dict[str, Array]:
        owner = self._owner
        encode = Encoder()
        codes = {}
        lost = []
        changed = [
            name
            for name in self._undeclared()
            if name not in self._digests or _digest(vars(owner)[name]) != self._digests[name]
        ]
        for name in self._declared + changed:
            try:
                codes[name] = encode(getattr(owner, name, None))
            except (UnsupportedError, RecursionError) as error:
                kind = error if isinstance(error, UnsupportedError) else "circle of references"
                cause = f"{type(owner).__name__}.{name} holds a {kind}; state must be {KINDS}"
                if name in self._declared:
                    raise InputError(f"cannot save: {cause}") from None
                warnings.warn(f"this run cannot be resumed: {cause}", stacklevel=1)
                lost.append(cause)
        kept = [n for n in codes if n in self._first and vars(owner).get(n) is self._first[n]]
        index = {"values": codes, "kept": kept, "lost": lost, "arrays": len(encode.arrays)}
        state = {prefix + INDEX: np.frombuffer(json.dumps(index).encode(), np.uint8)}
        state |= {f"{prefix}{INDEX}{k}": array for k, array in enumerate(encode.arrays)}
        for name, part in self._parts().items():
            state |= part.snapshot(f"{prefix}{name}.")
        return state

    def restore(self, state: Mapping[str, Array], prefix: str = "") -> None:
        read = self._indexed if prefix + INDEX in state else self._from_bare_arrays
        for name, value in read(state, prefix).items():
            setattr(self._owner, name, value)
        for name, part in self._parts().items():
            part.restore(state, f"{prefix}{name}.")
        self._owner.restored()

    def _parts(self) -> dict[str, Stateful]:
        names = (name for name in self._owner.saved if name not in self._declared)
        return {name: getattr(self._owner, name) for name in names} | self._inner

    def _undeclared(self) -> list[str]:
        attributes = vars(self._owner).items()
        return [n for n, value in attributes if n not in self._not_own and not _is_given(value)]

    def _indexed(self, state: Mapping[str, Array], prefix: str) -> dict[str, Any]:
        index = json.loads(state[prefix + INDEX].tobytes())
        for cause in index["lost"]:
            raise InputError(f"cannot resume: {cause}")
        for name in (name for name in self._declared if name not in index["values"]):
            raise InputError(f"cannot resume: the method has gained the state {name} since")
        arrays = [state[f"{prefix}{INDEX}{k}"].copy(order="K") for k in range(index["arrays"])]
        values = {name: decoded(code, arrays) for name, code in index["values"].items()}
        # What the method never replaced is filled in place, since others may point to it.
        filled = {id(values[n]): refill(self._first.get(n), values[n]) for n in index["kept"]}
        return {name: filled.get(id(value), value) for name, value in values.items()}

    def _from_bare_arrays(self, state: Mapping[str, Array], prefix: str) -> dict[str, Any]:
        """Earlier releases stored each declared value as one array, unless it was None."""
        values = {}
        for name in (name for name in self._declared if prefix + name in state):
            stored = state[prefix + name]
            first = getattr(self._owner, name, None)
            value = stored.copy() if stored.ndim else stored.item()
            if isinstance(first, list | tuple) and stored.ndim:
                value = list(value) if isinstance(first, list) else tuple(value)
            values[name] = refill(first, value) if self._owner.restores_in_place else value
        return values


def _is_ours(value: object) -> bool:
    return type(value).__module__.startswith("mpi_agents.")


def _private_to_us(kind: type) -> set[str]:
    """The private attributes of the built-in classes under `kind`, which rebuild them."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mpi_agents.")]
    functions = [f for base in ours for f in vars(base).values() if inspect.isfunction(f)]
    return {name for f in functions for name in f.__code__.co_names if name.startswith("_")}


def _is_given(value: object) -> bool:
    """These hold caches or are saved apart, so what changes in them is not the method's state."""
    return _is_ours(value) or isinstance(value, Term | ConvexSet | Stateful)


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
