"""A method as the user chose it: by name with parameters, from a file, or as a Python object."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from mpi_agents.core.errors import InputError, located, unknown
from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.framework.declaring import parameters_of, written
from mpi_agents.methods import METHODS
from mpi_agents.runtime.planning.scripts import import_script


class Choice(NamedTuple):
    name: str
    method: Algorithm  # with its parameters, and no agent
    file: str = ""  # that defines it, if it was named by one
    given_label: str = ""  # what it was called before --tune changed a parameter

    @property
    def label(self) -> str:
        """The name, with the parameters that differ from their defaults."""
        if self.given_label:
            return self.given_label
        declared = parameters_of(self.method)
        changed = [key for key in declared if getattr(self.method, key) != declared[key].default]
        return self.name + "".join(
            f":{key}={written(getattr(self.method, key))}" for key in changed
        )

    @property
    def text(self) -> str:
        """What --method takes to make this choice again."""
        return (self.file or self.name) + self.label.removeprefix(self.name)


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


def names_a_file(text: object) -> bool:
    return isinstance(text, str) and _head(text).endswith(".py")


def _head(text: str) -> str:
    """The name or the path, before the parameters. A path may hold colons of its own."""
    name = text.partition(":")[0].strip()
    paths = [text[: end.end()].strip() for end in re.finditer(r"\.py\s*(?=:|$)", text)]
    likely = paths[0] if paths and name.lower() not in METHODS else name
    return next(filter(os.path.isfile, paths), likely)


def _from_text(text: str) -> Choice:
    head, file = _head(text), ""
    if names_a_file(text):
        kind, file = _defined_in(Path(head)), os.path.abspath(head)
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
        return Choice(name, _instance(kind, given), file)


def _instance(kind: Any, given: dict[str, str]) -> Algorithm:
    if isinstance(kind, type) and issubclass(kind, Algorithm):
        for key in given.keys() - parameters_of(kind).keys():
            raise unknown("parameter", key, parameters_of(kind))
        try:
            return kind(**given)  # type: ignore[arg-type]
        except TypeError as error:
            raise InputError(str(error).partition("() ")[2] or str(error)) from None
    from mpi_agents.framework.released import adapted

    return _instance(adapted(kind), given)


def _defined_in(path: Path) -> type:
    from mpi_agents.framework.released import Method

    module = import_script(path, "__method__")
    own = [
        v for v in vars(module).values() if isinstance(v, type) and v.__module__ == module.__name__
    ]
    kinds = [kind for kind in own if issubclass(kind, Algorithm | Method)]
    if not kinds:
        raise InputError(f"{path} must define a subclass of Algorithm")
    return kinds[-1]
