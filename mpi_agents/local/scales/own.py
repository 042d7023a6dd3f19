"""One agent's measures of its problem at the start."""

from functools import cached_property

import numpy as np

from mpi_agents.core.arrays import Array, typical
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.local.constants import UNEVEN
from mpi_agents.local.scales.centring import Columns
from mpi_agents.local.scales.conditioning import is_ill_conditioned, nearly_collinear
from mpi_agents.local.scales.lengths import Sizes, lengths_and_springs
from mpi_agents.local.scales.means import affords_a_matrix, is_small
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Box
from mpi_agents.model.structure import traits
from mpi_agents.numerics import curvature


class Own:
    def __init__(self, problem: LocalProblem) -> None:
        self._problem, x, omega = problem, problem.start, problem.constraint
        self.bends = [term.typical_curvature(x) for term in problem.objective.parts]
        # A projection on rows or a ball mixes up the coordinates' units.
        start = np.abs(x) * (isinstance(omega, Box) or problem.given_start is not None)
        slope, room = np.abs(problem.objective.subgradient(x)), omega.reach() + np.zeros(len(x))
        room[room == 0] = np.inf
        self._sizes = Sizes(curvature.diagonal(self.bends, len(x)), slope, start, room)
        rows = [kink.A for kink in omega.kinks(len(x)) if kink.A]
        self.entries = sum(part.entries for part in self.bends) + sum(A.entries for A in rows)
        self.rows, self.collinear = omega.given_rows(), nearly_collinear(self.bends, len(x))
        self.traits = traits(problem) | {"collinear": bool(self.collinear.any())}

    @cached_property
    def matrix(self) -> Array:
        return curvature.dense(self.bends, len(self._problem.start))

    def reasons_to_share(self, columns: Columns | None, may_be_full: bool) -> dict[str, bool]:
        is_coupled, m = self.traits["entangled"] or self.traits["coupled"], len(self._problem.start)
        stiffness = self._sizes.bend + lengths_and_springs(self._sizes, is_coupled)[1]
        is_full = affords_a_matrix(m, self.entries) and not all(p.is_diagonal for p in self.bends)
        is_wide = self.entries < m**2 and not is_small(m)
        return {
            "offset": columns is not None and columns.seem_offset(),
            "uneven": bool(stiffness.max() > UNEVEN * stiffness.min()),
            "rows": bool(self.rows),
            "ill": may_be_full and is_full and is_ill_conditioned(self.matrix, is_wide),
        }

    def mean_sizes(self, by_coordinate: bool, is_coupled: bool, everyone: Reducer) -> Sizes:
        """The mean curvature and slope, the farthest start and the least room."""
        omega, (bend, slope, start, room) = self._problem.constraint, self._sizes
        if not by_coordinate:
            own = bend.mean(), typical(slope), typical(self._problem.start), omega.size
            bend, slope, start, room = map(np.asarray, own)
        elif isinstance(omega, Box) and not is_coupled:
            # σ can follow x far beyond a length; but it cannot see a gap that a huge one drowns.
            room = np.where(bend > 0, room, omega.nearest_bounds())
        sums, (start, minus_room) = everyone.sum_and_max([bend, slope], [start, -room])
        return Sizes(*map(np.asarray, (*sums / everyone.size, start, -minus_room)))
