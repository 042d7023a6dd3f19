"""A job's runs as pandas frames and on Matplotlib axes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mpi_agents.core.errors import InputError, unknown
from mpi_agents.core.result import Result
from mpi_agents.files.runs.summary import Summary
from mpi_agents.files.sources import open_source
from mpi_agents.study.report.comparison import (
    Comparison,
    Configuration,
    compare,
    curves_by_axis,
    given_parameters,
    labels_of,
    places_of,
)
from mpi_agents.study.report.runs import StoredRun
from mpi_agents.study.time_model import chosen_network

Where = Mapping[str, Any]
_MOST_IN_THE_AXES = 6  # a longer legend stands beside them


class Views:
    """`results` are those of the summaries, in order; without a history there are no summaries."""

    def __init__(self, results: Sequence[Result], summaries: Sequence[Summary], code: Any) -> None:
        self._summaries = summaries
        self._code = code
        given = [key for result in results for key in given_parameters(result)]
        self._names = [_names(result, given) for result in results]
        self._rows = [names | _figures(r) for names, r in zip(self._names, results, strict=True)]

    def frame(self, where: Where) -> Any:
        import pandas as pd

        picked = self._picked(where)
        return pd.DataFrame([self._rows[k] for k in picked], pd.Index(picked, name="run"))

    def history(self, where: Where) -> Any:
        import pandas as pd

        frames = []
        for k in self._picked(where):
            run = self._runs[k]
            errors = np.nan if run.answer.x is None else run.errors
            columns = {"run": k, **self._names[k], **run.record.history, "error": errors}
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def plot(self, against: str, axes: Any, where: Where) -> Any:
        from mpi_agents.study.report.cost_figures import draw_errors

        cost = _known_cost(against)
        family = self._configurations(where)
        axes = axes or new_axes()
        draw_errors(axes, cost, family, labels_of(places_of(family)))
        return with_legend(axes)

    def plot_test(self, against: str, axes: Any, own: bool, where: Where) -> Any:
        from mpi_agents.study.report.cost_figures import draw_scores
        from mpi_agents.study.report.learning import scored

        if not (family := scored(self._configurations(where, needs_answer=False))):
            raise InputError("these runs had no test rows: give test=(A, b), or split --test")
        cost = _known_cost(against)
        labels = labels_of(places_of(family))
        axes = axes or new_axes()
        draw_scores(axes, cost, family, labels, "own_" if own else "")
        return with_legend(axes)

    def plot_cost(self, against: str, cost: str, axes: Any, error: float, where: Where) -> Any:
        from mpi_agents.study.report.cost_figures import draw_costs

        cost = _known_cost(cost)
        curves = curves_by_axis(self._configurations(where))
        if against not in curves:
            varied = f"; they do in {', '.join(curves)}" if curves else ""
            raise InputError(f"these runs do not differ in {against}{varied}")
        axes = axes or new_axes()
        draw_costs(axes, against, cost, curves[against], error)
        return with_legend(axes)

    def report(self, folder: Path) -> Path:
        from mpi_agents.study.report.page import write_report

        page = folder / "report.html"
        write_report(page, self._comparisons)
        return page

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        if not (self._summaries and all(summary.records for summary in self._summaries)):
            raise InputError(
                "this result holds no history. Give history=True, which rank 0 then keeps, "
                "or load the folder that out= wrote"
            )
        code = self._code and open_source(self._code)
        return compare(self._summaries, chosen_network(self._summaries), code)

    @cached_property
    def _runs(self) -> list[StoredRun]:
        """In the order of the rows."""
        runs = {run.result: run for comparison in self._comparisons for run in comparison.runs}
        return [runs[result] for summary in self._summaries for result in summary.results]

    def _picked(self, where: Where) -> list[int]:
        columns = dict.fromkeys(name for row in self._rows for name in row)
        for name in where.keys() - columns.keys():
            raise unknown("column", name, columns)
        wanted = {name: np.ravel(np.array(given, object)).tolist() for name, given in where.items()}
        rows = enumerate(self._rows)
        picked = [k for k, row in rows if all(row.get(name) in wanted[name] for name in wanted)]
        if not picked:
            raise InputError(f"no run has {', '.join(f'{k}={v!r}' for k, v in where.items())}")
        return picked

    def _configurations(self, where: Where, needs_answer: bool = True) -> list[Configuration]:
        picked = {self._runs[k] for k in self._picked(where)}
        if needs_answer and all(run.answer.x is None for run in picked):
            has_sliding = any(run.result.method == "sliding" for run in self._runs)
            cure = "" if has_sliding else ": add sliding to the methods"
            origin = next(iter(picked)).answer.origin
            raise InputError(f"{origin} So there is no error to draw{cure}")
        return [
            Configuration(each.factors, runs)
            for comparison in self._comparisons
            for each in comparison.configurations
            if (runs := [run for run in each.runs if run in picked])
        ]


def _names(result: Result, parameters: Sequence[str]) -> dict[str, Any]:
    """What tells a run from the others."""
    names = {
        name: getattr(result, name) for name in ("method", "label", "graph", "codec", "agents")
    }
    given = {key: result.parameters.get(key) for key in parameters if key not in names}
    return names | given | result.swept | {"seed": result.seed}


def _figures(result: Result) -> dict[str, Any]:
    traffic = dict(vars(result.traffic))
    ends = ("objective", "disagreement", "violation", "seconds")
    return {
        "status": result.status,
        "steps": result.steps,
        "rounds": traffic.pop("rounds"),
        **{name: getattr(result, name) for name in ends},
        **{f"test_{k}": v for k, v in (result.test or {}).items() if k == result.measure},
        **traffic,
        **(result.work._asdict() if result.work else {}),
        **(result.graph_facts or {}),
    }


def _known_cost(name: str) -> str:
    from mpi_agents.study.report.cost_figures import COSTS

    if name not in COSTS:
        raise unknown("cost", name, COSTS)
    return name


def new_axes() -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def with_legend(axes: Any) -> Any:
    is_long = len(axes.get_legend_handles_labels()[1]) > _MOST_IN_THE_AXES
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "x-small"}
    axes.legend(frameon=False, handlelength=3.2, **(beside if is_long else {}))
    return axes
