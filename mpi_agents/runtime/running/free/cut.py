"""An agent's state at the moment that a free run's checkpoint stands for."""

from collections.abc import Callable

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import Failure


class Cut:
    """Taken at once and written later. A failure waits too, until all ranks can share it."""

    def __init__(self, snapshot: Callable[[], dict[str, Array]]) -> None:
        self._failure: Failure | None = None
        try:
            self._state = {name: array.copy(order="K") for name, array in snapshot().items()}
        except Failure as failure:
            self._failure = failure

    def state(self) -> dict[str, Array]:
        if self._failure:
            raise self._failure
        return self._state
