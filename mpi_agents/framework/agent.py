"""One agent's view of a run: all that a method is given."""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.streams import Stream, generator
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.spectrum import Spectrum
from mpi_agents.local.scales.means import NEVER, Means
from mpi_agents.local.scales.survey import Scales
from mpi_agents.local.weights.diagonal import Balancing, DiagonalWeights, EdgeWeights
from mpi_agents.model.problem import LocalProblem

# Found on other seeds than those reported. Longer windows are slower through near ties, and
# shorter ones cost more than they save. The margin on T damps a gradient step's moves, so
# those weigh more. Inexact steps stir x where f is flat, and only σ holds it there.
_FOR_GRADIENT_STEPS = Balancing(window=25, gain=2.5, move_weight=24.0, floor=1e-4, ceiling=1e30)
_FOR_NEWTON_STEPS = Balancing(window=15, gain=2.0, move_weight=8.0, floor=1e-4, ceiling=1e8)
_FOR_FLAT_PROBLEMS = _FOR_NEWTON_STEPS._replace(floor=0.03)
_FOR_MATRICES = Balancing(window=10, gain=1.0, move_weight=6.0, floor=1e-6, ceiling=1e6)
_FADING = 0.2  # on large data, curvature at the answer is far below that at the start


class Agent(NamedTuple):
    rank: int
    problem: LocalProblem
    graph: Graph
    scales: Scales
    spectrum: Spectrum
    steps: int  # the most steps that the run can take
    step_size: float | None = None
    penalty: float | None = None
    lossy: bool = False  # neighbours hold only approximate copies of a message
    share: float = 1.0  # the part of the coordinates that a message updates
    means: Means = Means("scalar", "diagonal", "multipliers")
    seed: int = 0
    uptime: float = 1.0  # the part of the steps in which an edge works
    variance: float = 0.0  # of the codec's error, over the squared length of a message

    @property
    def neighbors(self) -> list[int]:
        return self.graph.neighbors[self.rank]

    @property
    def weights(self) -> Array:
        """The Metropolis weight of each edge."""
        return self.graph.metropolis_weights(self.rank)

    @property
    def fidelity(self) -> float:
        """The part of a change that one message gets across."""
        return min(self.share, 1 / (1 + self.variance))

    def edge_zeros(self) -> Array:
        """A row of zeros for each neighbour."""
        return np.zeros(self._edge_shape)

    def coin(self, step: int) -> float:
        """A uniform draw for this step, the same for all agents."""
        return float(generator(self.seed, Stream.COIN, step).random())

    def coupling(self) -> float:
        """The weight of an edge in a method of multipliers, over the metric."""
        return self.spectrum.edge_weight * (_FADING if self.means.local_step == "stored" else 1.0)

    def fixed_weights(self, sigma: float) -> EdgeWeights:
        rule = _FOR_NEWTON_STEPS._replace(window=NEVER)
        return DiagonalWeights(np.asarray(sigma), self._edge_shape, self.scales.lengths, rule)

    def edge_weights(self, scale: float) -> EdgeWeights:
        """The σ_ij that were chosen, starting at `scale` times the usual."""
        metric, scale = self.scales.metric, scale * self.coupling()
        sizes = self._edge_shape, self.scales.lengths, self._balancing()
        if self.means.edge_weights == "diagonal":
            return DiagonalWeights(scale * metric.diagonal, *sizes)
        from mpi_agents.local.weights.learned import MatrixWeights

        # A σ that has turned away from the metric's axes would magnify a codec's error.
        return MatrixWeights(metric, scale, *sizes, NEVER if self.lossy else self.means.learn_from)

    @property
    def _edge_shape(self) -> tuple[int, int]:
        return len(self.neighbors), len(self.problem.start)

    def _balancing(self) -> Balancing:
        rule = _FOR_NEWTON_STEPS
        if self.means.edge_weights != "diagonal":
            rule = _FOR_MATRICES
        elif self.means.local_step == "gradient":
            rule = _FOR_GRADIENT_STEPS
        elif self.means.local_step == "stored" and not self.scales.convexity:
            rule = _FOR_FLAT_PROBLEMS
        return rule._replace(window=round(rule.window / (self.uptime * self.fidelity)))
