"""The units in which work is estimated, and the count of what was done."""

from mpi_agents.core.state import Stateful, keys

# Work is estimated in numbers read from memory.
PRODUCT_SPEEDUP = 16  # a matrix product reads its numbers from the cache
CALL_COST = 100_000  # what the interpreter's share of a step is worth
MOST_STORED = 1 << 25  # entries of matrices that an agent keeps for one purpose: 256 MiB


class Work(Stateful):
    """A pass over the data is a gradient, a Hessian, or a Hessian's product with a vector.

    The gradient of a batch is its share of the rows.
    """

    saved = keys(gradients="gradients", proxes="proxes", data_passes="data_passes")

    def __init__(self) -> None:
        self.gradients = self.proxes = 0
        self.data_passes: float = 0

    def counts(self) -> list[float]:
        return [self.gradients, self.proxes, self.data_passes]
