"""A method as the user chose it: by name with parameters, from a file, or as a Python object."""

import os
import re
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from mpi_agents.core.errors import InputError, located, unknown
from mpi_agents.core.parameters import (
    SWITCH_WORDS,
    combinations,
    parameters_of,
    tuned_parameters,
    written,
)
from mpi_agents.methods import METHODS
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.model.sets import SETS, ConvexSet
from mpi_agents.model.terms import TERMS, Term
from mpi_agents.network.codecs import CODECS, Codec

# The tables of names, by the base class of what they hold.
TABLES: dict[type, Any] = {Term: TERMS, ConvexSet: SETS, Codec: CODECS, Algorithm: METHODS}


def registered() -> list[dict[str, Any]]:
    """What another process must add to its tables, to know the same names."""
    return [METHODS.loaded() if table is METHODS else dict(table) for table in TABLES.values()]


def import_script(path: Path, name: str) -> ModuleType:
    from importlib.util import module_from_spec, spec_from_file_location

    if not os.path.isfile(path):
        raise InputError(f"{path}: there is no such file")
    spec = spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = module_from_spec(spec)
    sys.path.insert(0, str(path.absolute().parent))
    try:
        spec.loader.exec_module(module)
    except SyntaxError as error:
        raise InputError(f"{path}: is not valid Python: {error}") from None
    return module


class Choice(NamedTuple):
    name: str
    method: Algorithm  # with its parameters, and no agent
    file: str = ""  # that defines it, if it was named by one
    given_label: str = ""  # what it was called before --tune changed a parameter
    named: tuple[str, ...] = ()  # the parameters that the user wrote, if only at their defaults

    @property
    def label(self) -> str:
        """The name, with the parameters that differ from their defaults."""
        return self.given_label or self.name + self._written(self._changed())

    def text(self, is_tuned: bool) -> str:
        """What --method takes to make this choice again."""
        held = [key for key in self.named if is_tuned and key in tuned_parameters(self.method)]
        return (self.file or self.name) + self._written([*self._changed(), *held])

    def to_tune(self) -> list[str]:
        """A parameter that the user gave is held. But a given step_scale is only the start."""
        if self.method.step_size:
            return []
        held = {*self.named, *self._changed()} - {"step_scale"}
        return [key for key in tuned_parameters(self.method) if key not in held]

    def _changed(self) -> list[str]:
        declared = parameters_of(self.method)
        return [key for key in declared if getattr(self.method, key) != declared[key].default]

    def _written(self, keys: list[str]) -> str:
        in_order = (key for key in parameters_of(self.method) if key in keys)
        return "".join(f":{key}={written(getattr(self.method, key))}" for key in in_order)


def choices(given: Any) -> list[Choice]:
    """One for each combination of the parameters that were given a list."""
    one = choose(given)
    points = combinations({key: getattr(one.method, key) for key in parameters_of(one.method)})
    return [
        one._replace(method=replace(one.method, **point), named=(*one.named, *point))
        if point
        else one
        for point in points
    ]


def choose(given: Any) -> Choice:
    if isinstance(given, Choice):
        return given
    if isinstance(given, str):
        return _from_text(given)
    kind = given if isinstance(given, type) else type(given)
    name = str(vars(kind).get("name") or kind.__name__)
    if isinstance(given, Algorithm):
        return Choice(name, given)
    with located(f"method {name}"):
        return Choice(name, _instance(given, {}))


def listed_methods(text: str) -> list[str]:
    """Split at commas, but for those within a list of values, as in sliding:relaxation=1,1.5."""
    methods: list[str] = []
    for word in map(str.strip, text.split(",")):
        if methods and "=" in methods[-1] and _begins_with_a_value(word):
            methods[-1] += f",{word}"
        else:
            methods.append(word)
    return methods


def _begins_with_a_value(word: str) -> bool:
    head = word.partition(":")[0].strip().lower()
    is_value = head in (*SWITCH_WORDS, "auto", "none") or re.match(r"[-+]?\.?\d", head)
    return bool(is_value) and head not in METHODS and not names_a_file(word)


def names_a_file(text: object) -> bool:
    return isinstance(text, str) and _head(text).endswith(".py")


def _head(text: str) -> str:
    """The name or the path, before the parameters. A path may hold colons of its own."""
    name = text.partition(":")[0].strip()
    paths = [text[: end.end()].strip() for end in re.finditer(r"\.py\s*(?=:|$)", text)]
    likely = paths[0] if paths and name.lower() not in METHODS else name
    return next(filter(os.path.isfile, paths), likely)


def _from_text(text: str) -> Choice:
    head = _head(text)
    file = ""
    if names_a_file(text):
        kind = _defined_in(Path(head))
        file = os.path.abspath(head)
        name = str(vars(kind).get("name") or kind.__name__)
    elif (name := head if head in METHODS else head.lower()) in METHODS:
        kind = METHODS[name]
    else:
        raise unknown("method", head, METHODS)
    given: dict[str, str] = {}
    with located(f"method {name}"):
        for pair in text.partition(head)[2].split(":")[1:]:
            key, equals, value = pair.partition("=")
            if not equals or (key := re.sub("[ -]", "_", key.strip())) in given:
                raise InputError(f"write each parameter once, as KEY=VALUE, not {pair!r}")
            given[key] = value
        return Choice(name, _instance(kind, given), file, named=tuple(given))


def _instance(kind: Any, given: dict[str, str]) -> Algorithm:
    if not (isinstance(kind, type) and issubclass(kind, Algorithm)):
        raise InputError("must be a name, or a subclass or an instance of Algorithm")
    for key in given.keys() - parameters_of(kind).keys():
        raise unknown("parameter", key, parameters_of(kind))
    try:
        return kind(**given)  # type: ignore[arg-type]
    except TypeError as error:
        raise InputError(str(error).partition("() ")[2] or str(error)) from None


def _defined_in(path: Path) -> type:
    module = import_script(path, "__method__")
    own = [
        v for v in vars(module).values() if isinstance(v, type) and v.__module__ == module.__name__
    ]
    kinds = [kind for kind in own if issubclass(kind, Algorithm)]
    if not kinds:
        raise InputError(f"{path} must define a subclass of Algorithm")
    return kinds[-1]
