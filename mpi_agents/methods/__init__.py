"""The algorithms, one file each. A method is one agent's view. Nothing here knows MPI."""

from collections.abc import Iterator, MutableMapping
from importlib import import_module
from typing import Any

BUILT_IN = (
    "sliding",
    "euler",
    "subgradient",
    "primal-dual",
    "pg-extra",
    "admm",
    "nids",
    "relaxed-admm",
    "coca",
    "gradient-tracking",
    "push-pull",
    "opapc",
    "proxskip",
    "lead",
    "dsgd",
    "choco-sgd",
    "dual-subgradient",
)


def class_name(name: str) -> str:
    return name.title().replace("-", "")


def built_in(name: str) -> Any:
    return getattr(import_module(f"mpi_agents.methods.{name.replace('-', '_')}"), class_name(name))


class _Methods(MutableMapping[str, Any]):
    """Names and their classes. A built-in one loads when used: every rank pays for imports."""

    def __init__(self) -> None:
        self._classes: dict[str, Any] = dict.fromkeys(BUILT_IN)

    def __getitem__(self, name: str) -> Any:
        if self._classes[name] is None:
            self._classes[name] = built_in(name)
        return self._classes[name]

    def loaded(self) -> dict[str, Any]:
        return {name: kind for name, kind in self._classes.items() if kind is not None}

    def __setitem__(self, name: str, kind: Any) -> None:
        self._classes[name] = kind

    def __delitem__(self, name: str) -> None:
        del self._classes[name]

    def __contains__(self, name: object) -> bool:
        return name in self._classes

    def __iter__(self) -> Iterator[str]:
        return iter(self._classes)

    def __len__(self) -> int:
        return len(self._classes)


METHODS = _Methods()
