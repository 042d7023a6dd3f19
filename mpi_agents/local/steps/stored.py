"""The local step for large data: one Newton step from the last x, on a stored Hessian."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array
from mpi_agents.local.steps.base import LocalStep, Setting, Slopes
from mpi_agents.local.steps.closed_form import SeparablePart
from mpi_agents.model.terms import Sum
from mpi_agents.model.terms.base import as_smooth
from mpi_agents.numerics import curvature, systems
from mpi_agents.numerics.curvature import Curvature, diagonal_of, times
from mpi_agents.numerics.roots import increasing_root

_RENEWAL = 1.5  # the Hessian is renewed whenever the count of steps has grown by this factor
_MISFIT = 0.5  # of the predicted descent; a step that is off by more renews the Hessian
_RESIDUAL = 0.5  # iterations stop at this share of the step, both measured by T
_USES, _ITERATIONS = 8, 3  # usual counts: solves for one factorisation, iterations for one solve
_PINNED, _LOOSE = 1.0, 0.1  # the self edge's weight, over the diagonal of H + T and of T
_RELAXATION = 1.5  # of the self edge
_LONGEST_WAIT = 50  # steps between renewals


class StoredStep(LocalStep):
    """A step that costs about one pass over the data, for separable problems.

    The l1 term and the box are one more edge, from the agent to itself, with a copy v of x, a
    multiplier w and a diagonal weight D. So the Newton system is linear in any metric, and the
    estimate v has exact zeros. Each step ends with the gradient that the next one needs, which
    also shows whether it overshot: if so it is cut back, and the Hessian is renewed.
    """

    saved = (*LocalStep.saved, "steps", "renew_at", "renewed", "pinned", "at", "slope", "v", "w")

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        start = self.problem.start
        self._part, self._smooth = SeparablePart(self.problem), Sum(*setting.inside)
        self._terms = [as_smooth(term) for term in setting.inside]
        self._is_curved = not all(term.is_quadratic for term in self._terms)
        self.steps, self.renew_at = 0, 1
        self.renewed = self.at = self.v = start  # where the Hessian and the gradient were taken
        self.slope, self.w = self._smooth.subgradient(start), np.zeros(len(start))
        self.pinned = np.zeros(len(start), dtype=bool)
        self._way, self._is_factored = "", False
        self._hessian: list[Curvature] | None = None

    def tune(self, T: Array | float) -> None:
        super().tune(T)
        self._is_factored = False
        parts = [Curvature(self.T), *(term.hessian_bound() for term in self._terms)]
        self._way = systems.cheapest_solver(parts, len(self.v), _USES, _ITERATIONS)
        self.name = "conjugate gradients" if self._way == "iterative" else "stored factorisation"

    def solve(self, x: Array, linear: Array) -> Array:
        if self.steps == self.renew_at:
            self._renew(x)
        self.steps += 1
        if not self._is_factored:
            self._factor()
        if x is not self.at and not np.array_equal(x, self.at):
            self._go_to(x)
        if self._part.is_empty:
            return self._descend(x, self.slope + linear)
        D, v = self._D, self.v
        z = self._descend(x, self.slope + linear + self.w + D * (x - v))
        relaxed = v + _RELAXATION * (z - v)
        self.v = self._part.prox(relaxed + self.w / D, self._part.weight / D)
        self.w = self.w + D * (relaxed - self.v)
        return z

    def estimate(self, x: Array) -> Array:
        return self.problem.outward(x) if self._part.is_empty else self.v

    def slopes(self, x: Array, slack: Array) -> Slopes:
        return self._part.slopes(x if self._part.is_empty else self.v)

    def restored(self) -> None:
        self._hessian = None
        super().restored()

    def _renew(self, x: Array) -> None:
        self.renew_at = self.steps + min(int(self.steps * (_RENEWAL - 1)) + 1, _LONGEST_WAIT)
        pinned = self._part.is_pinned(self.v)
        if self._is_curved:
            self.renewed, self._hessian = x, None
            self.work.data_passes += 1
        if self._is_curved or (pinned != self.pinned).any():
            self.pinned, self._is_factored = pinned, False

    def _factor(self) -> None:
        m = len(self.v)
        if self._hessian is None:
            self._hessian = [term.hessian(self.renewed) for term in self._terms]
            if self._way == "columns":
                self._hessian = [Curvature(curvature.dense(self._hessian, m))]
        parts, self._springs = [*self._hessian, Curvature(self.T)], diagonal_of(self.T)
        if not self._part.is_empty:
            stiff = _PINNED * curvature.diagonal(parts, m)
            self._D = np.where(self.pinned, stiff, _LOOSE * self._springs)
            parts.append(Curvature(self._D))
        if self._way == "iterative":
            self._iterations = systems.ConjugateGradients(parts, m)
        elif self._way == "rows":
            self._solver = systems.by_rows(parts, m)
        else:
            self._solver = systems.factorised(curvature.dense(parts, m))
        self._is_factored = True

    def _descend(self, x: Array, gradient: Array) -> Array:
        d, before = -self._newton(gradient), self.slope
        self._go_to(x + d)
        if not self._is_curved:
            return self.at
        descent, bend = float(gradient @ d), float(d @ times(self.T, d))
        if not self._part.is_empty:
            bend += float(d @ (self._D * d))

        def slope(t: float) -> float:
            if t < 1:
                self._go_to(x + t * d)
            return descent + t * bend + float((self.slope - before) @ d)

        misfit, noise = slope(1.0), 1e3 * EPSILON * float(np.abs(before) @ np.abs(d))
        if descent < 0 and abs(misfit) > -_MISFIT * descent + noise > 2 * noise:
            self.renew_at = self.steps
            if misfit > 0:
                increasing_root(slope, descent, misfit, -0.1 * descent, rounds=30)
        return self.at

    def _newton(self, gradient: Array) -> Array:
        if self._way != "iterative":
            return self._solver(gradient)
        springs = self._springs + (0.0 if self._part.is_empty else self._D)

        def is_enough(d: Array, residual: Array) -> bool:
            return bool(residual @ (residual / springs) <= _RESIDUAL**2 * (d @ (springs * d)))

        d, products = self._iterations.solve(gradient, is_enough)
        self.work.data_passes += products
        return d

    def _go_to(self, z: Array) -> None:
        self.at, self.slope = z, self._smooth.subgradient(z)
        self.work.data_passes += bool(self._terms)
