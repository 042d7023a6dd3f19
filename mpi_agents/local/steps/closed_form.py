"""Local steps that have a formula."""

import numpy as np

from mpi_agents.core.arrays import Array, clip
from mpi_agents.local.scales.means import is_small
from mpi_agents.local.steps.base import LocalStep, Setting, Slopes
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.structure import hessian_bounds, kinked_terms
from mpi_agents.model.terms import L1, Quadratic, Sum
from mpi_agents.numerics.curvature import dense


class SeparablePart:
    """The l1 term and the box of a separable problem."""

    def __init__(self, problem: LocalProblem) -> None:
        box, zeros = problem.constraint, np.zeros(len(problem.start))
        l1 = next(iter(kinked_terms(problem)), L1(weight=0.0))
        assert isinstance(box, Box) and isinstance(l1, L1)
        # Whole vectors: at small m, a ufunc that broadcasts costs several that do not.
        self.weight, self.center = l1.weight + zeros, l1.center + zeros
        self.lower, self.upper = box.lower + zeros, box.upper + zeros
        self.is_empty = box.is_whole_space and not l1.weight.any()
        self._smooth = Sum(*(term for term in problem.objective.parts if term is not l1))

    def prox(self, v: Array, reach: Array) -> Array:
        """Move v to the center, but no further than `reach`, and then into the box."""
        within: Array = clip(clip(self.center, v - reach, v + reach), self.lower, self.upper)
        return within

    def is_pinned(self, x: Array) -> Array:
        at_center = (x == self.center) & (self.weight > 0)
        return np.asarray(at_center | (x <= self.lower) | (x >= self.upper))

    def slopes(self, x: Array) -> Slopes:
        gradient = self._smooth.subgradient(x)
        low = gradient + np.where(x > self.center, self.weight, -self.weight)
        high = gradient + np.where(x < self.center, -self.weight, self.weight)
        low[x <= self.lower], high[x >= self.upper] = -np.inf, np.inf
        is_inside = ((x >= self.lower) & (x <= self.upper)).all()
        return Slopes(low, high, np.zeros(len(x)), bool(is_inside))


class SeparableStep(LocalStep):
    """clip(shrink(x − τ (∇s(x) + force))), with a step τ = 1/T for each coordinate."""

    name = "gradient"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._part = SeparablePart(self.problem)

    def tune(self, T: Array | float) -> None:
        super().tune(T)
        self._tau = np.reciprocal(self.T)
        self._reach = self._tau * self._part.weight

    def solve(self, x: Array, linear: Array) -> Array:
        return self._part.prox(x - self._tau * linear, self._reach)

    def slopes(self, x: Array, slack: Array) -> Slopes:
        return self._part.slopes(x)


class QuadraticStep(SeparableStep):
    """The same step for one small quadratic and an l1 term about 0, as in the paper's example.

    Such a step costs what its calls cost, so x − τ (Px + q) is taken as Gx − τq.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        (term,), m = setting.linearised, len(self.force)
        self._P, self._q = dense(hessian_bounds([term]), m), term.subgradient(np.zeros(m))
        self._eye, self._bounds = np.eye(m), (self._part.lower, self._part.upper)

    @staticmethod
    def suits(setting: Setting) -> bool:
        terms, m = setting.linearised, len(setting.problem.start)
        is_quadratic = len(terms) == 1 and isinstance(terms[0], Quadratic)
        return is_quadratic and is_small(m) and not SeparablePart(setting.problem).center.any()

    def tune(self, T: Array | float) -> None:
        super().tune(T)
        G = self._eye - (self._tau * self._P).T
        self._factors = G.dot, self._tau, self._q, -self._reach, self._reach, *self._bounds

    def argmin(self, x: Array, force: Array) -> Array:
        (G, tau, q, back, reach, lower, upper), work, self.force = self._factors, self.work, force
        work.proxes += 1
        work.gradients += 1
        work.data_passes += 1
        v = G(x) - tau * (q + force)
        z: Array = clip(v - clip(v, back, reach), lower, upper)
        return z


class ProjectedStep(LocalStep):
    """P_Ω(x − (∇f(x) + force) / T), for an objective with no kinks and a number T."""

    name = "projected gradient"
    saved = (*LocalStep.saved, "normal")

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.normal = np.zeros_like(self.force)

    def solve(self, x: Array, linear: Array) -> Array:
        v = x - linear / self.T
        z = self.problem.constraint.project(v)
        self.normal = self.T * (v - z)
        return z

    def slopes(self, x: Array, slack: Array) -> Slopes:
        slope = self.problem.objective.subgradient(x) + self.normal
        return Slopes(slope, slope, np.abs(self.normal))
