"""An agent's counted computations: subgradients, and the proximal steps that have a formula."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, clip, norm
from mpi_agents.core.errors import InputError
from mpi_agents.core.state import Stateful, keys
from mpi_agents.core.streams import Stream, generator
from mpi_agents.local.constants import EXACT
from mpi_agents.local.preconditioner import is_small
from mpi_agents.model.problem import (
    LocalProblem,
    are_diagonal,
    are_quadratic,
    hessian_bounds,
    is_separable,
    kinked_terms,
    unkinked_terms,
)
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import L1, Sum, Term
from mpi_agents.model.terms.smooth import sampled_among
from mpi_agents.numerics.curvature import Curvature, plus, sum_dense
from mpi_agents.numerics.matrices import are_equal


class Work(Stateful):
    """A pass over the data is a gradient, a Hessian, or a Hessian's product with a vector.

    The gradient of a batch is its share of the rows.
    """

    saved = keys(gradients="gradients", proxes="proxes", data_passes="data_passes")

    def __init__(self) -> None:
        self.gradients = self.proxes = 0
        self.data_passes: float = 0
        self.earlier_gradients = 0  # of the solves before this one

    def begin_again(self) -> None:
        self.earlier_gradients += self.gradients
        self.gradients = self.proxes = self.data_passes = 0

    def counts(self) -> list[float]:
        return [self.gradients, self.proxes, self.data_passes]


class Subgradients(Stateful):
    """Rows are drawn evenly and without repeats, from all the losses. Other terms count whole."""

    def __init__(self, terms: Sequence[Term], work: Work, seed: int, rank: int) -> None:
        self._work = work
        self._stream = seed, Stream.BATCH, rank
        self._losses = sampled_among(terms)
        self._all = Sum(*terms)
        self._others = Sum(*(term for term in terms if term not in self._losses))
        self._ends = np.cumsum([0, *(len(loss.b) for loss in self._losses)]).tolist()

    def __call__(self, x: Array, batch: int | None) -> Array:
        """The count of gradients picks the rows, so a resumed run draws the same."""
        work = self._work
        rows = self._ends[-1]
        work.gradients += 1
        if batch is None or _checked(batch) >= rows:
            work.data_passes += 1
            return self._all.subgradient(x)
        work.data_passes += batch / rows
        number = work.earlier_gradients + work.gradients - 1
        drawn = generator(*self._stream, number).choice(rows, batch, replace=False)
        total = self._others.subgradient(x)
        for loss, first, end in zip(self._losses, self._ends, self._ends[1:], strict=False):
            own = drawn[(first <= drawn) & (drawn < end)] - first
            total += rows / batch * loss.subgradient_of(own, x)
        return total

    def decision(self, x: Array) -> Array:
        """The agent's own variables behind the last subgradient."""
        return x


def _checked(batch: object) -> int:
    if isinstance(batch, bool) or not isinstance(batch, int | np.integer) or batch < 1:
        raise InputError(f"batch must be a whole number of at least 1, not {batch!r}")
    return int(batch)


class Subdifferential(NamedTuple):
    """Subgradients of f_i plus Ω_i's indicator, near the state: all from `low` to `high`."""

    low: Array
    high: Array
    dual_sizes: Array  # what the multipliers of kinks and sets add to them
    is_near: bool = True  # false while the point that they belong to is too far off
    blur: Array | float = 0.0  # what the last bit of x, times a large T, can add to them


class Setting(NamedTuple):
    """What every kind of local step is built from."""

    problem: LocalProblem
    work: Work
    inside: Sequence[Term]  # the smooth terms that the step minimises
    linearised: Sequence[Term]  # those that enter by their gradient at x
    margin: Array  # is added to every T, to keep the linearised terms stable
    length: float | None  # with one, T grows as far as rough terms need


