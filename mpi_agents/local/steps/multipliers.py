"""The local step for any mix of terms and sets, in any metric."""

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array
from mpi_agents.local.constants import REST, WINDOW
from mpi_agents.local.steps.base import LocalStep, Setting, Slopes
from mpi_agents.model.structure import unkinked_terms
from mpi_agents.model.terms import L1, Sum
from mpi_agents.model.terms.base import as_smooth
from mpi_agents.numerics.curvature import times
from mpi_agents.numerics.multipliers import MultiplierMethod


class MultiplierStep(LocalStep):
    """One step of the proximal method of multipliers, which keeps them from step to step.

    That is a proximal step in x and the multipliers together, so the outer method converges as
    it would with an exact prox. For an exact step they are iterated until they rest.
    """

    name = "multipliers"
    saved = (*LocalStep.saved, "solver", "move", "steps")
    bend: Array | None = None  # see MultiplierMethod.tune

    def __init__(self, setting: Setting, is_exact: bool) -> None:
        super().__init__(setting)
        terms, m = self.problem.objective.parts, len(self.force)
        own = [(term, kink) for term in terms if (kink := term.kink())]
        of_sets = self.problem.constraint.kinks(m)
        kinks = [kink for _, kink in own] + of_sets
        self.solver = MultiplierMethod([as_smooth(term) for term in setting.inside], kinks, m)
        self._is_exact, self.move, self.steps = is_exact, np.zeros(m), 0
        self._unkinked = Sum(*unkinked_terms(self.problem))
        span_of = dict(zip(self.solver.kinks, self.solver.spans, strict=True))
        self._bounds = [span_of[kink] for kink in of_sets if kink.A is None and kink.separable]
        given = self.problem.original.objective.parts
        self._l1 = [
            (t, span_of[kink])
            for term, kink in own
            if isinstance(t := given[terms.index(term)], L1)
        ]

    def tune(self, T: Array | float) -> None:
        super().tune(T)
        self.solver.tune(self.T, self.bend)

    def solve(self, x: Array, linear: Array) -> Array:
        solver, self.steps = self.solver, self.steps + 1
        # Until the multipliers bear it, a vast force would stretch the springs out of sight.
        is_careful = self.is_careful or (self.steps == 1 and solver.is_cheap)
        if self._is_exact or is_careful:
            z = solver.solve(x, linear, self.accuracy, hardens=is_careful)
        else:
            z = solver.step(x, x, linear)
            if self.steps % WINDOW == 0 and self.steps < REST:
                solver.review(WINDOW, z)
        self.work.data_passes += solver.passes
        solver.passes, self.move = 0, z - x
        return z

    def forget(self, x: Array) -> None:
        self.solver.multipliers[:] = 0.0

    def estimate(self, x: Array) -> Array:
        """A spring gives a little until its multiplier rests: put x on the kinks that hold it."""
        x = self.problem.outward(x)
        for term, span in self._l1:
            x = np.where(np.abs(self.solver.multipliers[span]) < term.weight, term.center, x)
        return self.problem.original.constraint.project(x) if np.isfinite(x).all() else x

    def slopes(self, x: Array, slack: Array) -> Slopes:
        slope, held, is_near = self._unkinked.subgradient(x), np.zeros(len(x)), True
        for kink, span in zip(self.solver.kinks, self.solver.spans, strict=True):
            w, sizes = self.solver.multipliers[span], kink.A and kink.A.sizes()
            slope += kink.force(w)
            held += np.abs(w) if sizes is None else sizes.back(np.abs(w))
            allowed = (slack if sizes is None else sizes.times(slack)) + 1e-14 * np.abs(kink.b)
            gaps = np.abs(self.solver.gaps[span])
            is_near &= bool((gaps <= (allowed if kink.separable else allowed.max())).all())
        # A stiff spring turns the last bit of x into a large force. So report the subgradient
        # one unrounded Newton step further on, where the step's own equation holds.
        step = self.solver.correction(x, slope + self.force + times(self.T, self.move))
        slope = -self.force - times(self.T, self.move + step)
        is_near &= bool((np.abs(step) <= slack).all())
        # A bound that is pressed could push back with any force.
        pressure = sum((self.solver.multipliers[span] for span in self._bounds), 0 * x)
        low = np.where(pressure < 0, -np.inf, slope - pressure)
        high = np.where(pressure > 0, np.inf, slope - pressure)
        # So could l1, within its weight, while it acts on the coordinates themselves.
        for term, span in [] if self.problem.is_changed else self._l1:
            w = self.solver.multipliers[span]
            is_held = np.abs(w) < term.weight
            low, high = low - is_held * (term.weight + w), high + is_held * (term.weight - w)
        return Slopes(low, high, held, is_near, 4 * EPSILON * times(np.abs(self.T), np.abs(x)))
