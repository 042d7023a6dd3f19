"""The positive definite matrix in which steps are measured."""

from functools import cached_property

import numpy as np

from mpi_agents.core.arrays import Array, norm
from mpi_agents.local.constants import FILL, FLAT, ROUNDS
from mpi_agents.local.scales.means import is_quick
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature, diagonal_of, times


class Metric:
    """M = RᵀR, held as a number, a diagonal or a full matrix. Flat directions are filled in."""

    def __init__(self, matrix: Array | float) -> None:
        self.matrix = np.asarray(matrix, dtype=float)
        if np.count_nonzero(self.matrix) == self.matrix.size**0.5 and self.matrix.ndim == 2:
            self.matrix = self.matrix.diagonal()
        self.is_full = self.matrix.ndim == 2
        self.skew = 1.0  # how much the metric magnifies rounding, which rescaling x cannot cure
        if self.is_full:
            # Factor on a unit diagonal: raw columns can differ by many powers of ten.
            self._units = np.sqrt(self.matrix.diagonal())
            values, self._axes = np.linalg.eigh(self.matrix / np.outer(self._units, self._units))
            self.spectrum = self._units, values, self._axes  # before filling in
            flat = self._axes[:, values < FLAT] * self._units[:, None]
            self.matrix = self.matrix + FILL * (flat @ flat.T)
            self._values = np.where(values < FLAT, FILL, values)
            self.skew = float(self._values.max() / self._values.min()) ** 0.5

    def scaled(self, factor: float) -> "Metric":
        if not self.is_full:
            return Metric(factor * self.matrix)
        other = Metric(1.0)
        vars(other).update(
            {name: vars(self)[name] for name in ("is_full", "skew", "_axes", "_values")}
        )
        other.matrix, other._units = factor * self.matrix, factor**0.5 * self._units
        return other

    @cached_property
    def root(self) -> Array:
        if not self.is_full:
            return np.asarray(np.sqrt(self.matrix))
        return np.asarray((self._axes * self._values**0.5) @ self._axes.T * self._units)

    @cached_property
    def inverse_root(self) -> Array:
        if not self.is_full:
            return np.asarray(1 / self.root)
        return np.asarray((self._axes / self._values**0.5) @ self._axes.T / self._units[:, None])

    def axes_root(self, m: int) -> tuple[Array, Array]:
        """A root whose rows are the metric's own axes, and its inverse."""
        if not self.is_full:
            return np.eye(m) * self.root, np.eye(m) * self.inverse_root
        roots = np.sqrt(self._values)
        return (self._axes * roots).T * self._units, self._axes / roots / self._units[:, None]

    @property
    def diagonal(self) -> Array:
        return diagonal_of(self.matrix)

    @property
    def mean(self) -> float:
        return float(self.diagonal.mean())

    def times(self, v: Array) -> Array:
        return times(self.matrix, v)

    def whiten(self, v: Array) -> Array:
        """R v, for v or each of its rows: coordinates in which the metric is the identity."""
        return times(self.root.T, v)

    def unwhiten(self, v: Array) -> Array:
        return times(self.inverse_root.T, v)

    def solve(self, force: Array) -> Array:
        if not self.is_full:
            return np.asarray(force / self.matrix)
        return np.asarray(
            self._axes @ (force / self._units @ self._axes / self._values) / self._units
        )

    def least_ratio(self, entries: Array) -> float:
        """A lower bound on the eigenvalues of M⁻¹ diag(entries)."""
        if not self.is_full:
            return float((entries / self.matrix).min())
        return float((entries / self._units**2).min() / self._values.max())

    def relative_spectrum(self, parts: list[Curvature], m: int) -> tuple[float, float]:
        """Bounds on the eigenvalues of M⁻¹ Σ parts."""
        plain = curvature.diagonal([part for part in parts if part.is_diagonal], m)
        ratios = plain / self.diagonal
        all_plain = all(part.is_diagonal for part in parts)
        if all_plain and not self.is_full:
            return float(ratios.min()), float(ratios.max())
        if is_quick(4 * m**3, sum(part.entries for part in parts)) and not all_plain:
            half = times(self.inverse_root, curvature.dense(parts, m))
            values = np.linalg.eigvalsh(times(self.inverse_root, half.T))
            return max(float(values[0]), 0.0), float(values[-1])
        v, high = np.cos(np.arange(m) ** 2.0) / np.sqrt(self.diagonal), 0.0
        for _ in range(ROUNDS):
            bent = curvature.product(parts, v)
            if not norm(bent) > 0:
                break
            image = self.solve(bent)
            high = float(bent @ image) / float(bent @ v)
            v = image / high
        return self.least_ratio(plain), 1.05 * high  # it comes from below