class LocalStep(Stateful, ABC):
    """argmin over z in Ω_i of f_i(z) + dualᵀz + ½ ‖z − x‖²_T. Call `set_weight` first."""

    name = ""
    accuracy = EXACT  # of a step that is solved closely, over its length
    saved = keys(
        dual="dual", last_gradient="last_gradient", damping="damping", is_accurate="is_accurate"
    )

    def __init__(self, setting: Setting) -> None:
        self.problem, self.work, _, linearised, self._margin, length = setting
        self.dual, self.last_gradient = np.zeros((2, len(self.problem.start)))
        self.damping = 0.0
        self.is_accurate = False  # if so, steps are solved closely
        self._weight = self.T = np.ones(())
        self._linearise(linearised)
        self._length = length if any(term.is_rough for term in linearised) else None

    def set_weight(self, T: Array | float) -> None:
        """Set T: a number, a diagonal or a matrix."""
        self._weight = weight = np.asarray(T, float)
        margin = self._margin + self.damping if self.damping else self._margin
        self.T = plus(weight, margin) if weight.ndim != 1 else weight + margin

    def argmin(self, x: Array, dual: Array) -> Array:
        gradient = self._gradient(x)
        self.work.proxes += 1
        self.work.gradients += self._linearises
        self.work.data_passes += self._linearises
        if self._length:
            self._damp(gradient, self._length)
        self.dual = dual
        return self.solve(x, gradient + dual)

    @abstractmethod
    def solve(self, x: Array, linear: Array) -> Array:
        """The step, once the linearised terms have joined the dual variable in `linear`."""

    @abstractmethod
    def subdifferential(self, x: Array, slack: Array) -> Subdifferential:
        """Evidence for the stopping test, which holds at a point within `slack` of x."""

    def estimate(self, x: Array) -> Array:
        """The point of the user's Ω_i that the state x stands for."""
        return self.problem.to_user(x)

    def decision(self, x: Array) -> Array:
        """The agent's own variables behind x, as the last step found them."""
        return x

    def forget(self, x: Array) -> None:
        """Drop what the last step left as a start for the next."""

    def succeed(self, last: "LocalStep") -> None:
        """Go on from the step of the problem before, with its weight and what else still fits."""
        if type(last) is type(self):
            self.take_over(last)
        self.damping = 0.0
        self.set_weight(last._weight)

    def restored(self) -> None:
        self.set_weight(self._weight)

    def _linearise(self, terms: Sequence[Term]) -> None:
        self._linearised = terms
        self._gradient = (terms[0] if len(terms) == 1 else Sum(*terms)).subgradient
        self._linearises = int(bool(terms))

    def _damp(self, gradient: Array, length: float) -> None:
        """AdaGrad on the gradient's jumps: steps shrink like 1/√k at a kink, and not otherwise."""
        jump = norm(gradient - self.last_gradient)
        self.last_gradient = gradient
        self.damping = float(np.hypot(self.damping, 4 * jump / length))
        self.set_weight(self._weight)


_NO_L1 = L1(weight=0.0)


