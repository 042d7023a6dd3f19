"""Choose an agent's local step; and the two kinds that solve Newton systems."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array
from mpi_agents.core.state import keys
from mpi_agents.local.constants import (
    BUDGET,
    CHECK_EVERY,
    EXACT,
    MARGIN,
    PINNED,
    REST,
    ROUGH,
    ROUNDING,
    ROUNDS,
    WINDOW,
)
from mpi_agents.local.preconditioner import Preconditioner, is_small
from mpi_agents.local.steps import (
    DoubleStep,
    LocalStep,
    NewtonStep,
    ProjectedStep,
    QuadraticStep,
    SeparablePart,
    SeparableStep,
    Setting,
    Subdifferential,
    Work,
)
from mpi_agents.model.problem import (
    LocalProblem,
    are_diagonal,
    are_quadratic,
    hessian_bounds,
    is_separable,
    kinked_terms,
    unkinked_terms,
)
from mpi_agents.model.terms import L1, SmoothTerm, Sum, Term
from mpi_agents.model.terms.base import as_smooth
from mpi_agents.numerics import systems
from mpi_agents.numerics.curvature import Curvature, diagonal_of, sum_dense, sum_diagonal, times
from mpi_agents.numerics.multipliers import MultiplierMethod
from mpi_agents.numerics.systems import increasing_root


class Smooth(Enum):
    """How a local step treats the smooth terms of f_i.

    Attributes
    ----------
    INSIDE
        They are minimised with the rest.
    EITHER
        The same; or, where that is as good, they enter by their gradient, and T is raised to suit.
    BY_GRADIENT
        They enter by their gradient at x. The method must make T large enough.
    LEFT_OUT
        They are left out. The method adds their gradient to the linear term itself.
    """

    INSIDE = auto()
    EITHER = auto()
    BY_GRADIENT = auto()
    LEFT_OUT = auto()


class StepRequest(NamedTuple):
    smooth: Smooth
    solver: str  # as `SolverChoice.local_step`
    preconditioner: Preconditioner
    axes: int  # of the proximal weight T: 0, 1 or 2
    exact: bool  # otherwise a step may be a little off
    length: float | None = None  # with one, T grows as far as rough terms need
    is_soft: bool = False  # T starts at no more than twice the margin of a gradient step
    follows_drift: bool = False  # then a step that lags behind its minimiser costs accuracy


def local_step(problem: LocalProblem, work: Work, request: StepRequest) -> LocalStep:
    smooth, solver, preconditioner, axes, exact, length, is_soft, _ = request
    unkinked = unkinked_terms(problem)
    has_formula = is_separable(problem) and axes < 2
    inside: list[Term] = []
    margin = np.zeros(())
    if smooth in (Smooth.INSIDE, Smooth.EITHER):
        will_do = are_diagonal(unkinked) or (smooth is Smooth.EITHER and not exact)
        if not (has_formula and solver == "gradient" and will_do):
            inside = [term for term in unkinked if isinstance(term, SmoothTerm)]
            has_formula = False
        linearised = [term for term in unkinked if term not in inside]
        margin = _margin(linearised, preconditioner, len(problem.start))
    else:
        linearised = unkinked if smooth is Smooth.BY_GRADIENT else []
    setting = Setting(problem, work, inside, linearised, margin, length)

    if (
        has_formula
        and request.follows_drift
        and not are_diagonal(unkinked)
        and NewtonStep.suits(setting)
    ):
        return NewtonStep(setting)
    if has_formula and QuadraticStep.suits(setting):
        return (DoubleStep if is_soft and smooth is Smooth.EITHER else QuadraticStep)(setting)
    if has_formula:
        return SeparableStep(setting)
    is_smooth = not kinked_terms(problem)
    if axes == 0 and is_smooth and not inside and not problem.is_changed:
        return ProjectedStep(setting)
    is_large = solver == "stored" or (solver == "gradient" and not is_small(len(problem.start)))
    is_linear = is_smooth and are_quadratic(inside) and not problem.constraint.kinks(1)
    if not exact and is_separable(problem) and (is_large or is_linear):
        return StoredStep(setting)

    return MultiplierStep(setting, exact)


def followed(last: LocalStep, problem: LocalProblem, request: StepRequest) -> bool:
    """Whether the `last` step could become that of the next problem."""

    def margin(terms: list[Term]) -> Array:
        return _margin(terms, request.preconditioner, len(problem.start))

    has_margin = request.smooth is Smooth.INSIDE or request.smooth is Smooth.EITHER
    return isinstance(last, SeparableStep) and last.follow(problem, margin if has_margin else None)


def _margin(linearised: list[Term], preconditioner: Preconditioner, m: int) -> Array:
    """A diagonal Hessian is its own margin: the gradient step is then the exact argmin."""
    bounds = hessian_bounds(linearised)
    if are_diagonal(linearised):
        return np.asarray(sum(part.diagonal() for part in bounds), dtype=float)
    preconditioner = Preconditioner(1.0) if preconditioner.is_full else preconditioner
    return np.asarray(
        MARGIN * preconditioner.relative_spectrum(bounds, m)[1] * preconditioner.matrix
    )


class MultiplierStep(LocalStep):
    """One step of the proximal method of multipliers, which keeps them from step to step.

    That is a proximal step in x and the multipliers together, so the outer method converges as
    it would with an exact prox. For an exact step they are iterated until they rest.
    """

    name = "multipliers"
    saved = LocalStep.saved | keys(solver="solver", move="move", steps="steps")
    curvature: Array | None = None  # see MultiplierMethod.set_weight

    def __init__(self, setting: Setting, is_exact: bool) -> None:
        super().__init__(setting)
        terms = self.problem.objective.parts
        m = len(self.dual)
        own = [(term, kink) for term in terms if (kink := term.kink())]
        of_sets = self.problem.constraint.kinks(m)
        kinks = [kink for _, kink in own] + of_sets
        self.solver = MultiplierMethod([as_smooth(term) for term in setting.inside], kinks, m)
        self._is_exact = is_exact
        self.move = np.zeros(m)
        self.steps = 0
        self._unkinked = Sum(*unkinked_terms(self.problem))
        span_of = dict(zip(self.solver.kinks, self.solver.spans, strict=True))
        self._bounds = [span_of[kink] for kink in of_sets if kink.A is None and kink.separable]
        given = self.problem.original.objective.parts
        self._l1 = [
            (t, span_of[kink])
            for term, kink in own
            if isinstance(t := given[terms.index(term)], L1)
        ]

    def set_weight(self, T: Array | float) -> None:
        super().set_weight(T)
        self.solver.set_weight(self.T, self.curvature)

    def solve(self, x: Array, linear: Array) -> Array:
        solver = self.solver
        self.steps = self.steps + 1
        # Until the multipliers balance it, a vast slope would take z far from the kinks.
        is_accurate = self.is_accurate or (self.steps == 1 and solver.is_cheap)
        if self._is_exact or is_accurate:
            z = solver.solve(x, linear, self.accuracy, hardens=is_accurate)
        else:
            z = solver.step(x, x, linear)
            if self.steps % WINDOW == 0 and self.steps < REST:
                solver.review(WINDOW, z)
        self.work.data_passes += solver.passes
        solver.passes = 0
        self.move = z - x
        return z

    def forget(self, x: Array) -> None:
        self.solver.multipliers[:] = 0.0

    def estimate(self, x: Array) -> Array:
        return self.problem.original.nearest_point(self.on_kinks(x))

    def on_kinks(self, x: Array) -> Array:
        """A kink is missed a little until its multiplier rests: put x on the kinks that hold it."""
        x = self.problem.to_user(x)
        for term, span in self._l1:
            x = np.where(np.abs(self.solver.multipliers[span]) < term.weight, term.center, x)
        return x

    def subdifferential(self, x: Array, slack: Array) -> Subdifferential:
        slope = self._unkinked.subgradient(x)
        dual_sizes = np.zeros(len(x))
        is_near = True
        for kink, span in zip(self.solver.kinks, self.solver.spans, strict=True):
            w = self.solver.multipliers[span]
            sizes = kink.A and kink.A.sizes()
            slope += kink.gradient_of(w)
            dual_sizes += np.abs(w) if sizes is None else sizes.back(np.abs(w))
            allowed = (slack if sizes is None else sizes.times(slack)) + 1e-14 * np.abs(kink.b)
            gaps = np.abs(self.solver.gaps[span])
            is_near &= bool((gaps <= (allowed if kink.separable else allowed.max())).all())
        # A large penalty turns the last bit of x into a large slope. So report the subgradient
        # one unrounded Newton step further on, where the step's own equation holds.
        step = self.solver.correction(x, slope + self.dual + times(self.T, self.move))
        slope = -self.dual - times(self.T, self.move + step)
        is_near &= bool((np.abs(step) <= slack).all())
        # An active bound has a whole ray of normals.
        of_bounds = sum((self.solver.multipliers[span] for span in self._bounds), 0 * x)
        low = np.where(of_bounds < 0, -np.inf, slope - of_bounds)
        high = np.where(of_bounds > 0, np.inf, slope - of_bounds)
        # So could l1, within its weight, while it acts on the coordinates themselves.
        for term, span in [] if self.problem.is_changed else self._l1:
            w = self.solver.multipliers[span]
            is_held = np.abs(w) < term.weight
            low = low - is_held * (term.weight + w)
            high = high + is_held * (term.weight - w)
        return Subdifferential(
            low, high, dual_sizes, is_near, 4 * EPSILON * times(np.abs(self.T), np.abs(x))
        )


class StoredStep(LocalStep):
    """A step that costs about one pass over the data, for separable problems.

    The l1 term and the box are one more edge, from the agent to itself, with a copy v of x, a
    multiplier w and a diagonal weight D. So the Newton system is linear for any T, and the
    estimate v has exact zeros. Each step ends with the gradient that the next one needs, which
    also shows whether it overshot: if so it is cut back, and the Hessian is renewed.
    """

    saved = LocalStep.saved | keys(
        steps="steps",
        renew_at="renew_at",
        renewed="renewed",
        at="at",
        gradient="gradient",
        v="v",
        w="w",
        D="D",
    )

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        start = self.problem.start
        self._part = SeparablePart(self.problem)
        self._smooth = Sum(*setting.inside)
        self._terms = [as_smooth(term) for term in setting.inside]
        self._is_curved = not all(term.is_quadratic for term in self._terms)
        self.steps = self.renew_at = 0
        self.renewed = self.at = self.v = start  # where the Hessian and the gradient were taken
        self.gradient = self._smooth.subgradient(start)
        self.w, self.D = np.zeros((2, len(start)))
        self._way = ""
        self._is_factored = False
        self._hessian: list[Curvature] | None = None

    def set_weight(self, T: Array | float) -> None:
        super().set_weight(T)
        self._is_factored = False
        parts = [Curvature(self.T), *(term.hessian_bound() for term in self._terms)]
        self._way = systems.cheapest_solver(parts, len(self.v), BUDGET, iterations=3)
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
            return self._minimise(x, linear)
        D = self.D
        z = self._minimise(x, linear + self.w + D * (x - self.v))
        # Over-relaxed like the other edges, this one would swing wider and wider on sparse data.
        self.v = self._part.prox(z + self.w / D, self._part.weight / D)
        self.w = self.w + D * (z - self.v)
        return z

    def estimate(self, x: Array) -> Array:
        return self.problem.to_user(x if self._part.is_empty else self.v)

    def subdifferential(self, x: Array, slack: Array) -> Subdifferential:
        return self._part.subdifferential(x if self._part.is_empty else self.v)

    def forget(self, x: Array) -> None:
        self.v = self.problem.constraint.project(x)
        self.w = 0 * x
        self.renew_at = self.steps

    def succeed(self, last: LocalStep) -> None:
        super().succeed(last)
        self._go_to(self.at)
        self.v = self.problem.constraint.project(self.v)
        self.renew_at = self.steps = min(self.steps, WINDOW)  # other entries may now be pinned
        if isinstance(last, StoredStep) and last._is_factored and self._has_hessian_of(last):
            factors = "_hessian", "_weights", "_solver", "_iterations", "_is_factored"
            vars(self).update({name: vars(last).get(name) for name in factors})

    def _has_hessian_of(self, last: "StoredStep") -> bool:
        mine, theirs = ([term.hessian_bound() for term in each._terms] for each in (self, last))
        is_alike = len(mine) == len(theirs) and self._part.is_empty == last._part.is_empty
        is_fixed = not (self._is_curved or last._is_curved)
        return is_alike and is_fixed and all(map(Curvature.has_numbers_of, mine, theirs))

    def restored(self) -> None:
        self._hessian = None
        super().restored()

    def _renew(self, x: Array) -> None:
        self.renew_at = self.steps + min(self.steps // 2 + 1, CHECK_EVERY * WINDOW)
        if self._is_curved:
            self.renewed = x
            self._hessian = None
            self._is_factored = False
            self.work.data_passes += 1
        if not self._part.is_empty and not (self.is_accurate and self.D.all()):
            factors = np.where(self._part.is_pinned(self.v), PINNED, 1 / PINNED)
            self.D = factors * self._effective_curvature()
            self._is_factored = False

    def _effective_curvature(self) -> Array:
        """The curvature in each coordinate, when the others are minimised over.

        The diagonal would overrate a column that is nearly collinear with others. But classes
        give way freely only while none of them is pinned, so they take a mean of the two.
        """
        parts = self._parts()
        m = len(self.v)
        alone = sum_diagonal(parts, m)
        if self._way != "columns":
            return alone
        yielding = 1 / systems.inverse_diagonal(sum_dense(parts, m))
        return np.sqrt(alone * yielding) if self.problem.blocks > 1 else yielding

    def _parts(self) -> list[Curvature]:
        if self._hessian is None:
            self._hessian = [term.hessian(self.renewed) for term in self._terms]
            if self._way == "columns":
                self._hessian = [Curvature(sum_dense(self._hessian, len(self.v)))]
        return [*self._hessian, Curvature(self.T)]

    def _factor(self) -> None:
        parts = [*self._parts(), Curvature(self.D)]
        m = len(self.v)
        self._weights = diagonal_of(self.T) + self.D
        if self._way == "iterative":
            self._iterations = systems.ConjugateGradients([p.roughly() for p in parts], m)
        elif self._way == "rows":
            self._solver = systems.by_rows(parts, m)
        else:
            self._solver = systems.factorised(sum_dense(parts, m))
        self._is_factored = True

    def _minimise(self, x: Array, linear: Array) -> Array:
        """Of the smooth terms + linearᵀz + ½ ‖z − x‖² in T + D: one step, or if careful, enough."""
        z = self._descend(x, self.gradient + linear)
        for _ in range(ROUNDS if self.is_accurate else 0):
            before = z
            z = self._descend(z, self.gradient + linear + self._proximal_gradient(z - x))
            enough = EXACT**2 * self._size(z - x) + EPSILON**2 * self._size(z)
            if not self._size(z - before) > enough:
                break
        return z

    def _descend(self, x: Array, gradient: Array) -> Array:
        d = -self._newton(gradient)
        before = self.gradient
        self._go_to(x + d)
        if not self._is_curved:
            return self.at
        descent = float(gradient @ d)
        curvature = float(d @ self._proximal_gradient(d))

        def slope(t: float) -> float:
            if t < 1:
                self._go_to(x + t * d)
            return descent + t * curvature + float((self.gradient - before) @ d)

        misfit = slope(1.0)
        noise = ROUNDING * float(np.abs(before) @ np.abs(d))
        if descent < 0 and abs(misfit) > -ROUGH * descent + noise > 2 * noise:
            self.renew_at = self.steps
            if misfit > 0:
                increasing_root(slope, descent, misfit, -(ROUGH**3) * descent, ROUNDS)
        return self.at

    def _newton(self, gradient: Array) -> Array:
        if self._way != "iterative":
            return self._solver(gradient)

        def is_enough(d: Array, residual: Array) -> bool:
            return self._size(residual / self._weights) <= ROUGH**2 * self._size(d)

        d, products = self._iterations.solve(gradient, is_enough)
        self.work.data_passes += products
        return d

    def _proximal_gradient(self, move: Array) -> Array:
        return np.asarray(times(self.T, move) + self.D * move)

    def _size(self, move: Array) -> float:
        return float(move @ (self._weights * move))

    def _go_to(self, z: Array) -> None:
        self.at = z
        self.gradient = self._smooth.subgradient(z)
        self.work.data_passes += bool(self._terms)
