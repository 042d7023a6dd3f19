"""Local steps in an agent's shared entries, each taken by finding all of its own variables."""

from abc import abstractmethod
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, largest
from mpi_agents.core.state import keys
from mpi_agents.local.constants import APART, EXACT, ROUNDING
from mpi_agents.local.solvers import MultiplierStep
from mpi_agents.local.steps import LocalStep, Setting, Subdifferential, Work
from mpi_agents.model.problem import unkinked_terms
from mpi_agents.model.sets import Intersection
from mpi_agents.model.sharing import IndexedProblem, SharedProblem
from mpi_agents.model.terms import SmoothTerm
from mpi_agents.numerics.curvature import Curvature, diagonal_of, times
from mpi_agents.numerics.systems import SMALLEST_NETWORK
from mpi_agents.numerics.units import lengths_near

_FAINTER = 100.0  # than T that the faint term stays, so that it holds no shared entry back
_REPEATS = 3  # each leaves about a millionth of the faint term's effect


class OwnSizes(NamedTuple):
    lengths: Array  # that are expected of z
    cost: float  # the agent's usual one; or if it has none, the others'


class Accuracy(NamedTuple):
    """Of the last step, from its optimality conditions and not from what the solver says."""

    error: float  # relative
    cost: float  # that it is relative to


class SharedStep(LocalStep):
    """argmin over z in Ω_i of f_i(z) + dualᵀx + ½ ‖x − x₀‖²_T, where x = z[places]."""

    saved = LocalStep.saved | keys(x="x", slope="slope", failures="failures")
    problem: SharedProblem
    claim = ""  # infeasible or unbounded, if the step has proved that of the agent's own problem
    _is_rough = False  # the last answer is far from accurate

    def __init__(self, problem: SharedProblem, work: Work, sizes: OwnSizes) -> None:
        super().__init__(Setting(problem, work, [], [], np.zeros(()), None))
        self.sizes = sizes
        self.is_accurate = True
        self.x = problem.start  # the last answer
        self.slope = np.full(len(self.x), np.nan)  # a subgradient of the agent's term there
        self.failures = 0  # of the latest steps, in a row

    @property
    @abstractmethod
    def z(self) -> Array:
        """The agent's variables behind the last answer."""

    @abstractmethod
    def _move(self, x: Array, dual: Array) -> Array | None:
        """From x to the answer; None if the solver fails."""

    @abstractmethod
    def accuracy_reached(self, tol: float) -> Accuracy:
        """`tol` is how nearly the constraints must hold."""

    def set_weight(self, T: Array | float) -> None:
        T = np.asarray(T, float)
        self._weight = self.T = T if T.ndim == 2 else T + np.zeros(len(self.x))

    def argmin(self, x: Array, dual: Array) -> Array:
        return self.solve(x, dual)

    def solve(self, x: Array, linear: Array) -> Array:
        move = self._move(x, linear)
        if move is None:
            self.failures += 1
            return self.x
        self.failures = self.failures + 1 if self._is_rough else 0
        self.dual = linear
        self.slope = -linear - times(self.T, move)
        self.x = x + move
        return self.x

    def settle(self, x: Array, dual: Array) -> Array:
        """The same from a cold start, where a solver needs its own answer to find its scale."""
        self.solve(x, dual)
        return self.x if self.claim else self.solve(x, dual)

    def following(self, problem: SharedProblem, sizes: OwnSizes) -> "SharedStep":
        """The step of the next problem, which goes on from here. This one is then used up."""
        step = self._changed_to(problem, sizes)
        step.slope = np.full(len(self.x), np.nan)
        step.failures = 0
        return step

    @abstractmethod
    def _changed_to(self, problem: Any, sizes: OwnSizes) -> "SharedStep": ...

    def has_failed(self) -> bool:
        return bool(self.failures)

    def prices(self) -> list[Array]:
        """Of an area's buses and lines."""
        return []

    def subdifferential(self, x: Array, slack: Array) -> Subdifferential:
        return Subdifferential(self.slope, self.slope, np.zeros(len(x)))

    def decision(self, x: Array) -> Array:
        return self.z


class ConicStep(SharedStep):
    name = "cone solver"
    saved = SharedStep.saved | keys(solver="solver")

    def __init__(self, problem: Any, work: Work, sizes: OwnSizes) -> None:
        from mpi_agents.numerics.cone_solver import ConeSolver

        super().__init__(problem, work, sizes)
        self.solver = ConeSolver(problem.program, problem.places, *sizes)

    @property
    def z(self) -> Array:
        return self.solver.variables

    def set_weight(self, T: Array | float) -> None:
        before = self.T
        super().set_weight(T)
        if not np.array_equal(before, self.T):
            self.solver.set_weight(self.T)

    def _move(self, x: Array, dual: Array) -> Array | None:
        self.work.proxes += 1
        move = self.solver.solve(x.copy(), dual)
        self.work.data_passes += self.solver.iterations
        self.claim = self.solver.claim
        self._is_rough = self.solver.is_rough
        return move

    def _changed_to(self, problem: Any, sizes: OwnSizes) -> SharedStep:
        self.problem = problem
        self.sizes = sizes
        self.claim = ""
        self.solver.follow(problem.program, *sizes)
        return self

    def accuracy_reached(self, tol: float) -> Accuracy:
        return Accuracy(*self.solver.error(-self.slope))

    def has_failed(self) -> bool:
        return bool(self.failures or self.accuracy_reached(0).error > EXACT)


