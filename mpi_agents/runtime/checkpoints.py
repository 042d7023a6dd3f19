"""Each rank's own checkpoint files, and agreeing on the newest that all ranks have."""

import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import Failure, InputError, abridged
from mpi_agents.network.group import Group

FORMAT = 6


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Write a file that appears whole or not at all."""
    partial = path.with_name(path.name + ".partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise Failure(
            f"cannot write {path}: {error.strerror or error}. What was saved before is intact"
        ) from None


class Checkpoints:
    """The checkpoints of one run. The newest two that every rank has written are kept."""

    def __init__(self, folder: Path, run: int, group: Group, owner: str) -> None:
        """`owner` identifies the job and the rank, so that a stray file is never taken."""
        self._folder = rank_folder(folder, group.rank)
        self._prefix = f"run-{run:03d}-step-"
        self._group = group
        self._owner = f"{owner}/{run}"

    def save(self, step: int, state: Callable[[], dict[str, Array]]) -> None:
        header = {"format": np.array(FORMAT), "owner": np.array(f"{self._owner}/{step}")}
        with self._group.together():
            arrays = header | state()
            with atomic_file(self._path(step)) as file:
                _write_arrays(file, arrays)
        for old in self._steps()[2:]:
            self._path(old).unlink(missing_ok=True)

    def newest(
        self, notify: Callable[[str], None], continues: Callable[[dict[str, Array]], bool]
    ) -> dict[str, Array] | None:
        """The newest state that is whole on every rank. Anything newer is removed."""
        with self._group.together():
            states = {step: self._read(step) for step in self._steps()}
        lists = self._group.collect([[step, state is not None] for step, state in states.items()])
        whole = [{step for step, is_whole in pairs if is_whole} for pairs in lists]
        chosen = max(set.intersection(*whole), default=-1)
        latest = max((step for pairs in lists for step, _ in pairs), default=-1)
        origin = f"the checkpoint at step {chosen}" if chosen >= 0 else "step 0"
        state = states.get(chosen)
        if state and self._group.max([not continues(state)])[0]:
            notify(
                f"this run's step sizes depend on --max-steps, which has changed since "
                f"{origin}; starting again from step 0"
            )
            chosen = -1
        elif latest > chosen:
            lacking = abridged(rank for rank, steps in enumerate(whole) if latest not in steps)
            notify(
                f"the checkpoint at step {latest} is damaged or incomplete (rank {lacking}); "
                f"falling back to {origin}"
            )
        elif chosen >= 0:
            notify(f"resuming from {origin}")
        for step in states:
            if step > chosen >= 0:
                self._path(step).unlink(missing_ok=True)
            elif chosen < 0:  # perhaps only another rank's disk is missing: keep the file
                self._path(step).replace(self._path(step).with_suffix(".unused"))
        return states.get(chosen)

    def _path(self, step: int) -> Path:
        return self._folder / f"{self._prefix}{step:010d}.npz"

    def _steps(self) -> list[int]:
        names = (
            path.stem[len(self._prefix) :] for path in self._folder.glob(self._prefix + "*.npz")
        )
        return sorted((int(name) for name in names if name.isdecimal()), reverse=True)

    def _read(self, step: int) -> dict[str, Array] | None:
        try:
            with self._path(step).open("rb") as file:
                state = dict(np.load(file, allow_pickle=False))  # reading checks each CRC
            version = int(state["format"])
            owner = str(state["owner"])
        except Exception:  # damage can surface as any error of zipfile or NumPy
            return None
        if version > FORMAT:
            raise InputError(f"{self._path(step)} has format {version}: upgrade mpi_agents")
        return state if owner == f"{self._owner}/{step}" else None


def _write_arrays(file: IO[bytes], arrays: Mapping[str, Array]) -> None:
    """As np.savez, which before NumPy 2.2 cannot be told never to pickle."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def rank_folder(folder: Path, rank: int) -> Path:
    return folder / "checkpoints" / f"rank-{rank}"
