"""Figures of what an accuracy costs: medians over the seeds, with the middle half as a band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from mpi_agents.core.arrays import Array
from mpi_agents.framework.declaring import written
from mpi_agents.study.report import style
from mpi_agents.study.report.comparison import HEADLINE, Configuration
from mpi_agents.study.report.curves import GAP, Curve, is_number
from mpi_agents.study.report.units import accuracy_text

_LEVELS = 10.0 ** -np.arange(0.5, 8.1, 0.25)
_QUARTILES = (0.25, 0.5, 0.75)
_MOST_TICKS = 6
COSTS = {  # each with its field of `Spent`, and its name on an axis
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
    return style.with_legend(figure, panels[0])


def draw_errors(
    axes: Any, cost: str, family: Sequence[Configuration], labels: Sequence[str]
) -> None:
    """A curve ends at the last accuracy that half the seeds reach."""
    for k, (each, label) in enumerate(zip(family, labels, strict=True)):
        low, middle, high = _quartiles(cost, [(each, level) for level in _LEVELS.tolist()])
        is_missing = each.median(float(_LEVELS[0])).rounds == np.inf
        look = style.line(k, label + " (none reached)" * is_missing)
        axes.plot(middle, _LEVELS, markevery=(k % 3, 6), **look)
        axes.fill_betweenx(_LEVELS, low, high, color=look["color"], alpha=0.09, linewidth=0)
    axes.set(yscale="log", ylim=(_LEVELS[-1] / 2, 1), xlabel=COSTS[cost][1], ylabel="error")
    if axes.dataLim.x1 > 0:
        axes.set(xscale="log")
        style.number_logarithmically(axes.xaxis, *axes.get_xlim(), unit="s" * (cost == "seconds"))
    axes.grid(alpha=0.25)


def cost_against(axis: str, curves: Sequence[Curve]) -> Figure:
    """Time is drawn where the axis is one of waiting, which need change no count."""
    costs = ["rounds", "bytes"] + ["seconds"] * (axis in ("free", "pace"))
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
        look = style.line(k, curve.label + " (none reached)" * bool(np.isnan(middle).all()))
        if len({each.factors.graph for each in curve.points}) > 1:  # no line leads between graphs
            axes.plot(xs, middle, **look | {"linestyle": ""})
            axes.vlines(xs, low, high, color=look["color"], alpha=0.4, linewidth=0.8)
        else:
            axes.plot(xs, middle, **look)
            axes.fill_between(xs, low, high, color=look["color"], alpha=0.09, linewidth=0)
    if axes.dataLim.y1 > 0:
        axes.set(yscale="log")
        style.number_logarithmically(axes.yaxis, *axes.get_ylim(), unit="s" * (cost == "seconds"))
    _number_axis(axes, axis, values, are_numbers)
    title, name = f"to an error of {accuracy_text(accuracy)}", axis.replace("_", " ")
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
