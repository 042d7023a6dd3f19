"""Local steps in the prices of a coupled problem, each taken by finding the agent's decision."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, largest
from mpi_agents.core.state import keys
from mpi_agents.local.constants import APART, EXACT, RANGE, ROUNDING, ROUNDS
from mpi_agents.local.lengths import known
from mpi_agents.local.preconditioner import Preconditioner
from mpi_agents.local.price_edges import BlockWeight
from mpi_agents.local.solvers import MultiplierStep, Smooth, StepRequest, local_step
from mpi_agents.local.steps import LocalStep, Setting, Subdifferential, Subgradients, Work
from mpi_agents.model.coupling import DualProblem
from mpi_agents.model.problem import LocalProblem, unkinked_terms
from mpi_agents.model.terms import SmoothTerm
from mpi_agents.numerics.curvature import Curvature

_BLOCK_TRIES = 3  # exchanges of many rows that may fail to help, before rows go one at a time


class AugmentedCoupling(SmoothTerm):
    """h(z) = the largest (Az − b − dual)ᵀx − ½ ‖x − x₀‖²_T over the prices x that are allowed.

    Its gradient is Aᵀx. Outside T's block, x = max(x₀ + T⁻¹(Az − b − dual), floor).
    """

    def __init__(self, problem: DualProblem) -> None:
        self._problem = problem
        self._is_floored = problem.share.is_inequality

    def set_weight(self, T: BlockWeight) -> None:
        self._T = T
        self._factored: tuple[Array, Array, Curvature] | None = None

    def open(self, x: Array, dual: Array) -> None:
        """Begin a step from the prices x."""
        self._x0 = x
        self._z = np.empty(0)
        b = self._problem.b
        # A vast b cancels against the dual or against Az. Doing that first keeps more digits.
        early = np.where(np.abs(b + dual) < np.abs(b), dual, 0.0)
        self._limit = b + early
        self._dual = dual - early
        self._free = (x > 0) | ~self._is_floored

    def prices(self, z: Array) -> Array:
        if z is not self._z:
            residual = self._residual(z)
            self._z = z
            places = self._T.places
            was_free = self._free[places]
            self._x = self._clipped(residual)
            if len(places):
                self._x[places] = self._pivoted(residual[places], was_free)
        return self._x

    def value(self, x: Array) -> float:
        prices = self.prices(x)
        move = prices - self._x0
        residual = self._residual(x)
        return float(residual @ prices - move @ self._T.times(move) / 2)

    def subgradient(self, x: Array) -> Array:
        return self._problem.A.back(self.prices(x))

    def hessian(self, x: Array) -> Curvature:
        self.prices(x)
        T = self._T
        A = self._problem.A
        if not len(T.places):
            return Curvature(self._free / T.diagonal, A)
        rows = self._factors(self._free[T.places])[2]
        apart = self._free.copy()
        apart[T.places] = False
        if not apart.any():
            return rows
        others = A.rows(np.flatnonzero(apart)).dense() / np.sqrt(T.diagonal[apart])[:, None]
        assert rows.A is not None
        return Curvature(1.0, np.vstack([rows.A.data, others]))

    def hessian_bound(self) -> Curvature:
        """Only its shape is used."""
        return Curvature(1.0, self._problem.A)

    def _residual(self, z: Array) -> Array:
        return np.asarray(self._problem.A.times(z) - self._limit - self._dual)

    def _clipped(self, residual: Array) -> Array:
        x = self._x0 + residual / self._T.diagonal
        self._free = (x > 0) | ~self._is_floored
        return np.where(self._free, x, 0.0)

    def _pivoted(self, residual: Array, is_free: Array) -> Array:
        """The prices in T's block, by block principal pivoting (Júdice and Pires)."""
        _, places, T = self._T
        x0 = self._x0[places]
        is_floored = self._is_floored[places]
        fewest = np.inf
        tries = 0
        for _ in range(10 * len(x0)):
            free, root, _ = self._factors(is_free)
            move = np.where(is_free, 0.0, -x0)
            moved = np.flatnonzero(move)
            move[free] = (root @ (residual - move[moved] @ T[moved])[free]) @ root
            moved = np.flatnonzero(move)
            x = x0 + move
            rows = T[moved]
            blur = 8 * EPSILON * (np.abs(move[moved]) @ np.abs(rows) + np.abs(residual))
            would_rise = residual - move[moved] @ rows > blur
            wrong = np.flatnonzero(np.where(is_free, (x < 0) & is_floored, would_rise))
            if not len(wrong):
                break
            tries = 0 if len(wrong) < fewest else tries + 1
            fewest = min(fewest, len(wrong))
            is_free[wrong if tries <= _BLOCK_TRIES else wrong[-1]] ^= True
        self._free[places] = is_free
        return np.where(is_floored & (x < 0), 0.0, x)

    def _factors(self, is_free: Array) -> tuple[Array, Array, Curvature]:
        """The free rows; R, where RᵀR is the inverse of their block of T; and the Hessian."""
        free = np.flatnonzero(is_free)
        if self._factored is None or not np.array_equal(free, self._factored[0]):
            block = self._T.block[np.ix_(free, free)]
            units = np.sqrt(block.diagonal())
            block = block / np.outer(units, units) + ROUNDING * np.eye(len(free))
            root = np.linalg.inv(np.linalg.cholesky(block)) / units
            rows = root @ self._problem.A.rows(self._T.places[free]).dense()
            self._factored = free, root, Curvature(1.0, rows)
        return self._factored


