"""The runs of a job that have ended. They outlast a later run's failure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from mpi_agents.core.result import Record, Result

if TYPE_CHECKING:
    from mpi_agents.files.runs.summary import Summary


class _Part(NamedTuple):
    results: list[Result]
    records: list[Record]
    summary: "Summary | None"


class Outcome:
    def __init__(self) -> None:
        self._parts: list[_Part] = []

    def begin_part(self, stored: Sequence[Result], summary: "Summary | None") -> None:
        """A part has a summary if its history is kept."""
        self._parts.append(_Part([*stored], [*summary.records] if summary else [], summary))

    def add(self, index: int, result: Result, record: Record | None) -> None:
        """It may take the place of a stored run that has now gone on."""
        results, records, _ = self._parts[-1]
        results[index : index + 1] = [result]
        if record:
            records[index : index + 1] = [record]

    @property
    def results(self) -> list[Result]:
        return [result for part in self._parts for result in part.results]

    @property
    def summaries(self) -> "list[Summary]":
        return [
            summary._replace(results=results, records=records)
            for results, records, summary in self._parts
            if summary and results
        ]
