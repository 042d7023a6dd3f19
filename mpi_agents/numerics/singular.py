"""The singular value decomposition."""

import numpy as np

from mpi_agents.core.arrays import Array


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin one. NumPy's fast method can give up on values that repeat, as each class's do."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        from scipy import linalg

        left, values, right = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right
