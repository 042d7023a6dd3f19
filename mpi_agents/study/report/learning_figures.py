"""Figures of a fit: its score on the test rows against cost, and who holds which classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from mpi_agents.core.arrays import Array
from mpi_agents.study.report import style
from mpi_agents.study.report.comparison import Configuration
from mpi_agents.study.report.cost_figures import COSTS
from mpi_agents.study.report.learning import central_score, scores_of
from mpi_agents.study.report.runs import StoredRun

_POINTS, _MOST_NAMED = 120, 20


def scores_against_cost(family: Sequence[Configuration], whose: str) -> Figure:
    figure, panels = style.stacked(3, 1.75, len(family) + 1)
    for axes, cost in zip(panels, ("bytes", "rounds", "passes"), strict=True):
        draw_scores(axes, cost, family, [each.label for each in family], whose)
    return style.with_legend(figure, panels[0])


def draw_scores(
    axes: Any, cost: str, family: Sequence[Configuration], labels: Sequence[str], whose: str = ""
) -> None:
    """The median over the seeds, with their whole range as a band."""
    runs = [run for each in family for run in each.runs]
    for k, (each, label) in enumerate(zip(family, labels, strict=True)):
        costs, scores = _on_one_grid(each.runs, COSTS[cost][0], whose)
        low, middle, high = np.quantile(scores, (0, 0.5, 1), axis=0)
        look = style.line(k, label)
        axes.plot(costs, middle, markevery=[-1] if len(costs) else None, **look)
        axes.fill_between(costs, low, high, color=look["color"], alpha=0.15, linewidth=0)
    if (central := central_score(runs)) is not None:
        axes.axhline(central, color="grey", linewidth=0.6, label="central model", zorder=0)
    if axes.dataLim.x1 > 0:
        axes.set(xscale="log")
        style.number_logarithmically(axes.xaxis, *axes.get_xlim(), unit="s" * (cost == "seconds"))
    best = np.concatenate([scores_of(run, whose) for run in runs])
    if is_accuracy := runs[0].result.measure == "accuracy":
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=None))
    elif 0 < (least := np.nanmin(best, initial=np.inf)) < axes.get_ylim()[1] / 3:
        axes.set(ylim=(0.9 * least, 3 * least))  # the start would flatten all the rest
    axes.set(xlabel=COSTS[cost][1], ylabel="test accuracy" if is_accuracy else "test RMSE")
    axes.grid(alpha=0.25)


def classes_on_agents(run: StoredRun) -> Figure | None:
    if not run.instance.class_counts:
        return None
    counts, labels = np.array(run.instance.class_counts).T, (run.result.model or {}).get("classes")
    figure, (axes,) = style.stacked(1, min(1.2 + 0.14 * len(counts), 4.0))
    image = axes.imshow(counts, cmap="Greys", aspect="auto", vmin=0, interpolation="nearest")
    figure.colorbar(image, ax=axes, label="rows", ticks=MaxNLocator(4, integer=True))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if labels and len(labels) == len(counts) <= _MOST_NAMED:
        axes.set_yticks(range(len(labels)), [style.literal(str(label)[:18]) for label in labels])
    axes.set(xlabel="agent", ylabel="class")
    return figure


def _on_one_grid(runs: Sequence[StoredRun], field: str, whose: str) -> tuple[Array, Array]:
    """Costs, and each run's score at its last sample within each."""
    spent = [np.array([getattr(each, field) for each in run.all_spent]) for run in runs]
    paid = np.concatenate(spent)
    paid = np.unique(paid[paid > 0])
    grid = np.geomspace(paid[0], paid[-1], _POINTS) if len(paid) > _POINTS else paid
    lasts = (np.maximum(costs.searchsorted(grid, "right") - 1, 0) for costs in spent)
    scores = np.array([scores_of(run, whose)[at] for run, at in zip(runs, lasts, strict=True)])
    return grid, np.where(np.abs(scores) < 1e100, scores, np.nan)
