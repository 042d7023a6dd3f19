"""What a method's `send` may give."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError


def rows_of(message: Any, degree: int) -> Any:
    """A row or None for each neighbour."""
    if message is None or (len(message) and isinstance(message[0], int | float | np.number)):
        return [message] * degree
    if len(message) != degree:
        raise InputError(f"send() gave {len(message)} messages for {degree} neighbours")
    return message


def padded(row: Array, length: int) -> Array:
    if np.ndim(row) != 1 or len(row) > length:
        raise InputError(
            f"send() gave a message of shape {np.shape(row)}, but one is a vector of at most "
            f"{length} numbers; for longer ones, raise the method's `vectors`"
        )
    return row if len(row) == length else np.concatenate([row, np.zeros(length - len(row))])
