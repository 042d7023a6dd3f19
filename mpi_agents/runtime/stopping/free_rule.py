"""The stopping test of a free run, whose agents step on while it reduces."""

from collections.abc import Callable

from mpi_agents.framework.algorithm import Algorithm
from mpi_agents.network.group import Group
from mpi_agents.runtime.stopping.optimality import Findings
from mpi_agents.runtime.stopping.rule import StoppingTest
from mpi_agents.runtime.stopping.verdicts import Verdict

_SHORTEST = 4  # rounds between looks
_LATEST = 1 / 16  # of the rounds so far. A look holds nobody up, so it need not be rare


class FreeStoppingTest(StoppingTest):
    """Its steps are the rounds of the slowest edge, so that waiting for news is never taken for
    rest. Motion is taken from one look to the next."""

    def __init__(
        self, method: Algorithm, group: Group, tol: float, on_examining: Callable[[], None]
    ) -> None:
        """`on_examining` is called at the moment whose states are examined."""
        super().__init__(method, group, tol)
        self._on_examining = on_examining

    def look(self, rounds: int) -> Verdict | None:
        """Call this on every rank, once all edges have made the rounds that are `due`."""
        self.due = self.look_at = rounds
        self.span = rounds - self.last_look
        return self.check()

    def _examine(self) -> Findings:
        self._on_examining()
        return super()._examine()

    def _schedule(self, steps: float) -> None:
        if not self.still_looks:  # else a stall would be declared sooner than in lockstep
            steps = min(steps, _LATEST * self.last_look)
        self.due = self.look_at = self.last_look + max(int(steps), _SHORTEST)
