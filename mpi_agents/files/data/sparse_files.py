"""The matrix in a file from SciPy's save_npz, whose indices are never trusted."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import MAX_DIMENSION, Array
from mpi_agents.core.errors import InputError


def sparse_in(stored: dict[str, Array]) -> Any:
    """Take the matrix out of the archive's arrays, if it has one."""
    if not {"format", "shape", "data"} <= stored.keys():
        return None
    try:
        kind, shape = str(stored.pop("format").astype(str)), stored.pop("shape")
        if _whole(shape).shape not in ((1,), (2,)) or not 0 <= shape.min() <= shape.max():
            raise ValueError(f"its shape is {shape.tolist()}")
        if shape.max() > MAX_DIMENSION:
            raise ValueError(f"its shape {shape.tolist()} is over the limit of {MAX_DIMENSION:,}")
        if (data := stored.pop("data")).dtype.kind not in "biuf":
            raise ValueError("its entries are not real numbers")
        data = data.astype(float if data.dtype.kind == "f" else data.dtype.newbyteorder("="))
        matrix = _built(kind, data, tuple(shape.tolist()), stored)
        matrix.sum_duplicates()  # in its own type, where True + True is True
        return matrix.astype(float, copy=False)
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise InputError(f"holds a damaged sparse matrix ({error})") from None


def _built(kind: str, data: Array, shape: tuple[int, ...], stored: dict[str, Array]) -> Any:
    """As CSR. A flat array is one row."""
    from scipy import sparse

    flat, shape = len(shape) == 1, (1, *shape)[-2:]
    if kind == "coo":
        places = stored.pop("coords") if "coords" in stored else map(stored.pop, ("row", "col"))
        coordinates = [np.zeros(len(data), int)] * flat + [*map(_whole, places)]
        return sparse.coo_array((data, tuple(coordinates)), shape=shape).tocsr()
    if kind == "dia":
        offsets = _whole(stored.pop("offsets"))
        if (abs(offsets.astype(float)) > MAX_DIMENSION).any():
            raise ValueError("a diagonal lies outside it")
        return sparse.dia_array((data, offsets), shape=shape).tocsr()
    build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[kind]
    indices, starts = _whole(stored.pop("indices")), _whole(stored.pop("indptr"))
    # SciPy looks at neither if the last start is 0, and passes over entries beyond it.
    if (starts[1:] < starts[:-1]).any() or starts[-1] != len(indices):
        raise ValueError("indptr does not fit the entries")
    if kind == "bsr" and np.remainder(shape, np.maximum(data.shape[1:], 1)).any():
        raise ValueError("its blocks do not fit its shape")
    matrix = build((data, indices, starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix.tocsr()


def _whole(values: Array) -> Array:
    if values.dtype.kind not in "iu" and values.size:
        raise ValueError("an index is no whole number")
    return values
