"""One agent's measures of its problem at the start."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest, typical
from mpi_agents.local.constants import APART, FAR_START, UNEVEN
from mpi_agents.local.scales.centring import Columns
from mpi_agents.local.scales.conditioning import is_ill_conditioned, is_of_one_row, nearly_collinear
from mpi_agents.local.scales.lengths import Sizes, known, lengths_and_springs
from mpi_agents.local.scales.means import affords_a_matrix, is_small
from mpi_agents.local.scales.pool import Damping, Pool
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.structure import traits
from mpi_agents.model.terms import Linear
from mpi_agents.numerics import curvature


class Extents(NamedTuple):
    """One agent's, or the largest of each over all agents."""

    minus_shortest: float  # of the lengths that the problem states
    minus_significant: float
    to_minimum: float
    to_set: float
    start: float  # its size, if the user gave it
    default_force: float  # at the default start
    flat_force: float  # of the terms that have no true curvature
    force: float  # of all terms
    minus_force: float
    bend: float  # the largest curvature

    @property
    def shortest(self) -> float:
        return -self.minus_shortest if self.minus_shortest > -np.inf else 1.0

    @property
    def length(self) -> float:
        """How far from 0 the answer is expected to lie, if no large set binds."""
        return max(self.shortest, self.to_minimum, self.to_set)

    @property
    def is_start_far(self) -> bool:
        # Rounding in a set's data counts as a length only if the problem states no other.
        states_other = self.minus_significant > -np.inf
        shortest = -(self.minus_significant if states_other else self.minus_shortest)
        is_far = self.start > FAR_START * max(self.to_minimum, shortest)
        # Where the objective is far steeper at the default start, the given one is needed.
        return is_far and self.default_force <= 100 * self.force

    @property
    def are_forces_apart(self) -> bool:
        # A vast term that starts at its minimum shows its force only a length away.
        return max(self.force, self.bend * self.shortest) > APART * -self.minus_force


class Own:
    def __init__(self, problem: LocalProblem, damping: Damping) -> None:
        self._problem = problem
        x, omega = problem.start, problem.constraint
        self.bends = []
        slope, flat_slope, level_force = np.zeros(len(x)), np.zeros(len(x)), 0.0
        for term in problem.objective.parts:
            bend, pull = term.typical_curvature(x), term.subgradient(x)
            is_flat = bool(term.kink()) or isinstance(term, Linear)
            factor = damping.flat if is_flat else damping.curved
            self.bends.append(bend if factor == 1 else bend.scaled(factor))
            slope += factor * pull
            flat_slope += is_flat * pull
            if is_flat and not pull.any():  # x is on a level piece, and the next may be steep
                reach = known(np.full(len(x), problem.original.stated.shortest))
                level_force = max(level_force, typical(bend.sizes(reach)))
        self.has_one_row = sum(part.rank for part in self.bends if part.A) == 1
        self.force = max(typical(slope), level_force)
        self.flat_force = max(typical(flat_slope), level_force)
        # A projection on rows or a ball mixes up the coordinates' units.
        start = np.abs(x) * (isinstance(omega, Box) or problem.given_start is not None)
        slope, room = damping.slope * np.abs(slope), omega.reach() + np.zeros(len(x))
        room[room == 0] = np.inf
        self._sizes = Sizes(curvature.diagonal(self.bends, len(x)), slope, start, room)
        rows = [kink.A for kink in omega.kinks(len(x)) if kink.A]
        self.entries = sum(part.entries for part in self.bends) + sum(A.entries for A in rows)
        self.rows, self.collinear = omega.given_rows(), nearly_collinear(self.bends, len(x))
        self.traits = traits(problem) | {"collinear": bool(self.collinear.any())}

    @cached_property
    def matrix(self) -> Array:
        return curvature.dense(self.bends, len(self._problem.start))

    def extents(self) -> Extents:
        problem, stated = self._problem.original, self._problem.original.stated
        start = largest(problem.start) * (problem.given_start is not None)
        return Extents(
            minus_shortest=-stated.shortest,
            minus_significant=-stated.significant,
            to_minimum=stated.to_minimum,
            to_set=stated.to_set,
            start=start,
            default_force=stated.slope,
            flat_force=self.flat_force,
            force=self.force,
            minus_force=-self.force or -np.inf,
            bend=largest(self._sizes.bend),
        )

    def reasons_to_share(self, columns: Columns | None, may_be_full: bool) -> dict[str, bool]:
        is_coupled, m = self.traits["entangled"] or self.traits["coupled"], len(self._problem.start)
        stiffness = self._sizes.bend + lengths_and_springs(self._sizes, is_coupled)[1]
        is_full = affords_a_matrix(m, self.entries) and not all(p.is_diagonal for p in self.bends)
        is_wide = self.entries < m**2 and not is_small(m)
        # Many rows that differ only in their last digits are collinear columns, and no lone row.
        may_be_lone = self.has_one_row or not self.collinear.any()
        return {
            "offset": columns is not None and columns.seem_offset(),
            "uneven": bool(stiffness.max() > UNEVEN * stiffness.min()),
            "rows": bool(self.rows),
            "lone row": is_full and may_be_full and may_be_lone and is_of_one_row(self.matrix),
            "ill": may_be_full and is_full and is_ill_conditioned(self.matrix, is_wide),
        }

    def mean_sizes(self, by_coordinate: bool, is_coupled: bool, everyone: Pool) -> Sizes:
        """The mean curvature and slope, the farthest start and the least room."""
        omega, (bend, slope, start, room) = self._problem.constraint, self._sizes
        if not by_coordinate:
            own = bend.mean(), typical(slope), typical(self._problem.start), omega.size
            bend, slope, start, room = map(np.asarray, own)
        elif isinstance(omega, Box) and not is_coupled:
            # σ can follow x far beyond a length; but it cannot see a gap that a huge one drowns.
            room = np.where(bend > 0, room, omega.nearest_bounds())
        sums, (start, minus_room) = everyone.sum_and_max(
            everyone.coarse([bend, slope]), everyone.coarse([start, -room])
        )
        return Sizes(*map(np.asarray, (*sums / everyone.size, start, -minus_room)))
