"""Write a report's files, over nothing but what a report wrote."""

import os
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path

from mpi_agents.core.errors import InputError, abridged
from mpi_agents.runtime.results.checkpoints import atomic_file

_MANIFEST = ".report"  # the digests of the files that reports have written here


def save(folder: Path, files: Mapping[str, bytes]) -> None:
    """A file that its user has changed since is the user's."""
    manifest = folder / _MANIFEST
    ours = set(manifest.read_text(errors="replace").split()) if os.path.isfile(manifest) else set()
    ours |= {sha256(content).hexdigest() for content in files.values()}
    present = (name for name in files if os.path.lexists(folder / name))
    if foreign := [name for name in present if _digest(folder / name) not in ours]:
        raise InputError(
            f"{folder} holds {abridged(foreign, 4)}, which the report would overwrite but did not "
            "write. Choose another folder, or move those away"
        )
    # The manifest goes first, so that a report that is cut short can be made again.
    for name, content in {_MANIFEST: "\n".join(sorted(ours)).encode(), **files}.items():
        with atomic_file(folder / name) as file:
            file.write(content)


def _digest(path: Path) -> str:
    try:
        return sha256(path.read_bytes()).hexdigest()
    except OSError:
        return ""
