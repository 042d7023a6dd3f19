"""The positive definite matrix in which steps are measured."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.constants import FILL, MARGIN, ROUNDING, ROUNDS
from mpi_agents.local.scales.means import is_quick
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature, diagonal_of, times


class Metric:
    """M = RᵀR, held as a number, a diagonal or a full matrix. Flat directions are filled in."""

    def __init__(self, matrix: Array | float) -> None:
        matrix = np.asarray(matrix, dtype=float)
        self.is_full = matrix.ndim == 2 and int(np.count_nonzero(matrix)) > len(matrix)
        self.diagonal = self.matrix = diagonal_of(matrix)
        self.root = units = np.sqrt(self.diagonal)
        self.inverse_root, values = 1 / units, np.ones(1)
        if self.is_full:
            # Factor on a unit diagonal: raw columns can differ by many powers of ten.
            values, axes = np.linalg.eigh(matrix / np.outer(units, units))
            self.spectrum, flat = (units, values, axes), axes[:, values < ROUNDING] * units[:, None]
            self.matrix, values = (
                matrix + FILL * (flat @ flat.T),
                np.where(values < ROUNDING, FILL, values),
            )
            self.diagonal, self.root = self.matrix.diagonal(), (axes * values**0.5).T * units
            self.inverse_root = axes / values**0.5 / units[:, None]
        self.mean, self._ceiling = float(self.diagonal.mean()), units**2 * values.max()
        self.skew = float(values.max() / values.min()) ** 0.5  # by which it magnifies rounding

    def whiten(self, v: Array) -> Array:
        """R v, for v or each of its rows: coordinates in which the metric is the identity."""
        return times(self.root.T, v)

    def unwhiten(self, v: Array) -> Array:
        return times(self.inverse_root.T, v)

    def solve(self, force: Array) -> Array:
        return self.unwhiten(force @ self.inverse_root) if self.is_full else force / self.matrix

    def relative_spectrum(self, parts: list[Curvature], m: int) -> tuple[float, float]:
        """Bounds on the eigenvalues of M⁻¹ Σ parts."""
        plain = [part for part in parts if part.is_diagonal]
        ratios = curvature.diagonal(plain, m) / self._ceiling
        if len(plain) == len(parts) and not self.is_full:
            return float(ratios.min()), float(ratios.max())
        if is_quick(4 * m**3, sum(part.entries for part in parts)):
            half = times(self.inverse_root, curvature.dense(parts, m))
            values = np.linalg.eigvalsh(times(self.inverse_root, half.T))
            return max(float(values[0]), 0.0), float(values[-1])
        v, high = np.cos(np.arange(m) ** 2.0) / np.sqrt(self.diagonal), 0.0
        for _ in range(ROUNDS):  # of power iteration, which comes from below
            if (bent := curvature.product(parts, v)).any():
                high = float(bent @ (image := self.solve(bent))) / float(bent @ v)
                v = image / high
        return float(ratios.min()), MARGIN**0.25 * high
