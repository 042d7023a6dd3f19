"""One agent's view of a run: all that a method is given."""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.core.streams import Stream, generator
from mpi_agents.graphs.graph import Graph
from mpi_agents.graphs.spectrum import Spectrum
from mpi_agents.local.constants import FADING
from mpi_agents.local.preconditioner import SolverChoice
from mpi_agents.local.scaling.estimate import Sampling, Scaling
from mpi_agents.model.problem import LocalProblem


class Agent(NamedTuple):
    rank: int
    problem: LocalProblem
    graph: Graph
    scaling: Scaling
    spectrum: Spectrum
    steps: int  # the most steps that the run can take
    step_size: float | None = None
    penalty: float | None = None
    lossy: bool = False  # neighbours hold only approximate copies of a message
    share: float = 1.0  # the part of the coordinates that a message updates
    means: SolverChoice = SolverChoice("diagonal", "multipliers")
    seed: int = 0
    uptime: float = 1.0  # the part of the steps in which an edge works
    variance: float = 0.0  # of the codec's error, over the squared length of a message
    is_overruled: bool = False  # the method runs outside its assumptions
    is_stale: bool = False  # a message may be used later than in the step that sent it
    sampling: Sampling = Sampling()  # measured only for a method with a `rows_in_a_batch`
    codec_relaxation: float = 1.0  # a further factor on a method's own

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
        return np.zeros((len(self.neighbors), len(self.problem.start)))

    def coin(self, step: int) -> float:
        """A uniform draw for this step, the same for all agents."""
        return float(generator(self.seed, Stream.COIN, step).random())

    def coupling(self) -> float:
        """The weight of an edge in a method of multipliers, over the metric."""
        return self.spectrum.edge_weight * (FADING if self.means.local_step == "stored" else 1.0)
