"""The prices that a step would end on, as a function of the decision."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array
from mpi_agents.local.constants import ROUNDING
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.terms import SmoothTerm
from mpi_agents.numerics.curvature import Curvature, times

_BLOCK_TRIES = 3  # exchanges of many rows that may fail to help, before rows go one at a time


class Market(SmoothTerm):
    """h(z) = the largest (Az − b − force)ᵀx − ½ ‖x − x₀‖²_T over the prices x that are allowed.

    Its gradient is Aᵀx. With a diagonal T, x = max(x₀ + T⁻¹(Az − b − force), floor).
    """

    def __init__(self, problem: PricedProblem) -> None:
        self._problem, self._is_floored = problem, problem.share.is_inequality

    def tune(self, T: Array) -> None:
        self._T = T
        self._factored: tuple[Array, Array, Curvature] | None = None

    def open(self, x: Array, force: Array) -> None:
        """Begin a step from the prices x."""
        self._x0, self._z, b = x, np.empty(0), self._problem.b
        # A vast b cancels against the force or against Az. Doing that first keeps more digits.
        early = np.where(np.abs(b + force) < np.abs(b), force, 0.0)
        self._limit, self._force = b + early, force - early
        self._free = (x > 0) | ~self._is_floored

    def prices(self, z: Array) -> Array:
        if z is not self._z:
            push = self._push(z)
            self._z, self._x = z, (self._pivoted if self._T.ndim == 2 else self._clipped)(push)
        return self._x

    def value(self, x: Array) -> float:
        prices = self.prices(x)
        move, push = prices - self._x0, self._push(x)
        return float(push @ prices - move @ times(self._T, move) / 2)

    def subgradient(self, x: Array) -> Array:
        return self._problem.A.back(self.prices(x))

    def hessian(self, x: Array) -> Curvature:
        self.prices(x)
        if self._T.ndim == 2:
            return self._factors()[2]
        return Curvature(self._free / self._T, self._problem.A)

    def hessian_bound(self) -> Curvature:
        """Only its shape is used."""
        return Curvature(1.0, self._problem.A)

    def _push(self, z: Array) -> Array:
        return np.asarray(self._problem.A.times(z) - self._limit - self._force)

    def _clipped(self, push: Array) -> Array:
        x = self._x0 + push / self._T
        self._free = (x > 0) | ~self._is_floored
        return np.where(self._free, x, 0.0)

    def _pivoted(self, push: Array) -> Array:
        """Block principal pivoting (Júdice and Pires), from the rows that were last free."""
        T, x0, fewest, tries = self._T, self._x0, np.inf, 0
        for _ in range(10 * len(x0)):
            free, root, _ = self._factors()
            move = np.where(self._free, 0.0, -x0)
            moved = np.flatnonzero(move)
            move[free] = (root @ (push - move[moved] @ T[moved])[free]) @ root
            moved = np.flatnonzero(move)
            x, rows = x0 + move, T[moved]
            blur = 8 * EPSILON * (np.abs(move[moved]) @ np.abs(rows) + np.abs(push))
            would_rise = push - move[moved] @ rows > blur
            wrong = np.flatnonzero(np.where(self._free, (x < 0) & self._is_floored, would_rise))
            if not len(wrong):
                break
            tries, fewest = 0 if len(wrong) < fewest else tries + 1, min(fewest, len(wrong))
            self._free[wrong if tries <= _BLOCK_TRIES else wrong[-1]] ^= True
        return self._problem.constraint.project(x)

    def _factors(self) -> tuple[Array, Array, Curvature]:
        """The free rows; R, where RᵀR is the inverse of their block of T; and the Hessian."""
        free = np.flatnonzero(self._free)
        if self._factored is None or not np.array_equal(free, self._factored[0]):
            block = self._T[np.ix_(free, free)]
            units = np.sqrt(block.diagonal())
            block = block / np.outer(units, units) + ROUNDING * np.eye(len(free))
            root = np.linalg.inv(np.linalg.cholesky(block)) / units
            rows = root @ self._problem.A.rows(free).dense()
            self._factored = free, root, Curvature(1.0, rows)
        return self._factored
