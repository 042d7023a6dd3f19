"""order.npz: the record from which a free run is replayed."""

import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import InputError, located
from mpi_agents.files.data.npz import read_npz
from mpi_agents.runtime.results.checkpoints import atomic_file
from mpi_agents.runtime.results.order import Order

FORMAT = 1


def write_order(path: Path, orders: Sequence[Order]) -> None:
    arrays = {f"agent_{rank}": order.counts() for rank, order in enumerate(orders)}
    arrays["reported_at"] = np.array([order.reported_at for order in orders])
    arrays |= {"digest": np.array(_digest([*arrays.values()])), "format": np.array(FORMAT)}
    with atomic_file(path) as file:
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]


def read_order(path: Path, steps: Sequence[int]) -> list[Order]:
    """`steps` has each agent's count. A record that was changed could make the ranks wait."""
    with located(str(path)):
        stored = read_npz(path)[0]
        version = np.asarray(stored.get("format")).tolist()
        if isinstance(version, int) and version > FORMAT:
            raise InputError(f"has format {version}: upgrade mpi_agents")
        names = [*(f"agent_{rank}" for rank in range(len(steps))), "reported_at", "digest"]
        *counts, reported_at, digest = (stored.get(name, np.empty(0)) for name in names)
        is_whole = version == FORMAT and np.array_equal(digest, _digest([*counts, reported_at]))
        if not is_whole or [each.shape[:-1] for each in counts] != [(count,) for count in steps]:
            raise InputError("is damaged, or is the record of another run")
    return [*map(Order.of, counts, reported_at.tolist())]


def _digest(arrays: Sequence[Array]) -> int:
    return zlib.crc32(b"".join(array.tobytes() for array in arrays))
