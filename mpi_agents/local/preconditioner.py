"""The preconditioner, and the choice of solvers that the size of a problem affords."""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.constants import BUDGET, FILL, MARGIN, ROUNDING, ROUNDS, WINDOW
from mpi_agents.numerics.curvature import (
    Curvature,
    diagonal_of,
    sum_dense,
    sum_diagonal,
    sum_times,
    times,
)
from mpi_agents.numerics.matrices import CALL_COST, MOST_STORED, PRODUCT_SPEEDUP


class Profile(NamedTuple):
    """What every agent knows of the kind of problem."""

    dimension: int
    entries: int  # the most numbers that one agent reads in a pass over its data
    separable: bool  # beside smooth terms there are only boxes and one l1 term an agent
    diagonal: bool  # the smooth terms are quadratics with diagonal Hessians
    # They are quadratics that are well conditioned under a diagonal M.
    is_well_conditioned: bool = False
    classes: int = 1  # blocks of x


class SolverChoice(NamedTuple):
    penalty: str  # diagonal, scaled (along M's axes) or learned
    local_step: str  # gradient, stored or multipliers


def affords_a_matrix(m: int, entries: int) -> bool:
    """Whether a full preconditioner costs little beside a pass over the data."""
    return m**2 <= min(BUDGET * (entries + CALL_COST), MOST_STORED / 4)


def is_quick(multiplications: float, entries: int = 0) -> bool:
    """Whether a factorisation of this many fits in half a window's budget."""
    return multiplications / PRODUCT_SPEEDUP <= WINDOW / 2 * BUDGET * (entries + CALL_COST)


def may_learn(m: int, classes: int, entries: int = 0) -> bool:
    """Whether σ can be a matrix. The more classes there are, the more steps that saves."""
    return is_quick(m**3 / classes, entries)


def is_small(m: int, entries: int = 0) -> bool:
    """Whether the interpreter's share of a step outweighs a factorisation and a pass."""
    return 2 * (m**3 / PRODUCT_SPEEDUP + entries) <= CALL_COST


def choose_solvers(profile: Profile, is_full: bool, degree: int, lossy: bool) -> SolverChoice:
    """`is_full` is said of the preconditioner, and `degree` is the graph's largest."""
    m = profile.dimension
    entries = profile.entries
    if profile.separable and (profile.diagonal or profile.is_well_conditioned):
        return SolverChoice("diagonal", "gradient")
    local_step = "multipliers" if is_small(m, entries) or not profile.separable else "stored"
    classes = profile.classes if is_full else 1
    # A σ that has turned away from M's axes would magnify a codec's error.
    if may_learn(m, classes, entries) and 3 * degree * m**2 <= MOST_STORED and not lossy:
        return SolverChoice("learned", local_step)
    return SolverChoice("scaled" if is_full else "diagonal", local_step)


class Preconditioner:
    """M = RᵀR, held as a number, a diagonal or a full matrix. Flat directions are filled in."""

    def __init__(self, matrix: Array | float) -> None:
        matrix = np.asarray(matrix, dtype=float)
        self.is_full = matrix.ndim == 2 and int(np.count_nonzero(matrix)) > len(matrix)
        self.diagonal = self.matrix = diagonal_of(matrix)
        self.root = units = np.sqrt(self.diagonal)
        self.inverse_root = 1 / units
        values = np.ones(1)
        if self.is_full:
            # Factor on a unit diagonal: raw columns can differ by many powers of ten.
            values, axes = np.linalg.eigh(matrix / np.outer(units, units))
            self.spectrum = (units, values, axes)
            flat = axes[:, values < ROUNDING] * units[:, None]
            self.matrix = matrix + FILL * (flat @ flat.T)
            values = np.where(values < ROUNDING, FILL, values)
            self.diagonal = self.matrix.diagonal()
            self.root = (axes * values**0.5).T * units
            self.inverse_root = axes / values**0.5 / units[:, None]
        self.mean = float(self.diagonal.mean())
        self._ceiling = units**2 * values.max()
        self.skew = float(values.max() / values.min()) ** 0.5  # by which it magnifies rounding

    def whiten(self, v: Array) -> Array:
        """R v, for v or each of its rows: coordinates in which M is the identity."""
        return times(self.root.T, v)

    def unwhiten(self, v: Array) -> Array:
        return times(self.inverse_root.T, v)

    def solve(self, gradient: Array) -> Array:
        return (
            self.unwhiten(gradient @ self.inverse_root) if self.is_full else gradient / self.matrix
        )

    def relative_spectrum(self, parts: list[Curvature], m: int) -> tuple[float, float]:
        """Bounds on the eigenvalues of M⁻¹ Σ parts."""
        plain = [part for part in parts if part.is_diagonal]
        ratios = sum_diagonal(plain, m) / self._ceiling
        if len(plain) == len(parts) and not self.is_full:
            return float(ratios.min()), float(ratios.max())
        if is_quick(4 * m**3, sum(part.entries for part in parts)):
            half = times(self.inverse_root, sum_dense(parts, m))
            values = np.linalg.eigvalsh(times(self.inverse_root, half.T))
            return max(float(values[0]), 0.0), float(values[-1])
        v = np.cos(np.arange(m) ** 2.0) / np.sqrt(self.diagonal)
        high = 0.0
        for _ in range(ROUNDS):  # of power iteration, which comes from below
            if (curved := sum_times(parts, v)).any():
                image = self.solve(curved)
                high = float(curved @ image) / float(curved @ v)
                v = image / high
        return float(ratios.min()), MARGIN**0.25 * high
