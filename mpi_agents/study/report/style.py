"""Figures that can be read at one column's width, and in grey."""

from textwrap import fill
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

COLUMN = 3.4  # inches
STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8,
    "font.size": 8,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
}
MOST_CURVES = 6
# Safe for the colour-blind, and each dark enough to show over a band in grey.
_COLORS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#882255", "#806000")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dvx"
GREYS = ("#333333", "#999999", "#dddddd")
STALL = _COLORS[1]


def line(k: int, label: str) -> dict[str, Any]:
    """Each curve has its own dashes and marker as well as its own colour."""
    turn, k = divmod(k, MOST_CURVES)  # further curves pair them anew
    marker = {
        "marker": _MARKERS[(k + turn) % MOST_CURVES],
        "markersize": 4,
        "markerfacecolor": "white",
    }
    return {
        "color": _COLORS[k],
        "linestyle": _DASHES[(k + turn) % MOST_CURVES],
        "linewidth": 1.1,
        "label": literal(label),
    } | marker


def number_logarithmically(axis: Any, low: float, high: float, *, unit: str = "") -> None:
    """At least two numbers on an axis however short, and none that collide on a long one."""
    span = high / low
    steps = range(1, 10) if span < 4 else (1, 2, 5) if span < 60 else (1, 3) if span < 1e3 else (1,)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(EngFormatter(unit, sep=(" " if unit else "")))
    axis.set_minor_formatter(NullFormatter())


def stacked(panels: int, height: float, legend_lines: int = 0) -> tuple[Figure, list[Any]]:
    figure = Figure((COLUMN, panels * height + 0.17 * legend_lines), layout="constrained")
    return figure, list(figure.subplots(panels, squeeze=False)[:, 0])


def with_legend(figure: Figure, axes: Any, columns: int = 1) -> Figure:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower left", ncols=columns, handlelength=3.2 / columns
    )
    return figure


def literal(name: str, width: int = 50) -> str:
    """Matplotlib reads $...$ as mathematics, and hides a label that begins with _."""
    return (" " if name.startswith("_") else "") + fill(name, width).replace("$", r"\$")
