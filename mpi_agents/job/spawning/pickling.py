"""Pickle what scripts and notebooks hold, so that another process can run it."""

import functools
import io
import marshal
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from operator import attrgetter
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

_CachedFunction = type(functools.cache(abs))


def pickled(value: object) -> bytes:
    """Code that the other process could not import goes whole, not by its name."""
    content = io.BytesIO()
    with ExitStack() as undo:
        _Pickler(content, undo).dump(value)
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, undo: ExitStack) -> None:
        super().__init__(file)
        self._undo = undo
        self._looked_at = set(cloudpickle.list_registry_pickle_by_value())

    def reducer_override(self, part: Any) -> Any:
        if isinstance(part, CodeType):  # cloudpickle drops its file, which tracebacks need
            return marshal.loads, (marshal.dumps(part),)
        if isinstance(part, functools.cached_property):  # it holds a lock
            return type(part), (part.func,), {"attrname": part.attrname}
        if isinstance(part, _CachedFunction) and not _is_found_by_name(part):
            return _cached, (part.__wrapped__, part.cache_parameters())
        if isinstance(part, ModuleType):
            self._look_at(part.__name__)
        elif isinstance(part, FunctionType | type):
            self._look_at(part.__module__)
        return super().reducer_override(part)

    def _look_at(self, name: str) -> None:
        if name not in self._looked_at and name in sys.modules and not _can_be_imported(name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self._undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        self._looked_at.add(name)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_found_by_name(function: Any) -> bool:
    with suppress(KeyError, AttributeError):
        found = attrgetter(function.__qualname__)(sys.modules[function.__module__])
        return found is function and _can_be_imported(function.__module__)
    return False


def _can_be_imported(name: str) -> bool:
    """Whether `import` would find this same module. It misses one that was loaded by its path."""
    top = name.partition(".")[0]
    if top == "__main__" or top not in sys.modules:
        return False
    specs = (finder.find_spec(top, None) for finder in sys.meta_path)
    spec = next(filter(None, specs), None)
    if spec is None or not (spec.has_location and spec.origin):
        return spec is not None
    loaded_from = getattr(sys.modules[top], "__file__", None) or ""
    return os.path.realpath(spec.origin) == os.path.realpath(loaded_from)