class Penalty(SmoothTerm):
    """½ ‖z[places] − x‖²_T."""

    def __init__(self, places: Array, length: int) -> None:
        self._places = places
        self._length = length
        self.x = np.zeros(len(places))
        self.set_weight(np.zeros(len(places)))

    def set_weight(self, T: Array) -> None:
        self._T = T
        if T.ndim == 1:
            self._hessian = Curvature(self.in_z(T))
            return
        rows, columns = (self._places[each] for each in T.nonzero())
        if self._length < SMALLEST_NETWORK:
            matrix = np.zeros((self._length, self._length))
            np.add.at(matrix, (rows, columns), T[T != 0])
        else:
            from scipy.sparse import csr_array

            matrix = csr_array((T[T != 0], (rows, columns)), (self._length, self._length))
        self._hessian = Curvature(matrix)

    def value(self, x: Array) -> float:
        move = x[self._places] - self.x
        return float(move @ times(self._T, move) / 2)

    def subgradient(self, x: Array) -> Array:
        return self.in_z(times(self._T, x[self._places] - self.x))

    def hessian(self, x: Array) -> Curvature:
        return self._hessian

    def hessian_bound(self) -> Curvature:
        return self._hessian

    def in_z(self, gradient: Array) -> Array:
        return np.bincount(self._places, gradient, self._length)


class IndexedStep(SharedStep):
    """A faint proximal term on all of z makes it unique, and finite where nothing else does."""

    name = "multipliers"
    saved = SharedStep.saved | keys(z="_z", inner="inner")
    problem: IndexedProblem

    def __init__(self, problem: IndexedProblem, work: Work, sizes: OwnSizes) -> None:
        super().__init__(problem, work, sizes)
        own = problem.own
        rough = [term for term in unkinked_terms(own) if term.is_rough]
        smooth = [term for term in unkinked_terms(own) if not term.is_rough]
        self._penalty = Penalty(problem.places, len(own.start))
        length = largest(sizes.lengths)
        penalised = copy(own)
        penalised.objective = own.objective + self._penalty
        penalised.constraint = Intersection(*(part.as_given() for part in own.constraint.parts))
        setting = Setting(penalised, work, [*smooth, self._penalty], rough, np.zeros(()), length)
        self.inner = MultiplierStep(setting, is_exact=False)
        self._z = own.start

    @property
    def z(self) -> Array:
        return self._z

    def set_weight(self, T: Array | float) -> None:
        super().set_weight(T)
        self._penalty.set_weight(self.T)
        usual = self.sizes.cost / self.sizes.lengths**2
        self.inner.curvature = usual + self._penalty.in_z(diagonal_of(self.T))
        softest = (diagonal_of(self.T) / usual[self.problem.places]).min()
        self.inner.set_weight(min(EXACT, softest / _FAINTER) * usual)

    def _move(self, x: Array, dual: Array) -> Array | None:
        self._penalty.x = x
        self.inner.accuracy = self.accuracy
        lengths, cost = self.sizes
        # Multipliers that lag would blur the drift which shows that there is no answer.
        reach = max(largest(self.z / lengths), largest(dual * lengths[self.problem.places]) / cost)
        self.inner.is_accurate = self.is_accurate or reach > APART
        first = z = self.z
        for _ in range(_REPEATS if self.is_accurate else 1):  # until the faint term has no effect
            z = self.inner.argmin(z, self._penalty.in_z(dual))
            moves = self.inner.move / lengths, (z - first) / lengths
            if not EXACT * largest(moves[0]) > ROUNDING * largest(moves[1]) + EPSILON:
                break
        if not np.isfinite(z).all():
            return None
        self._z = z
        return np.asarray(z[self.problem.places] - x)

    def _changed_to(self, problem: Any, sizes: OwnSizes) -> SharedStep:
        step = IndexedStep(problem, self.work, sizes)
        step.succeed(self)
        return step

    def accuracy_reached(self, tol: float) -> Accuracy:
        lengths = lengths_near(self.z, self.sizes.lengths)
        found = self.inner.subdifferential(self.z, tol * lengths)
        needed = -self.inner.dual
        own = self.problem.coefficients.cost_near(self.z, lengths) or self.sizes.cost
        cost = max(own, largest(needed * lengths))
        error = largest((needed - needed.clip(found.low, found.high)) * lengths) / cost
        return Accuracy(error if found.is_near else max(error, 100 * tol), cost)

    def decision(self, x: Array) -> Array:
        return self.inner.on_kinks(self.z)

    def prices(self) -> list[Array]:
        solver = self.inner.solver
        spans = {id(kink.A): span for kink, span in zip(solver.kinks, solver.spans, strict=True)}

        def of(rows: Any) -> Array:
            w = solver.multipliers[spans[id(rows.as_given().normals)]]
            return np.asarray(rows.given_multipliers(w))

        if not (area := self.problem.area):
            return []
        return [of(area.balances), of(area.ratings) if area.ratings else np.empty(0)]


def shared_step(problem: SharedProblem, work: Work, sizes: OwnSizes) -> SharedStep:
    if isinstance(problem, IndexedProblem):
        return IndexedStep(problem, work, sizes)
    return ConicStep(problem, work, sizes)
