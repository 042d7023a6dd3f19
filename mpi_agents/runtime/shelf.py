"""What a job has found so far. This shelf is in memory; `Keeper` also writes a run folder."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpi_agents.core.result import Record, Result

if TYPE_CHECKING:
    from mpi_agents.runtime.checkpoints import Checkpoints


class Shelf:
    def __init__(
        self, results: Sequence[Result] = (), tunings: Mapping[str, Any] | None = None
    ) -> None:
        self.results = list(results)
        self.tunings = dict(tunings or {})

    def is_finished(self, index: int, max_steps: int) -> bool:
        if index >= len(self.results):
            return False
        result = self.results[index]
        has_more_steps = result.status == "max_steps" and result.steps < max_steps
        return not (result.status == "interrupted" or has_more_steps)

    def checkpoints(self, index: int, seed: int) -> "Checkpoints | None":
        return None

    def keep_tuning(self, key: str, tuning: dict[str, Any]) -> None:
        self.tunings[key] = tuning

    def keep_run(self, index: int, result: Result, record: Record | None) -> None:
        self.results[index : index + 1] = [result]

    def close(self) -> None:
        """No more runs will come."""
