"""Figures of error and test score against cost: medians over the seeds, with a band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from mpi_agents.core.arrays import Array
from mpi_agents.core.parameters import written
from mpi_agents.study.report import style
from mpi_agents.study.report.comparison import (
    GAP,
    HEADLINE,
    Configuration,
    Curve,
    accuracy_text,
    is_number,
)
from mpi_agents.study.report.learning import central_score, scores_of
from mpi_agents.study.report.runs import StoredRun

_LOWEST = 1e-16
_BLOWN_UP = 1e100  # errors beyond these would overflow a logarithmic axis
_HIGHEST = 1e6  # error that the axes show, unless all are above it
_MOST_POINTS = 2000
_QUARTILES = (0.25, 0.5, 0.75)
_MOST_TICKS = 6
COSTS = {  # each with its field of `Cost`, and its name on an axis
    "rounds": ("total_rounds", "rounds, with set-up"),
    "bytes": ("total_bytes", "bytes, with set-up"),
    "passes": ("data_passes", "passes over an agent's data"),
    "seconds": ("seconds", "wall time"),
    "steps": ("steps", "steps"),
    "messages": ("messages", "messages"),
}


def error_against_cost(family: Sequence[Configuration], labels: Sequence[str]) -> Figure:
    has_work = any("data_passes" in each.runs[0].record.history for each in family)
    return error_against(list(COSTS)[: 2 + has_work], family, labels)


def error_against(
    costs: Sequence[str], family: Sequence[Configuration], labels: Sequence[str]
) -> Figure:
    figure, panels = style.stacked(len(costs), 1.75 if len(costs) > 1 else 2.2, len(family))
    for axes, cost in zip(panels, costs, strict=True):
        draw_errors(axes, cost, family, labels)
        if axes.dataLim.x1 > 0:  # the rivals' costs lie decades apart
            axes.set_xscale("log", nonpositive="mask")
            unit = "s" if cost == "seconds" else ""
            style.number_logarithmically(axes.xaxis, *axes.get_xlim(), unit=unit)
    return style.with_legend(figure, panels[0])


def draw_errors(
    axes: Any, cost: str, family: Sequence[Configuration], labels: Sequence[str]
) -> None:
    """The error at each sample, whether it falls, rises or rests."""
    for k, (each, label) in enumerate(zip(family, labels, strict=True)):
        costs, (low, middle, high) = _error_quartiles(cost, each)
        look = style.line(k, label)
        marks = np.linspace(0, len(costs) - 1, 6 + k % 3).astype(int)[1:].tolist()
        axes.plot(costs, middle, markevery=marks if len(costs) else None, **look)
        axes.fill_between(costs, low, high, color=look["color"], alpha=0.09, linewidth=0)
    axes.set(yscale="log", xlabel=COSTS[cost][1], ylabel="error")
    if axes.dataLim.y1 > _HIGHEST > axes.dataLim.y0:  # a blow-up would flatten the other curves
        axes.set(ylim=(axes.dataLim.y0 / 2, _HIGHEST))
    axes.grid(alpha=0.25)


def _error_quartiles(cost: str, configuration: Configuration) -> tuple[Array, Array]:
    """Costs, and three rows of errors over the seeds. A run that has ended keeps its last."""
    runs = [run for run in configuration.runs if run.answer.x is not None]
    curves = [
        (np.array([getattr(spent, COSTS[cost][0]) for spent in run.all_spent]), run.errors)
        for run in runs
    ]
    if len(curves) == 1:
        costs = curves[0][0]
        errors = curves[0][1][None]
    elif curves:
        costs = np.unique(np.concatenate([own for own, _ in curves]))
        costs = np.append(costs[: -1 : len(costs) // _MOST_POINTS + 1], costs[-1])
        latest = (np.maximum(own.searchsorted(costs, "right") - 1, 0) for own, _ in curves)
        errors = np.array([own[at] for (_, own), at in zip(curves, latest, strict=True)])
    else:
        return np.empty(0), np.empty((3, 0))
    return costs, np.quantile(errors.clip(_LOWEST, _BLOWN_UP), _QUARTILES, axis=0)


def cost_against(axis: str, curves: Sequence[Curve]) -> Figure:
    """Time is drawn where the axis is one of waiting, which need change no count."""
    costs = ["rounds", "bytes"] + (["seconds"] if axis in ("free", "pace") else [])
    figure, panels = style.stacked(len(costs), 1.75, len(curves))
    for axes, cost in zip(panels, costs, strict=True):
        draw_costs(axes, axis, cost, curves, HEADLINE)
    for axes in panels[1:]:
        axes.set(title="")
    return style.with_legend(figure, panels[0])


def draw_costs(axes: Any, axis: str, cost: str, curves: Sequence[Curve], accuracy: float) -> None:
    """A point is missing where fewer than half the seeds got there."""
    values = [*dict.fromkeys(x for curve in curves for x in curve.xs)]
    are_numbers = all(map(is_number, values))
    for k, curve in enumerate(curves):
        xs = curve.xs if are_numbers else [*map(values.index, curve.xs)]
        low, middle, high = _quartiles(cost, [(each, accuracy) for each in curve.points])
        look = style.line(k, curve.label + (" (none reached)" if np.isnan(middle).all() else ""))
        if len({each.factors.graph for each in curve.points}) > 1:  # no line leads between graphs
            axes.plot(xs, middle, **look | {"linestyle": ""})
            axes.vlines(xs, low, high, color=look["color"], alpha=0.4, linewidth=0.8)
        else:
            axes.plot(xs, middle, **look)
            axes.fill_between(xs, low, high, color=look["color"], alpha=0.09, linewidth=0)
    if axes.dataLim.y1 > 0:
        axes.set(yscale="log")
        style.number_logarithmically(
            axes.yaxis, *axes.get_ylim(), unit=("s" if cost == "seconds" else "")
        )
    _number_axis(axes, axis, values, are_numbers)
    title = f"to an error of {accuracy_text(accuracy)}"
    name = axis.replace("_", " ")
    axes.set(title=title, xlabel=style.literal(name), ylabel=COSTS[cost][1])
    axes.grid(alpha=0.25)


def _number_axis(axes: Any, axis: str, values: list[Any], are_numbers: bool) -> None:
    if not are_numbers:
        axes.set_xticks(range(len(values)), [style.literal(written(x)) for x in values])
        axes.set(xlim=(-0.3, len(values) - 0.7))
        return
    axes.update_datalim([(x, 0) for x in values], updatey=False)  # even if no run got there
    if 0 < 3 * min(values) < max(values):
        axes.set(xscale="log")
        axes.xaxis.set_minor_formatter(NullFormatter())
        if axis == GAP or len(values) > _MOST_TICKS:
            style.number_logarithmically(axes.xaxis, *axes.get_xlim())
            axes.xaxis.set_major_formatter("{x:g}")
    if axis != GAP and len(values) <= _MOST_TICKS:
        axes.set_xticks(values, [f"{x:.0f}" if x >= 1e3 else f"{x:.4g}" for x in values])


def _quartiles(cost: str, points: Sequence[tuple[Configuration, float]]) -> Array:
    """Three rows, with a column for each configuration and accuracy. NaN is not drawn."""
    spent = [[each.quantile(level, share) for each, level in points] for share in _QUARTILES]
    costs = np.array([[getattr(one, COSTS[cost][0]) for one in row] for row in spent])
    return np.where((costs < np.inf) & (costs > 0), costs, np.nan)


_POINTS = 120
_MOST_NAMED = 20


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
        style.number_logarithmically(
            axes.xaxis, *axes.get_xlim(), unit=("s" if cost == "seconds" else "")
        )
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
    counts = np.array(run.instance.class_counts).T
    labels = (run.result.model or {}).get("classes")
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
