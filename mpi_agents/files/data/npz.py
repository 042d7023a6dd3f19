"""NumPy's .npy and .npz files, and the sparse matrices that SciPy saves in them."""

from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core.arrays import MAX_DIMENSION, Array
from mpi_agents.core.errors import blaming
from mpi_agents.files.data.reading import MAX_ARRAY_BYTES, opened

_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "offsets", "_is_array")


def read_npy(path: Path) -> Array:
    with opened(path, MAX_ARRAY_BYTES) as file, blaming("is not a .npy file of numbers"):
        if path.suffix.lower() != ".npy":
            return np.lib.format.read_array(file, allow_pickle=False)
        # Mapping checks the header against the file's length before anything is allocated.
        return np.asarray(np.lib.format.open_memmap(path, mode="r"))


def read_npz(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The arrays, with SciPy's matrix as `data`; and the names of those that are pickled."""
    with opened(path, MAX_ARRAY_BYTES) as file, blaming("is not a .npz file of plain arrays"):
        archive: Any = np.lib.npyio.NpzFile(file, allow_pickle=False)
        with blaming("holds a damaged sparse matrix"):
            is_sparse = {"format", "shape", "data"} <= {*archive.files}
            plain = {"data": _sparse(file, archive["shape"])} if is_sparse else {}
        names = [name for name in archive.files if not (is_sparse and name in _PARTS)]
        for name in names:
            try:
                plain[name] = np.asarray(archive[name])
            except ValueError as error:
                if "allow_pickle" not in str(error) or len(archive.files) == 1:
                    raise
        return plain, [name for name in names if name not in plain]


def _sparse(file: Any, shape: Array) -> Any:
    """As CSR, where a flat array is one row. SciPy itself would follow any index."""
    from scipy import sparse

    if shape.max() > MAX_DIMENSION:
        raise ValueError(f"its shape {shape.tolist()} is over the limit of {MAX_DIMENSION:,}")
    file.seek(0)
    matrix = sparse.load_npz(file)
    if matrix.dtype.kind not in "biuf" or abs(getattr(matrix, "offsets", 0 * shape)).max() > 1e9:
        raise ValueError("its entries are no real numbers, or lie outside it")
    if hasattr(matrix, "indptr"):
        matrix.check_format(full_check=True)
        is_falling = (matrix.indptr[1:] < matrix.indptr[:-1]).any()
        if is_falling or np.remainder(shape, getattr(matrix, "blocksize", 1)).any():
            raise ValueError("its pointers or blocks do not fit its shape")
    matrix = sparse.csr_array(matrix.reshape((1, *matrix.shape)[-2:]))
    matrix.sum_duplicates()  # in its own type, where True + True is True
    return matrix.astype(float, copy=False)
