"""Output for a person: what is being solved, progress, and the table of results."""

import os
import sys
from collections.abc import Sequence
from heapq import nlargest
from pathlib import Path
from time import perf_counter

from mpi_agents.runtime.results.result import Result
from mpi_agents.runtime.running.observer import Observer

_LAUNCHERS = ("mpirun", "mpiexec", "hydra", "prte", "orte", "srun", "slurmstepd")
_BAR = 24
_MOST_ENTRIES = 100  # above this, only the largest are shown
_LARGEST = 10


class Console(Observer):
    """A bar on a terminal; in a batch log, lines at growing intervals."""

    def __init__(self) -> None:
        self.results: list[Result] = []
        self._terminal = _writes_to_terminal()
        self._label, self._began, self._next, self._fraction = "", 0.0, 0.0, 0.0

    def job_started(self, title: str, agents: int, dimension: int) -> None:
        print(f"{title}: {agents} agent{'s' * (agents > 1)}, dimension {dimension}", flush=True)
        if dimension > _MOST_ENTRIES:
            print("setting up: measuring the data", flush=True)

    def run_started(self, label: str) -> None:
        self._label, self._began, self._fraction = label, perf_counter(), 0.0
        self._next = 0.0 if self._terminal else 2.0

    def progress(self, step: int, fraction: float) -> None:
        elapsed = perf_counter() - self._began
        if elapsed < self._next:
            return
        self._fraction = max(self._fraction, fraction)
        text = f"{self._fraction:4.0%}, step {step}, {elapsed:.0f} s"
        if self._terminal:
            bar = ("#" * round(_BAR * self._fraction)).ljust(_BAR, ".")
            print(f"\r[{bar}] {text}  {self._label[:36]}\x1b[K", end="", flush=True)
            self._next = elapsed + 0.1
        else:
            print(f"  {self._label}: {text}", flush=True)
            self._next = elapsed + min(2 * elapsed, 600)

    def run_ended(self, result: Result) -> None:
        self.results.append(result)
        if self._terminal:
            print("\r\x1b[K", end="", flush=True)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int) -> None:
    """The first `left` columns are words, and the rest numbers."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [(str.ljust if k < left else str.rjust)(c, widths[k]) for k, c in enumerate(row)]
        print("  ".join(cells).rstrip())


def print_results(results: Sequence[Result], out: str | None) -> None:
    rows = [_row(result) for result in results]
    has_seeds = len({result.seed for result in results}) > 1
    hidden = {"seed": not has_seeds, "predicted": results[0].predicted_seconds is None}
    hidden["lost"] = not any(result.traffic.lost for result in results)
    header = [name for name in rows[0] if not hidden.get(name)]
    print()
    print_table(header, [[row[name] for name in header] for row in rows], left=4 + has_seeds)
    notes = [f"{r.label} on {r.graph}, {r.codec}: {r.reason}." for r in results if r.reason]
    notes += [f"{r.label} ran with: {', '.join(r.aids)}." for r in results if r.aids]
    notes += [
        f"{r.label}: from step {r.safeguard['step']:,}, the safeguard held σ still and solved "
        f"steps closely at {r.safeguard['agents']} agents."
        for r in results
        if r.safeguard
    ]
    notes += [
        f"{r.label} ran free; steps are the slowest agent's, and the fastest took "
        f"{max(r.agent_steps) / max(r.steps, 1):.1f} times as many."
        for r in results[:1]
        if r.free and r.agent_steps
    ]
    notes += [_tuning_note(result) for result in results if result.tuning]
    notes += [
        f"{r.label}: x is infeasible by {r.violation:.0e}, so its objective may be too low."
        for r in results
        if r.violation > 1e-6 * max(1, abs(r.x).max()) and not has_seeds
    ]
    best = min(results, key=lambda r: (r.status != "converged", not r.ok))
    for sharing in {result.shared_curvature for result in results} - {"scalar"}:
        notes.append(f"Set-up summed the agents' curvature ({sharing}); see --share-curvature.")
    if len(best.x) > _MOST_ENTRIES and best.means:
        chosen = "; ".join(f"{key.replace('_', ' ')}: {way}" for key, way in best.means.items())
        notes.append(f"{best.label} used {chosen}.")
    if notes:
        print("", *dict.fromkeys(notes), sep="\n")
    caution = "" if best.ok else ", which is not the answer"
    print(f"\nx from {best.label}{f', seed {best.seed}' * has_seeds} ({best.status}{caution}):")
    where = (
        f"{out}/runs/{results.index(best):02d}-*/x.csv holds" if out else "--json and --out give"
    )
    print_vector(best.x.tolist(), best.names, f"{where} all of x")
    sys.stdout.flush()


def print_vector(x: Sequence[float], names: Sequence[str] | None, whole: str) -> None:
    """A long x is summed up; `whole` says where all of it is."""
    shown, nonzero = list(range(len(x))), sum(value != 0 for value in x)
    if len(x) > _MOST_ENTRIES:
        shown = nlargest(min(_LARGEST, nonzero), shown, key=lambda k: abs(x[k]))
        print(
            f"  {nonzero:,} of {len(x):,} entries are not zero; {whole}."
            + " The largest:" * bool(shown)
        )
    elif names is None:
        for first in range(0, len(x), 5):
            print("".join(f"{value + 0.0:15.7g}" for value in x[first : first + 5]))
        return
    labels = ["".join(filter(str.isprintable, names[k])) if names else f"x[{k}]" for k in shown]
    for k, label in zip(shown, labels, strict=True):
        print(f"  {label.ljust(max(map(len, labels)))} {x[k] + 0.0:14.7g}")


def _tuning_note(result: Result) -> str:
    assert result.tuning is not None
    trials, seeds = result.tuning["trials"], ", ".join(map(str, result.tuning["seeds"]))
    return (
        f"{result.label} on {result.graph}, {result.codec}: the step is tuned to "
        f"{result.tuning['step_scale']:g} times the automatic one, by {len(trials)} trials on seed "
        f"{seeds}. Their {sum(trial['steps'] for trial in trials):,} steps are not counted."
    )


def _row(result: Result) -> dict[str, str]:
    return {
        "method": result.label,
        "graph": result.graph,
        "codec": result.codec,
        "seed": str(result.seed),
        "status": result.status,
        "steps": f"{result.steps:,}",
        "objective": f"{result.objective:.9g}",
        "disagreement": f"{result.disagreement:.1e}",
        "messages": f"{result.traffic.messages:,}",
        "lost": f"{result.traffic.lost:,}",
        "bytes": f"{result.traffic.bytes:,}",
        "time": f"{result.seconds:.2f} s",
        "predicted": f"{result.predicted_seconds or 0:.3g} s",
    }


def _writes_to_terminal() -> bool:
    """A rank's own stdout is a pipe or a fake terminal either way, so ask about the launcher's."""
    pid, launcher = os.getppid(), None
    try:
        while Path(f"/proc/{pid}/comm").read_text().startswith(_LAUNCHERS):
            launcher, pid = (
                pid,
                int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1]),
            )
        if launcher is not None:
            return os.readlink(f"/proc/{launcher}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        pass
    return launcher is None and sys.stdout.isatty()
