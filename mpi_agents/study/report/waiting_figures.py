"""Figures of who waited for whom. Each gives None if no run has what it shows."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from mpi_agents.core.arrays import Array
from mpi_agents.study.report import style
from mpi_agents.study.report.runs import StoredRun

_STATES = {"computing": style.GREYS[0], "stalled": style.STALL, "waiting": style.GREYS[1]}
_COLORS = _STATES | {"observing": style.GREYS[2]}  # which is whatever time is left
_SLICES, _LAYERS = 120, 8  # of a timeline's length, and of an agent's row in it
_FRESH = 1e-5  # seconds; a younger message is drawn at this age


def timeline(runs: Sequence[StoredRun]) -> Figure | None:
    if not (runs := [run for run in runs if run.record.timeline and run.result.seconds > 0]):
        return None
    figure, panels = style.stacked(len(runs), 1.6, 1)
    colors = ListedColormap([*_COLORS.values(), "white"])
    for axes, run in zip(panels, runs, strict=True):
        agents, end = run.summary.agents, float(run.record.timeline["seconds"].max())
        rows = [_layers(run.record.timeline, rank, end) for rank in range(agents)]
        corners = 0, end, -0.5, agents - 0.5
        look = {"cmap": colors, "vmin": 0, "vmax": len(_COLORS), "interpolation": "nearest"}
        axes.imshow(np.vstack(rows), extent=corners, origin="lower", aspect="auto", **look)
        axes.set(title=style.literal(run.label, 50), ylabel="agent")
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    panels[-1].set(xlabel="seconds")
    patches = [Patch(color=color, label=name) for name, color in _COLORS.items()]
    figure.legend(
        handles=patches,
        loc="outside lower left",
        ncols=len(patches),
        handlelength=0.8,
        columnspacing=1,
    )
    return figure


def _layers(timeline: dict[str, Array], rank: int, end: float) -> Array:
    """An agent's row: in each slice of time, the states are stacked by their shares of it."""
    borders, seconds = np.linspace(0, end, _SLICES + 1), timeline["seconds"][:, rank]
    spent = [np.diff(np.interp(borders, seconds, timeline[name][:, rank])) for name in _STATES]
    tops = np.cumsum(np.nan_to_num(spent), axis=0) / borders[1]
    heights = (np.arange(_LAYERS) + 0.5) / _LAYERS
    layers = (heights[:, None, None] > tops).sum(axis=1)
    return np.vstack([layers, np.full(_SLICES, len(_COLORS))])


def agent_steps(runs: Sequence[StoredRun]) -> Figure | None:
    if not (runs := [run for run in runs if run.result.agent_steps]):
        return None
    figure, (axes,) = style.stacked(1, 1.9, len(runs))
    for k, run in enumerate(runs):
        axes.plot(run.result.agent_steps, **style.line(k, run.label))
    axes.set(xlabel="agent", ylabel="steps", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return style.with_legend(figure, axes)


def ages(runs: Sequence[StoredRun]) -> Figure | None:
    samples = [np.ravel(run.record.timeline.get("ages", [])) for run in runs]
    samples = [np.sort(sample[np.isfinite(sample)]).clip(_FRESH) for sample in samples]
    if not any(map(len, samples)):
        return None
    figure, (axes,) = style.stacked(1, 1.9, len(runs))
    for k, (run, sample) in enumerate(zip(runs, samples, strict=True)):
        if len(sample):
            shares = np.arange(1, len(sample) + 1) / len(sample)
            axes.plot(sample, shares, markevery=0.2, **style.line(k, run.label))
    axes.set(xscale="log", xlabel="age when used", ylabel="share of messages", ylim=(0, 1.03))
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.xaxis.set_minor_formatter("")
    axes.grid(alpha=0.25)
    return style.with_legend(figure, axes)
