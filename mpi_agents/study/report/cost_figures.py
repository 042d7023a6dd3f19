"""Figures of what an accuracy costs: medians over the seeds, with the middle half as a band."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from mpi_agents.core.arrays import Array
from mpi_agents.study.report import style
from mpi_agents.study.report.comparison import HEADLINE, Configuration
from mpi_agents.study.report.forecasts import Sweep
from mpi_agents.study.report.units import accuracy_text

_LEVELS = 10.0 ** -np.arange(0.5, 8.1, 0.25)
_AXES = {
    "total_rounds": "rounds, with set-up",
    "total_bytes": "bytes, with set-up",
    "data_passes": "passes over an agent's data",
    "seconds": "wall time",
}


def error_against_cost(family: Sequence[Configuration], labels: Sequence[str]) -> Figure:
    has_work = any("data_passes" in each.runs[0].record.history for each in family)
    return error_against(list(_AXES)[: 2 + has_work], family, labels)


def error_against(
    measures: Sequence[str], family: Sequence[Configuration], labels: Sequence[str]
) -> Figure:
    """A curve ends at the last accuracy that half the seeds reach."""
    figure, panels = style.stacked(len(measures), 1.75 if len(measures) > 1 else 2.2, len(family))
    for axes, measure in zip(panels, measures, strict=True):
        for k, (each, label) in enumerate(zip(family, labels, strict=True)):
            low, middle, high = (
                _finite(
                    [getattr(each.quantile(level, share), measure) for level in _LEVELS.tolist()]
                )
                for share in (0.25, 0.5, 0.75)
            )
            look = style.line(
                k,
                label
                + " (none reached)" * bool(np.isnan(middle).all() and measure != "data_passes"),
            )
            axes.plot(middle, _LEVELS, markevery=(k % 3, 6), **look)
            axes.fill_betweenx(_LEVELS, low, high, color=look["color"], alpha=0.09, linewidth=0)
        axes.set(yscale="log", ylim=(_LEVELS[-1] / 2, 1), xlabel=_AXES[measure], ylabel="error")
        if axes.dataLim.x1 > 0:
            axes.set(xscale="log")
            style.number_logarithmically(
                axes.xaxis, *axes.get_xlim(), unit="s" * (measure == "seconds")
            )
        axes.grid(alpha=0.25)
    return style.with_legend(figure, panels[0])


def cost_against_agents(sweeps: Sequence[Sweep]) -> Figure:
    figure, panels = style.stacked(2, 1.75, len(sweeps))
    for axes, measure in zip(panels, _AXES, strict=False):
        for k, sweep in enumerate(sweeps):
            low, middle, high = (
                _finite([getattr(each.quantile(HEADLINE, share), measure) for each in sweep.points])
                for share in (0.25, 0.5, 0.75)
            )
            axes.plot(sweep.agents, middle, **(look := style.line(k, sweep.label)))
            axes.fill_between(sweep.agents, low, high, color=look["color"], alpha=0.09, linewidth=0)
        axes.set(xscale="log", xlabel="agents", ylabel=_AXES[measure])
        if axes.dataLim.y1 > 0:
            axes.set(yscale="log")
            style.number_logarithmically(axes.yaxis, *axes.get_ylim())
        axes.set_xticks(sorted({n for sweep in sweeps for n in sweep.agents}))
        axes.xaxis.set_major_formatter(ScalarFormatter())
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
    panels[0].set(title=f"to an error of {accuracy_text(HEADLINE)}")
    return style.with_legend(figure, panels[0])


def _finite(costs: list[float]) -> Array:
    return np.where((np.array(costs) < np.inf) & (np.array(costs) > 0), costs, np.nan)
