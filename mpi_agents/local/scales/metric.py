"""The positive definite matrix in which steps are measured."""

from functools import cached_property

import numpy as np

from mpi_agents.core.arrays import Array, norm
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature, diagonal_of, times

_FLAT = 1e-13  # on a unit diagonal, an eigenvalue below this is rounding
_FILL = 0.1  # the curvature that a flat direction is given
_POWER_ROUNDS = 30
_SMALL_SPECTRUM = 3e7  # multiplications that are over before a power iteration has begun


class Metric:
    """M = RᵀR, held as a number, a diagonal or a full matrix. Flat directions are filled in."""

    def __init__(self, matrix: Array | float) -> None:
        self.matrix = np.asarray(matrix, dtype=float)
        self.is_full = self.matrix.ndim == 2
        self.skew = 1.0  # how much the metric magnifies rounding, which rescaling x cannot cure
        if self.is_full:
            # Factor on a unit diagonal: raw columns can differ by many powers of ten.
            self._units = np.sqrt(self.matrix.diagonal())
            values, self._axes = np.linalg.eigh(self.matrix / np.outer(self._units, self._units))
            self.spectrum = self._units, values, self._axes  # before filling in
            flat = self._axes[:, values < _FLAT] * self._units[:, None]
            self.matrix = self.matrix + _FILL * (flat @ flat.T)
            self._values = np.where(values < _FLAT, _FILL, values)
            self.skew = float(self._values.max() / self._values.min()) ** 0.5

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
        if m**3 <= _SMALL_SPECTRUM or (not all_plain and m**2 <= sum(p.entries for p in parts) / 4):
            half = times(self.inverse_root, curvature.dense(parts, m))
            values = np.linalg.eigvalsh(times(self.inverse_root, half.T))
            return max(float(values[0]), 0.0), float(values[-1])
        v, high = np.cos(np.arange(m) ** 2.0) / np.sqrt(self.diagonal), 0.0
        for _ in range(_POWER_ROUNDS):
            bent = curvature.product(parts, v)
            if not norm(bent) > 0:
                break
            image = self.solve(bent)
            high = float(bent @ image) / float(bent @ v)
            v = image / high
        return self.least_ratio(plain), 1.05 * high  # power iteration comes from below
