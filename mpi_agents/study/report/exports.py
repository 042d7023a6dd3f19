"""A report's tables as files: costs.csv, summary.csv and summary.tex."""

import re
from collections.abc import Sequence

import numpy as np

from mpi_agents.files.runs.run_folder import csv_lines
from mpi_agents.study.report.comparison import (
    ACCURACIES,
    HEADLINE,
    Comparison,
    Configuration,
    Factors,
)
from mpi_agents.study.report.runs import Spent
from mpi_agents.study.report.units import accuracy_text

_MEASURES = {
    "rounds": "total_rounds",
    "bytes": "total_bytes",
    "gradients": "gradients",
    "passes": "data_passes",
    "steps": "steps",
}
_QUANTILES = {"": 0.5, "_q1": 0.25, "_q3": 0.75}
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}


def costs_file(comparison: Comparison) -> bytes:
    """A row for each run and accuracy."""
    rows = [
        [run.label, accuracy, *cells[:-1], run.result.seed, cells[-1]]
        for each in comparison.configurations
        for run in each.runs
        for accuracy in ACCURACIES
        for cells in [[*map(_cell, run.cost_to(accuracy))]]
    ]
    return b"".join(csv_lines(["run", "accuracy", *Spent._fields[:-1], "seed", "steps"], rows))


def summary_files(comparisons: Sequence[Comparison]) -> dict[str, bytes]:
    """A row for each configuration, over its seeds."""
    rows = [_summary_row(c, each) for c in comparisons for each in c.configurations]
    return {
        "summary.csv": b"".join(csv_lines(list(rows[0]), [list(row.values()) for row in rows])),
        "summary.tex": "\n".join(map(_latex_table, comparisons)).encode(errors="replace"),
    }


def _cell(value: float) -> object:
    if not np.isfinite(value):
        return "not reached" if value == np.inf else ""
    return int(value) if float(value).is_integer() else value


def _summary_row(comparison: Comparison, each: Configuration) -> dict[str, object]:
    results = [run.result for run in each.runs]
    row: dict[str, object] = {
        "problem": comparison.title,
        "agents": comparison.agents,
        "run": each.label,
    }
    row |= dict(zip(Factors._fields, each.factors, strict=True))
    row |= {"seeds": len(results), "converged": sum(r.status == "converged" for r in results)}
    for name in ("setup_rounds", "setup_bytes"):
        row[name] = _cell(
            float(np.median(np.array([getattr(r.traffic, name) for r in results], float)))
        )
    for accuracy in ACCURACIES:
        at = accuracy_text(accuracy)
        row[f"reached_{at}"] = each.reached(accuracy)
        for name, measure in _MEASURES.items():
            for suffix, share in _QUANTILES.items():
                row[f"{name}_{at}{suffix}"] = _cell(
                    getattr(each.quantile(accuracy, share), measure)
                )
    return row | {"spectral_gap": each.spectral_gap}


def _latex(text: str) -> str:
    def escaped(match: re.Match[str]) -> str:
        return _LATEX.get(match[0], "\\" + match[0])

    return re.sub(r"[\\~^<>|\[*#$%&_{}]", escaped, "".join(filter(str.isprintable, text)))


def _latex_table(comparison: Comparison) -> str:
    at = accuracy_text(HEADLINE)
    caption = f"{comparison.heading}. Median cost to an error of {at}, with set-up."
    lines = [r"\begin{tabular}{lrrrr}", rf"\multicolumn{{5}}{{l}}{{{_latex(caption)}}} \\ \hline"]
    lines.append(r"run & reached & rounds & kB & passes \\ \hline")
    for each in comparison.configurations:
        cost = each.median(HEADLINE)
        figures = cost.total_rounds, cost.total_bytes / 1000, cost.data_passes
        cells = [
            f"{value:,.0f}".replace(",", r"\,") if np.isfinite(value) else "--" for value in figures
        ]
        reached = f"{each.reached(HEADLINE)}/{len(each.runs)}"
        lines.append(" & ".join([_latex(each.label), reached, *cells]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