def exact_step(own: LocalProblem, T: Array, smooth: Smooth) -> LocalStep:
    """A step in the decision that is solved to rounding, for a diagonal T."""
    step = local_step(own, Work(), StepRequest(smooth, "gradient", Preconditioner(1.0), 1, True))
    step.accuracy = ROUNDING
    step.is_accurate = True
    step.set_weight(T)
    return step


class BestResponse(Subgradients):
    """z = argmin over Ω_i of f_i(z) + xᵀAz. Of several, it is the one nearest to the last."""

    saved = keys(z="z", step="step")

    def __init__(self, problem: DualProblem, work: Work) -> None:
        self._problem = problem
        self._work = work
        self.z = problem.own.start
        faint = EXACT * problem.cost_unit / problem.lengths**2
        self.step = exact_step(problem.own, faint, Smooth.INSIDE)

    def decision(self, x: Array) -> Array:
        return self.z

    def __call__(self, x: Array, batch: int | None) -> Array:
        """A subgradient of the agent's dual term: b − Az."""
        self._work.gradients += 1
        self._work.data_passes += 1
        self.z = self.step.estimate(self.step.argmin(self.z, self._problem.A.back(x)))
        return -self._problem.excess(self.z)


class PriceStep(LocalStep):
    """The prox of the agent's dual term, found through its decision. On equalities,

        z ← argmin over Ω_i of f_i(z) + vᵀ(Az − b) + ½ ‖Az − b‖²_{T⁻¹},    v = x − T⁻¹ dual
        x ← v + T⁻¹(Az − b)

    This z tends to an optimal decision even where f_i is linear. A slight proximal term
    makes it unique, and keeps it finite where the problem is unbounded.
    """

    name = "multipliers"
    saved = LocalStep.saved | keys(z="z", inner="inner")
    problem: DualProblem

    def __init__(self, problem: DualProblem, work: Work, is_exact: bool) -> None:
        super().__init__(Setting(problem, work, [], [], np.zeros(()), None))
        own = problem.own
        self._coupling = AugmentedCoupling(problem)
        self._is_exact = is_exact
        rough = [term for term in unkinked_terms(own) if term.is_rough]
        smooth = [term for term in unkinked_terms(own) if not term.is_rough]
        length = largest(problem.lengths)
        setting = Setting(own, work, [*smooth, self._coupling], rough, np.zeros(()), length)
        self.inner = MultiplierStep(setting, is_exact)
        self.z = own.start
        slopes = own.objective.slope_sizes(own.start, problem.lengths)
        self._own_curvature = known(100 * slopes / problem.lengths, np.inf)

    def set_weight(self, T: Any) -> None:
        self._weight = T
        if not isinstance(T, BlockWeight):  # only `sliding` gives one, and it never reads T
            super().set_weight(T)
        weight = BlockWeight.of(T, len(self.problem.b))
        self._coupling.set_weight(weight)
        by_rows = self.problem.A.squares.back(1 / weight.diagonal)
        usual = self.problem.cost_unit / self.problem.lengths**2
        self.inner.curvature = curvature = np.where(
            by_rows > 0, np.maximum(by_rows, usual / RANGE), usual
        )
        # A like part of the curvature would hold back an entry whose cost is faint.
        self.inner.set_weight(EXACT * np.clip(self._own_curvature, curvature / APART, curvature))

    def argmin(self, x: Array, dual: Array) -> Array:
        self.dual = dual
        return self.solve(x, dual)

    def solve(self, x: Array, linear: Array) -> Array:
        inner = self.inner
        # Until it has a multiplier, a bound gives way to a dear entry, which throws the prices off.
        inner.is_accurate = self.is_accurate or not inner.steps
        inner.accuracy = self.accuracy
        self._coupling.open(x, linear)
        first = self.z
        for _ in range(ROUNDS if self._is_exact or self.is_accurate else 1):
            self.z = inner.argmin(self.z, np.zeros(len(first)))
            enough = self.accuracy * np.abs(self.z - first) + 16 * EPSILON * self.problem.lengths
            if not (np.abs(inner.move) > enough).any():
                break
        return self._coupling.prices(self.z)

    def subdifferential(self, x: Array, slack: Array) -> Subdifferential:
        raise NotImplementedError("a coupled problem is judged by its decisions")

    def decision(self, x: Array) -> Array:
        return self.inner.estimate(self.z)

    def forget(self, x: Array) -> None:
        self.z = self.problem.own.start
        self.inner.forget(self.z)
