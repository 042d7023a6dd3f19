"""The local step in the prices."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, largest
from mpi_agents.core.work import Work
from mpi_agents.local.constants import APART, EXACT, RANGE, ROUNDS
from mpi_agents.local.prices.market import Market
from mpi_agents.local.scales.lengths import known
from mpi_agents.local.steps.base import LocalStep, Setting, Slopes
from mpi_agents.local.steps.multipliers import MultiplierStep
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.structure import unkinked_terms
from mpi_agents.numerics.curvature import diagonal_of


class PriceStep(LocalStep):
    """The prox of the agent's dual term, found through its decision. On equalities,

        z ← argmin over Ω_i of f_i(z) + vᵀ(Az − b) + ½ ‖Az − b‖²_{T⁻¹},    v = x − T⁻¹ force
        x ← v + T⁻¹(Az − b)

    This z tends to an optimal decision even where f_i is linear. A slight pull toward the last z
    makes it unique, and keeps it finite where the problem is unbounded.
    """

    name = "multipliers"
    saved = (*LocalStep.saved, "z", "inner")
    problem: PricedProblem

    def __init__(self, problem: PricedProblem, work: Work, is_exact: bool) -> None:
        super().__init__(Setting(problem, work, [], [], np.zeros(()), None))
        own, self._market, self._is_exact = problem.own, Market(problem), is_exact
        rough = [term for term in unkinked_terms(own) if term.is_rough]
        smooth = [term for term in unkinked_terms(own) if not term.is_rough]
        length = largest(problem.lengths)
        setting = Setting(own, work, [*smooth, self._market], rough, np.zeros(()), length)
        self.inner, self.z = MultiplierStep(setting, is_exact), own.start
        slopes = own.objective.slope_sizes(own.start, problem.lengths)
        self._own_bend = known(100 * slopes / problem.lengths, np.inf)

    def tune(self, T: Array | float) -> None:
        super().tune(T)
        problem = self.problem
        self._market.tune(self.T)
        by_rows = problem.A.squares.back(np.ones(len(problem.b)) / diagonal_of(self.T))
        usual = problem.energy / problem.lengths**2
        self.inner.bend = bend = np.where(by_rows > 0, np.maximum(by_rows, usual / RANGE), usual)
        # A like part of the bend would hold back an entry whose cost is faint.
        self.inner.tune(EXACT * np.clip(self._own_bend, bend / APART, bend))

    def argmin(self, x: Array, force: Array) -> Array:
        self.force = force
        return self.solve(x, force)

    def solve(self, x: Array, linear: Array) -> Array:
        inner, market = self.inner, self._market
        # Until it has a multiplier, a bound gives way to a dear entry, which throws the prices off.
        inner.is_careful, inner.accuracy = self.is_careful or not inner.steps, self.accuracy
        market.open(x, linear)
        first = self.z
        for _ in range(ROUNDS if self._is_exact or self.is_careful else 1):
            self.z = inner.argmin(self.z, np.zeros(len(first)))
            enough = self.accuracy * np.abs(self.z - first) + 16 * EPSILON * self.problem.lengths
            if not (np.abs(inner.move) > enough).any():
                break
        return market.prices(self.z)

    def slopes(self, x: Array, slack: Array) -> Slopes:
        raise NotImplementedError("a coupled problem is judged by its decisions")

    def decision(self) -> Array:
        return self.inner.estimate(self.z)

    def forget(self, x: Array) -> None:
        self.z = self.problem.own.start
        self.inner.forget(self.z)
