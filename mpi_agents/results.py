"""The result that users get: it shows itself as a table, as frames and as figures."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi_agents.core import result as plain
from mpi_agents.core.arrays import Array
from mpi_agents.core.errors import lines_of
from mpi_agents.files.sources import OwnProblem

if TYPE_CHECKING:
    from mpi_agents.files.runs.summary import Summary
    from mpi_agents.study.views import Views

Code = OwnProblem | str | os.PathLike[str] | None


class _Job:
    """What the results of one job share."""

    def __init__(self, summaries: "Sequence[Summary]", code: Code) -> None:
        self.summaries = summaries
        self.code = code
        self.views: Views | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A function need not pickle, and views are made again."""
        return _Job, (self.summaries, None if callable(self.code) else self.code)


class Result(plain.Result):
    """The fields and `predict` are those of one run. The other methods show all of `runs`.

    Their keywords pick runs by a column of `frame`, as in `method="sliding"` or `agents=[4, 8]`.
    """

    _job = _Job((), None)

    def predict(self, rows: Any) -> Array:
        """A label or a number for each row of a file, a pandas frame or a matrix.

        Columns are found by name where they have one. Labels are as the training rows had them.
        """
        from mpi_agents.study.predictions import Model

        found = Model(self).predict(rows)
        for notice in found.notices:
            warnings.warn(notice, stacklevel=2)
        return found.values

    def frame(self, **where: Any) -> Any:
        """A pandas frame with a row for each run."""
        return self._views().frame(where)

    def history(self, **where: Any) -> Any:
        """A pandas frame with a row for each sample of each run."""
        return self._views().history(where)

    def plot(self, against: str = "rounds", ax: Any = None, **where: Any) -> Any:
        """Draw the error against rounds, bytes, passes, seconds, steps or messages.

        A curve is the median over the seeds. It gives the Matplotlib axis, a new one by default.
        """
        return self._views().plot(against, ax, where)

    def plot_test(
        self, against: str = "bytes", ax: Any = None, own: bool = False, **where: Any
    ) -> Any:
        """Draw the test accuracy or RMSE likewise: of the mean model, or of the agents' `own`."""
        return self._views().plot_test(against, ax, own, where)

    def plot_cost(
        self, against: str, cost: str = "rounds", ax: Any = None, error: float = 1e-6, **where: Any
    ) -> Any:
        """Draw the cost of an error against an option or parameter that was swept, or against
        spectral_gap."""
        return self._views().plot_cost(against, cost, ax, error, where)

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write what the `report` command would, and give the page's path."""
        return self._views().report(Path(folder))

    def _views(self) -> "Views":
        from mpi_agents.study.views import Views

        job = self._job
        if not job.summaries:
            return Views(self.runs or [self], (), None)
        job.views = job.views or Views(self.runs, job.summaries, job.code)
        return job.views

    def _as_text(self) -> str:
        from mpi_agents.study.run_table import table_of

        return "\n".join(lines_of(*table_of(self.runs or [self])))

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(self._as_text())

    def _repr_html_(self) -> str:
        from mpi_agents.study.run_table import html_of

        return html_of(self.runs or [self])


def results_of(
    results: Sequence[plain.Result], summaries: "Sequence[Summary]", code: Code = None
) -> Result:
    """The first, which knows all as `runs`."""
    runs = tuple(Result(**vars(result)) for result in results)
    job = _Job(summaries, code)
    for run in runs:
        run.runs = runs
        run._job = job
    return runs[0]


def load(folder: str | os.PathLike[str], local_problem: Code = None) -> Result:
    """Read a run folder. It runs no code, unless you name its `local_problem` or .py file.

    Errors are then measured from the central answer, and otherwise from the best converged run.
    """
    from mpi_agents.files.runs.run_folder import RunFolder

    summaries = RunFolder(Path(folder)).read_whole()
    return results_of([r for each in summaries for r in each.results], summaries, local_problem)