class SeparablePart:
    """The l1 term and the box of a separable problem."""

    def __init__(self, problem: LocalProblem) -> None:
        box = problem.constraint
        zeros = np.zeros(len(problem.start))
        l1 = next(iter(kinked_terms(problem)), _NO_L1)
        assert isinstance(box, Box) and isinstance(l1, L1)
        # Whole vectors: at small m, a ufunc that broadcasts costs several that do not.
        self.weight = l1.weight + zeros
        self.center = l1.center + zeros
        self.lower = box.lower + zeros
        self.upper = box.upper + zeros
        self.is_empty = box.is_whole_space and not l1.weight.any()
        self._given = l1, box
        self._problem = problem

    def serves(self, problem: LocalProblem) -> bool:
        """Whether it is also that problem's part. If so, it goes on to that problem."""
        l1, box = self._given
        new = next((term for term in problem.objective.parts if type(term) is L1), _NO_L1)
        is_same = new is l1 or (
            are_equal(new.weight, l1.weight) and are_equal(new.center, l1.center)
        )
        if is_same and problem.constraint is box:
            self._problem = problem
        return self._problem is problem

    def prox(self, v: Array, reach: Array) -> Array:
        """Move v to the center, but no further than `reach`, and then into the box."""
        within: Array = clip(clip(self.center, v - reach, v + reach), self.lower, self.upper)
        return within

    def is_pinned(self, x: Array) -> Array:
        at_center = (x == self.center) & (self.weight > 0)
        return np.asarray(at_center | (x <= self.lower) | (x >= self.upper))

    def subdifferential(self, x: Array) -> Subdifferential:
        gradient = Sum(*unkinked_terms(self._problem)).subgradient(x)
        low = gradient + np.where(x > self.center, self.weight, -self.weight)
        high = gradient + np.where(x < self.center, -self.weight, self.weight)
        low[x <= self.lower] = -np.inf
        high[x >= self.upper] = np.inf
        is_inside = ((x >= self.lower) & (x <= self.upper)).all()
        return Subdifferential(low, high, np.zeros(len(x)), bool(is_inside))


class SeparableStep(LocalStep):
    """clip(shrink(x − τ (∇s(x) + dual))), with a step τ = 1/T for each coordinate."""

    name = "gradient"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._part = SeparablePart(self.problem)
        self._kinds = None if self.problem.users_parts else self.problem.kinds

    def follow(self, problem: LocalProblem, margin: Callable[[list[Term]], Array] | None) -> bool:
        """Become the step of the next problem, if only its numbers differ.

        To build a new one would cost as much as ten steps. `margin` gives that of the terms.
        """
        if problem.kinds != self._kinds:
            return False
        terms = [t for t in problem.objective.parts if type(t) is not L1 and self._linearises]
        has_same_curvature = all(map(_have_one_curvature, terms, self._linearised))
        self.problem = problem
        self._linearise(terms)
        if margin and not has_same_curvature:
            self._margin = margin(terms)
        if not (has_same_part := self._part.serves(problem)):
            self._part = SeparablePart(problem)
        return self._refresh(has_same_curvature and has_same_part)

    def _refresh(self, has_same_matrices: bool) -> bool:
        if not has_same_matrices:
            self.restored()
        return True

    def set_weight(self, T: Array | float) -> None:
        super().set_weight(T)
        self._tau = np.reciprocal(self.T)
        self._reach = self._tau * self._part.weight

    def solve(self, x: Array, linear: Array) -> Array:
        return self._part.prox(x - self._tau * linear, self._reach)

    def subdifferential(self, x: Array, slack: Array) -> Subdifferential:
        return self._part.subdifferential(x)


def _have_one_curvature(term: Any, other: Any) -> bool:
    return term is other or term.hessian_bound().has_numbers_of(other.hessian_bound())


