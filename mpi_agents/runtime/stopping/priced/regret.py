"""What one agent would change in its decision at given prices, measured by its own sizes."""

from functools import cached_property

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, largest
from mpi_agents.local.prices.response import exact_step
from mpi_agents.local.scales.lengths import known, usual
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.structure import unkinked_terms
from mpi_agents.numerics import curvature

_TIE = 1e-6  # of a usual step's T; times the tolerance, it nears the rounding of a price
_FAINT = 1e-9  # of the forces on an entry; against less curvature, their last bit moves it too far
_NUDGE = 1e-5  # of the prices, to see which entries answer


class Regret:
    """It takes proximal steps. A usual one is so long that the forces on an entry, if they all
    pulled one way, would move it by its size.

    Huge forces that cancel, of a penalty or of prices that are not unique, count only up to the
    `stake`, the size of all costs.
    """

    def __init__(self, problem: PricedProblem, z: Array, prices: Array, stake: float) -> None:
        self._problem, self._z, self._prices, self._stake = problem, z, prices, stake
        self._pull, own = problem.A.back(prices), problem.own
        near, as_far = problem.lengths_near(z), _as_far_as_the_rest(problem, z)
        lengths = np.minimum(near, _own_lengths(own.stated.shortest, as_far, near))
        self._size = size = np.abs(z) + lengths
        spans = np.minimum(problem.spans, _own_lengths(own.stated.beside_bounds, as_far, near))
        self._span = np.minimum(spans, max(1, largest(z)))
        slopes = own.objective.slope_sizes(z, size)
        work = (problem.A.sizes().back(np.abs(prices)) + slopes) * size
        # An entry that costs nothing feels only the prices, which may be mere rounding.
        work += (slopes == 0) * (usual(slopes * size) or problem.energy)
        self._usual = np.minimum(work, stake) / size**2
        bend = curvature.diagonal(
            [term.typical_curvature(z) for term in unkinked_terms(own)], len(z)
        )
        # Huge forces that cancel leave more rounding, which a step so long would magnify.
        long = _TIE * np.minimum(work / size**2, 10 * self._usual)
        faint = _FAINT * np.minimum(work, stake) / size**2
        self._long = np.minimum(long, np.maximum(known(bend, np.inf), 4 * faint))
        self._bend, self._is_flat = bend, bend < faint

    def moves(self, prices: Array) -> tuple[float, float]:
        """Both are 0 if z is optimal: the move of a far longer step, and that of a usual one.

        In a near tie, a faint force or curvature decides; only the long step shows it.
        """
        z, objective = self._z, self._problem.own.objective
        pull = self._problem.A.back(prices)
        step = exact_step(self._problem.own, self._usual, Smooth.INSIDE)
        better = step.estimate(step.argmin(z, pull))
        step.tune(self._long)  # it keeps its multipliers: so soft a step could not find vast ones
        best = step.estimate(step.argmin(z, pull))
        saving = objective.value(z) - objective.value(better) + pull @ (z - better)
        far = largest(np.append((best - z) / self._size, saving / self._stake))
        return far, largest((better - z) / self._size)

    def reach(self) -> Array:
        """How large the agent is in each row. A reserve that is too dear to use is not small."""
        is_free = self._problem.own.constraint.reach() > 0
        return self._problem.A.sizes().times(is_free * np.maximum(self._size, self._span))

    def response(self) -> Array:
        """The same, but only as far as its entries follow the prices both up and down."""
        return self._problem.A.sizes().times(self._answers.min(axis=0))

    def flat_entries(self) -> tuple[int, bool]:
        """How many entries answer with no curvature to speak of, and whether any has a trace."""
        bends = self._bend[self._is_flat & self._answers.any(axis=0)]
        return len(bends), bool(bends.any())

    @cached_property
    def _answers(self) -> Array:
        mixed = self._prices * (1.5 + np.cos(np.arange(len(self._prices)) ** 2.0)) / 2
        nudge = _NUDGE * self._problem.A.back(mixed)
        points = [self._step(self._usual, self._pull + way * nudge) for way in (1, 0, -1)]
        answers = np.abs(np.diff(points, axis=0)) / _NUDGE
        return np.where(answers > 1e-6 * self._size, answers, 0.0)

    def _step(self, T: Array, pull: Array) -> Array:
        step = exact_step(self._problem.own, T, Smooth.INSIDE)
        return step.estimate(step.argmin(self._z, pull))


def _own_lengths(stated: float, as_far: Array, near: Array) -> Array:
    """At least the `stated` length. One that is mere rounding tells nothing, nor does a z at it."""
    return np.where(stated < 8 * EPSILON * near, np.inf, np.maximum(as_far, stated))


@np.errstate(all="ignore")
def _as_far_as_the_rest(problem: PricedProblem, z: Array) -> Array:
    """How far each entry could go before it outweighs all of z, by itself or in some row."""
    rows, columns, values = problem.A.triplets()
    uses = problem.A.sizes().times(np.abs(z))
    lengths = np.full(len(z), largest(z))
    np.minimum.at(lengths, columns, known(uses[rows] / np.abs(values), np.inf))
    return lengths
