"""Put the matrix A together from a data set's columns, for training rows and new rows alike."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.files.data.datasets import Dataset
from mpi_agents.numerics.matrices import Matrix, is_sparse

_MOST_DENSE_DUMMIES = 1_000_000  # cells of one column's categories


def design_matrix(
    data: Dataset, columns: Sequence[int], coded: Mapping[int, tuple[Array, int]], intercept: bool
) -> Any:
    """`coded` has, for each column of categories, the rows' codes and the number of codes."""
    blocks = []
    for is_categorical, run in groupby(columns, key=coded.__contains__):
        if is_categorical:
            blocks += [_dummies(*coded[column]) for column in run]
        else:
            blocks.append(data.block([*run]))
    return side_by_side(blocks, intercept)


def side_by_side(blocks: list[Any], intercept: bool) -> Any:
    """Sparse if any part is, unless it is nearly full."""
    if intercept:
        blocks = [*blocks, np.ones((blocks[0].shape[0], 1))]
    cells = sum(b.shape[0] * b.shape[1] for b in blocks)
    if any(map(is_sparse, blocks)) and cells > 1.5 * sum(Matrix(b).entries for b in blocks) + 100:
        from scipy import sparse

        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
    dense = [Matrix(block).dense() for block in blocks]
    return np.hstack(dense) if dense[1:] else dense[0]


def _dummies(codes: Array, count: int) -> Any:
    """One 0/1 column for each category. A row whose code is −1 has no 1."""
    if len(codes) * count <= _MOST_DENSE_DUMMIES:
        return 1.0 * (codes[:, None] == np.arange(count))
    from scipy.sparse import csr_array

    starts = np.append(0, np.cumsum(codes >= 0)).astype(np.int32)
    return csr_array((np.ones(starts[-1]), codes[codes >= 0], starts), (len(codes), count))
