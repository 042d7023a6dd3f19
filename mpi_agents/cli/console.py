"""Output for a person: what is being solved, progress, and the table of results."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from heapq import nlargest
from pathlib import Path
from typing import Any

from mpi_agents.core.result import Result, best_of
from mpi_agents.runtime.options import name_of
from mpi_agents.runtime.progress import Progress
from mpi_agents.study.run_table import lines_of, table_of, tuned_setting

_LAUNCHERS = ("mpirun", "mpiexec", "hydra", "prte", "orte", "srun", "slurmstepd")
_MOST_ENTRIES = 100  # above this, only the largest are shown
_LARGEST = 10


class Console(Progress):
    def __init__(self, is_terminal: bool) -> None:
        super().__init__(sys.stdout, is_terminal)

    def job_started(self, title: str, agents: int, dimension: int) -> None:
        self.make_room()
        print(f"{title}: {agents} agent{'s' * (agents > 1)}, dimension {dimension}", flush=True)
        if dimension > _MOST_ENTRIES:
            print("setting up: measuring the data", flush=True)

    def run_ended(self, result: Result) -> None:
        self.make_room()


def print_results(results: Sequence[Result], out: str | None) -> None:
    has_seeds = len({result.seed for result in results}) > 1
    print("", *lines_of(*table_of(results)), sep="\n")
    notes = [f"{_named(r)}: {r.reason}." for r in results if r.reason]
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
        for r in [r for r in results if r.free][:1]
        if r.agent_steps
    ]
    notes += [_tuning_note(result) for result in results if result.tuning]
    notes += [
        f"{r.label}: {'the coupling is broken' if r.rows else 'x is infeasible'} by "
        f"{r.violation:.0e}, so its objective may be too low."
        for r in results
        if r.is_infeasible and not has_seeds
    ]
    notes += [
        f"{r.label}: its states left the agents' sets, and are scored as they are."
        for r in results
        if r.projected
    ]
    best = best_of(results)
    for sharing in {result.shared_curvature for result in results} - {"scalar"}:
        what = "sizes in each row" if best.rows else f"curvature ({sharing})"
        notes.append(f"Set-up summed the agents' {what}; see --share-curvature.")
    if len(best.x) > _MOST_ENTRIES and best.means:
        chosen = "; ".join(f"{key.replace('_', ' ')}: {way}" for key, way in best.means.items())
        notes.append(f"{best.label} used {chosen}.")
    if notes:
        print("", *dict.fromkeys(notes), sep="\n")
    caution = "" if best.ok else ", which is not the answer"
    which = (f", {name_of(best.swept)}" if best.swept else "") + (
        f", seed {best.seed}" if has_seeds else ""
    )
    print(
        f"\n{'decisions' if best.rows else 'x'} from {best.label}{which} ({best.status}{caution}):"
    )
    index = [result for result in results if result.swept == best.swept].index(best)
    path = Path(
        out or "", name_of(best.swept), "runs", f"{index:02d}-*", "" if best.rows else "x.csv"
    )
    where = f"{path} holds" if out else "--json and --out give"
    if best.rows:
        print_decisions(vars(best), where)
    else:
        print_vector(best.x.tolist(), best.names, f"{where} all of x")
    sys.stdout.flush()


def print_vector(x: Sequence[float], names: Sequence[str] | None, whole: str) -> None:
    """A long x is summed up; `whole` says where all of it is."""
    shown = list(range(len(x)))
    nonzero = sum(value != 0 for value in x)
    if len(x) > _MOST_ENTRIES:
        shown = nlargest(min(_LARGEST, nonzero), shown, key=lambda k: abs(x[k]))
        print(
            f"  {nonzero:,} of {len(x):,} entries are not zero; {whole}."
            + (" The largest:" if shown else "")
        )
    elif names is None:
        for first in range(0, len(x), 5):
            print("".join(f"{value + 0.0:15.7g}" for value in x[first : first + 5]))
        return
    labels = ["".join(filter(str.isprintable, names[k])) if names else f"x[{k}]" for k in shown]
    for k, label in zip(shown, labels, strict=True):
        print(f"  {label.ljust(max(map(len, labels)))} {x[k] + 0.0:14.7g}")


def _named(result: Result) -> str:
    at = f", {name_of(result.swept)}" if result.swept else ""
    return f"{result.label} on {result.graph}, {result.codec}{at}"


def _tuning_note(result: Result) -> str:
    assert result.tuning is not None
    trials = result.tuning["trials"]
    seeds = ", ".join(map(str, result.tuning["seeds"]))
    return (
        f"{_named(result)} is tuned to {tuned_setting(result.tuning)}, by {len(trials)} trials on "
        f"seed {seeds}. Their {sum(trial['steps'] for trial in trials):,} steps are not counted."
    )


def writes_to_terminal() -> bool:
    """A rank's own stdout is a pipe or a fake terminal either way, so ask about the launcher's."""
    pid = os.getppid()
    launcher = None
    try:
        while Path(f"/proc/{pid}/comm").read_text().startswith(_LAUNCHERS):
            launcher = pid
            pid = int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])
        if launcher is not None:
            return os.readlink(f"/proc/{launcher}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        pass
    return launcher is None and sys.stdout.isatty()


_MOST_LINES = 500  # of one table
_MOST_IN_A_LINE = 8  # entries of a decision that have no names


def print_decisions(answer: Mapping[str, Any], whole: str) -> None:
    """`answer` has the fields of a result, and `whole` says where all the numbers are."""
    buses = answer["bus_prices"]
    print(f"  cost {answer['objective']:.10g}" + (" an hour" if buses else ""))
    print(f"  no row is broken by more than {answer['violation']:.1e}" + (" MW" if buses else ""))
    header = ["agent", "generator", "MW"] if buses else ["agent", "decision", ""]
    _print_table(header, [*_decisions(answer)], 2, whole)

    rows = [row for row in _rows_with_a_price(answer) if not (buses and row[2] == "==")]
    title = ["congested line", "MW"] if buses else ["row with a price", "use"]
    _print_table([*title, "", "limit", "price"], rows, 1, whole)
    if not rows:
        print("\n  no line is congested" if buses else "\n  every price is 0")
    quotes = [[bus, _number(price)] for bus, price in (buses or {}).items()]
    _print_table(["bus", "price a MWh"], quotes, 1, whole)


def _decisions(answer: Mapping[str, Any]) -> Iterator[list[str]]:
    for rank, z in enumerate(answer["decisions"] or ()):
        if names := answer["decision_names"] and answer["decision_names"][rank]:
            yield from ([str(rank), name, _number(v)] for name, v in zip(names, z, strict=True))
        elif len(z) > _MOST_IN_A_LINE:
            span = f"from {_number(min(z))} to {_number(max(z))}"
            yield [str(rank), f"{len(z):,} entries {span}, with the sum {_number(sum(z))}", ""]
        elif len(z):
            yield [str(rank), "  ".join(map(_number, z)), ""]


def _rows_with_a_price(answer: Mapping[str, Any]) -> Iterator[list[str]]:
    names = answer["names"]
    rows = answer["rows"]
    for k, price in enumerate(answer["x"]):
        if price:
            use = _number(rows["use"][k])
            limit = _number(rows["limit"][k])
            yield [names[k] if names else str(k), use, rows["sense"][k], limit, _number(price)]


def _number(value: float) -> str:
    return f"{value + 0.0:.7g}"


def _print_table(header: Sequence[str], rows: Sequence[list[str]], words: int, whole: str) -> None:
    shown = [["".join(filter(str.isprintable, cell)) for cell in row] for row in rows[:_MOST_LINES]]
    if shown:
        print("", *(f"  {line}" for line in lines_of(header, shown, words)), sep="\n")
    if len(rows) > len(shown):
        print(f"  and {len(rows) - len(shown):,} more; {whole} all")