class QuadraticStep(SeparableStep):
    """The same step for small quadratics and an l1 term about 0, as in the paper's example.

    Such a step costs what its calls cost, so x − τ (Px + q) is taken as Gx − τq.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._eye = np.eye(len(self.dual))
        self._read_term()

    def _read_term(self) -> None:
        self._P = sum_dense(hessian_bounds(self._linearised), len(self.dual))
        self._q = self._gradient(np.zeros(len(self.dual)))

    def _refresh(self, has_same_matrices: bool) -> bool:
        if has_same_matrices:
            self._q = self._gradient(0 * self._q)
            return True
        self._read_term()
        self.restored()
        return not self._part.center.any()

    @staticmethod
    def suits(setting: Setting) -> bool:
        terms = setting.linearised
        m = len(setting.problem.start)
        is_quadratic = are_quadratic(terms) and not are_diagonal(terms)
        return is_quadratic and is_small(m) and not SeparablePart(setting.problem).center.any()

    def set_weight(self, T: Array | float) -> None:
        super().set_weight(T)
        G = self._eye - (self._tau * self._P).T
        bounds = self._part.lower, self._part.upper
        self._factors = G.dot, self._tau, -self._reach, self._reach, *bounds

    def argmin(self, x: Array, dual: Array) -> Array:
        G, tau, back, reach, lower, upper = self._factors
        self.dual = dual
        self.work.proxes += 1
        self.work.gradients += 1
        self.work.data_passes += 1
        v = G(x) - tau * (self._q + dual)
        z: Array = clip(v - clip(v, back, reach), lower, upper)
        return z


class DoubleStep(QuadraticStep):
    """Two such steps, where the margin would outweigh T and hold x back.

    Each has half the margin. One may then overshoot, but the second comes back.
    """

    def set_weight(self, T: Array | float) -> None:
        super().set_weight(T - self._margin / 2)
        self._weight = np.asarray(T)

    def argmin(self, x: Array, dual: Array) -> Array:
        z = super().argmin(x, dual)
        z = super().argmin(z, dual + self._weight * (z - x))
        self.dual = dual
        return z


class NewtonStep(SeparableStep):
    """The exact step for small quadratics with no kink or set. It costs what a gradient's does."""

    name = "stored factorisation"

    @staticmethod
    def suits(setting: Setting) -> bool:
        terms = setting.linearised
        is_small_quadratic = are_quadratic(terms) and is_small(len(setting.problem.start))
        return is_small_quadratic and SeparablePart(setting.problem).is_empty

    def follow(self, problem: LocalProblem, margin: Callable[[list[Term]], Array] | None) -> bool:
        return super().follow(problem, None) and self._part.is_empty

    def set_weight(self, T: Array | float) -> None:
        self._weight = self.T = np.asarray(T, float)
        hessian = sum_dense([Curvature(self.T), *hessian_bounds(self._linearised)], len(self.dual))
        self._inverse = np.linalg.inv(hessian).dot

    def solve(self, x: Array, linear: Array) -> Array:
        z: Array = x - self._inverse(linear)
        return z


class ProjectedStep(LocalStep):
    """P_Ω(x − (∇f(x) + dual) / T), for an objective with no kinks and a number T."""

    name = "projected gradient"
    saved = LocalStep.saved | keys(normal="normal")

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.normal = np.zeros_like(self.dual)

    def solve(self, x: Array, linear: Array) -> Array:
        v = x - linear / self.T
        z = self.problem.constraint.project(v)
        self.normal = self.T * (v - z)
        return z

    def subdifferential(self, x: Array, slack: Array) -> Subdifferential:
        slope = self.problem.objective.subgradient(x) + self.normal
        return Subdifferential(slope, slope, np.abs(self.normal))


class Iterate(NamedTuple):
    """An agent's state as the stopping test and the result see it, whatever the method."""

    problem: LocalProblem
    x: Array
    local: LocalStep | None  # the step that the method takes, if it has one
    source: LocalStep | None  # that, or a prox whose answer x is
    last: LocalStep | None  # that, or a prox whatever its answer
    decision: Callable[[], Array]

    def estimate(self) -> Array:
        """The agent's answer. It lies in Ω_i only if the method keeps it there, to rounding."""
        if self.local:
            return self.local.estimate(self.x)
        x = self.problem.to_user(self.x)
        nearest = self.problem.original.nearest_point(x)
        return x if self.problem.is_apart(x, nearest) else nearest

    def subdifferential(self, slack: Array) -> Subdifferential:
        """It comes from the problem and not from the recurrence, at a point within `slack`."""
        if self.source:
            return self.source.subdifferential(self.x, slack)
        if is_separable(self.problem):
            return SeparablePart(self.problem).subdifferential(self.x)
        slope = self.problem.objective.subgradient(self.x)
        is_inside = (np.abs(self.problem.constraint.excess(self.x)) <= slack).all()
        return Subdifferential(slope, slope, np.zeros(len(slope)), bool(is_inside))
