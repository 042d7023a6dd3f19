"""Save and restore the changing parts of an object, for checkpoints."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from mpi_agents.core.arrays import Array


class Stateful:
    """An object whose attributes named in `saved` are all that it needs to go on.

    These names are part of the checkpoint format. Each is a number, an array or another Stateful.
    """

    saved: tuple[str, ...] = ()
    restores_in_place = False  # for arrays that MPI or a view points into

    def snapshot(self, prefix: str = "") -> dict[str, Array]:
        state = {}
        for name in self.saved:
            value = getattr(self, name)
            if isinstance(value, Stateful):
                state.update(value.snapshot(f"{prefix}{name}."))
            elif value is not None:
                state[prefix + name] = np.asarray(value)
        return state

    def restore(self, state: Mapping[str, Array], prefix: str = "") -> None:
        for name in self.saved:
            value = getattr(self, name)
            if isinstance(value, Stateful):
                value.restore(state, f"{prefix}{name}.")
            elif value is not None:
                stored = state[prefix + name]
                fits = isinstance(value, np.ndarray) and value.shape == stored.shape
                if fits and self.restores_in_place:
                    value[...] = stored
                else:
                    setattr(self, name, stored.copy(order="K") if stored.ndim else stored.item())
        self.restored()

    def restored(self) -> None:
        """Rebuild whatever is derived from the saved attributes."""


Part = TypeVar("Part", bound=Stateful)


class Several(Stateful, list[Part]):
    """A list whose items are each saved under their place."""

    def snapshot(self, prefix: str = "") -> dict[str, Array]:
        parts = (part.snapshot(f"{prefix}{k}.") for k, part in enumerate(self))
        return {name: value for part in parts for name, value in part.items()}

    def restore(self, state: Mapping[str, Array], prefix: str = "") -> None:
        for k, part in enumerate(self):
            part.restore(state, f"{prefix}{k}.")
