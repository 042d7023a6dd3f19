"""Solve a problem: the default command."""

import json
import re
import signal
import sys
import time
from contextlib import redirect_stdout
from typing import Any

from mpi_agents.cli.console import Console, print_results, writes_to_terminal
from mpi_agents.cli.parser import Parser, add_option
from mpi_agents.core.errors import Failure, InputError
from mpi_agents.core.parameters import parameters_of, tuned_parameters, written
from mpi_agents.core.result import Result
from mpi_agents.job.launch import Outcome, launch
from mpi_agents.methods import METHODS
from mpi_agents.methods.algorithm import Algorithm
from mpi_agents.network.group import Group, shared
from mpi_agents.network.world import is_first_on_host, is_inside_a_job, start_mpi
from mpi_agents.process import STOP_SIGNALS, no_silent_exit, stop_on_signals
from mpi_agents.runtime.options import OPTIONS, SWEEPABLE, initial_timeout
from mpi_agents.runtime.runner import Audience, Observer

_USAGE = """mpirun -n N python -m mpi_agents [PROBLEM] [options]
       python -m mpi_agents [PROBLEM] --agents N [options]
       python -m mpi_agents {split,export,check,report,predict} ..."""
_DESCRIPTION = """\
N agents on a graph, one for each MPI rank, minimise the sum of their convex
functions over the intersection of their sets."""
_EPILOG = """\
commands that need no MPI, each with its own --help:
  split    deal a data file or a power grid to agents, as a problem folder
  export   write an example as a problem folder
  check    validate a problem folder, and solve it centrally
  report   draw run folders as an HTML page and figures
  predict  apply a run's model to new rows

exit codes:
  0 converged or completed    1 a rank crashed or fell silent, or a write failed
  2 bad input                 3 max_steps, no_consensus, diverged, stalled or interrupted

examples:
  mpirun -n 30 python -m mpi_agents
  mpirun -n 8 python -m mpi_agents --method sliding --codec float64,delta:2 --out run
  python -m mpi_agents --agents 4,8 --method sliding:relaxation=1,1.5 --packet-loss 0,0.2"""


def methods_help() -> str:
    """Each method's parameters, with their defaults."""
    common = parameters_of(Algorithm)
    lines = ["methods, with their parameters and defaults; --tune searches those with a *:"]
    for name, kind in {"(all)": Algorithm, **METHODS}.items():
        lines.append(f"  {name}")
        for key, declared in parameters_of(kind).items():
            if key in common and kind is not Algorithm:
                continue
            setting = (
                f"{key}={written(declared.default)}{'*' if key in tuned_parameters(kind) else ''}"
            )
            about = declared.metadata.get("about", "")
            if declared.metadata.get("published", ...) is not ...:
                about += f" ({written(declared.metadata['published'])} with step_size)"
            lines.append(f"      {setting:19}{about}".rstrip())
    return "\n".join(lines) + "\n\n"


def build_parser(methods: str = "") -> Parser:
    parser = Parser("", _DESCRIPTION, methods + _EPILOG, usage=_USAGE)
    parser.add_argument(
        "problem",
        nargs="?",
        metavar="PROBLEM",
        help="example1, example2 (the default), example3, cars, a problem folder, or a .py file "
        "whose local_problem(rank, size[, seed]) returns (objective, constraint[, coupling])",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object and no more")
    for title in dict.fromkeys(each.section for each in OPTIONS.values() if each.section):
        section = parser.add_argument_group(title)
        for name in (name for name, each in OPTIONS.items() if each.section == title):
            add_option(section, name)
    return parser


def _read(arguments: list[str]) -> dict[str, Any]:
    """A switch takes its list only after =, or `--tune example3` would lose its problem."""
    switches = "|".join(name for name in SWEEPABLE if not OPTIONS[name].metavar)
    matches = {word: re.fullmatch(f"--({switches})=(.*)", word) for word in arguments}
    given = vars(build_parser().read([word for word in arguments if not matches[word]]))
    return given | {match[1]: match[2] for match in matches.values() if match}


def main(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        if is_first_on_host():
            build_parser(methods_help()).print_help()
        return 0
    try:
        given = _read(arguments)
        if given["agents"] is not None and is_inside_a_job():
            raise InputError("--agents starts the ranks itself: leave out mpirun, or --agents")
    except InputError as error:
        start_mpi()
        raise shared(error) from None
    problem = given.pop("problem")
    as_json = given.pop("json")
    if given["agents"] is not None or _was_started_for_the_user(given["resume"] or given["replay"]):
        return _with_own_ranks(problem, given, as_json)
    return _as_a_rank(problem, given, as_json)


def _was_started_for_the_user(folder: str | None) -> bool:
    if not folder or is_inside_a_job():
        return False
    from mpi_agents.job.spawning.caller import stored_counts

    return stored_counts(folder) is not None


def _as_a_rank(problem: str | None, given: dict[str, Any], as_json: bool) -> int:
    group = Group(timeout=initial_timeout(given))
    console = Observer() if as_json or group.rank else Console(writes_to_terminal())
    outcome = Outcome()
    with stop_on_signals(group.watch.request_stop, restore=False), no_silent_exit():
        try:
            with redirect_stdout(sys.stderr if as_json else sys.stdout):
                launch(group, problem, given, Audience(console), outcome)
        except BaseException as error:
            is_shared = isinstance(error, Failure) and error.on_every_rank
            if outcome.results and not (is_shared and group.rank):
                # If several ranks fail, the first prints, and has ended the job before the next.
                time.sleep(min(0.5 * group.rank, 3.0))
                _show(outcome.results, None, as_json)
            raise
        if group.rank == 0:
            _show(outcome.results, given["out"] or given["resume"], as_json)
        group.barrier()  # a launcher may kill rank 0 as soon as another rank exits
        group.close()
    return 0 if all(result.ok for result in outcome.results) else 3


def _with_own_ranks(problem: str | None, given: dict[str, Any], as_json: bool) -> int:
    from mpi_agents.job.spawning.caller import simulated

    console = Observer() if as_json else Console(sys.stdout.isatty())
    outcome = Outcome()
    for number in STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    try:
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            simulated(problem, given, console, outcome, stops_in_order=True)
    except KeyboardInterrupt:
        if not any(result.status == "interrupted" for result in outcome.results):
            console.notice("interrupted; the runs that had ended are kept")
        return 3
    finally:
        console.make_room()
        if outcome.results:
            _show(outcome.results, given["out"] or given["resume"], as_json)
    return 0 if all(result.ok for result in outcome.results) else 3


def _show(results: list[Result], out: str | None, as_json: bool) -> None:
    if not as_json:
        print_results(results, out)
        return
    counts = [*dict.fromkeys(result.agents for result in results)]
    top = {"format": 1, "agents": counts if len(counts) > 1 else counts[0]}
    print(json.dumps(top | {"runs": [result.to_json() for result in results]}), flush=True)
    for result in (result for result in results if result.reason):
        Observer().notice(f"{result.label} ended as {result.status}: {result.reason}")
