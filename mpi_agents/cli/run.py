"""Solve a problem: the default command."""

import json
import re
import signal
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from typing import Any

from mpi_agents.cli.console import Console, print_results, writes_to_terminal
from mpi_agents.cli.parser import COST_OPTIONS, Parser, whole_number
from mpi_agents.core.errors import Failure, InputError
from mpi_agents.core.parameters import SWITCH_WORDS
from mpi_agents.core.result import Result
from mpi_agents.framework.declaring import parameters_of, tuned_parameters, written
from mpi_agents.graphs import topologies
from mpi_agents.job.launch import launch
from mpi_agents.job.outcome import Outcome
from mpi_agents.methods import METHODS
from mpi_agents.network import codecs
from mpi_agents.network.group import Group, shared
from mpi_agents.network.world import is_first_on_host, is_inside_a_job, start_mpi
from mpi_agents.process import no_silent_exit
from mpi_agents.runtime.options import NUMBERS, SWEEPABLE, SWITCHES, Options, flag, initial_timeout
from mpi_agents.runtime.progress import Observer
from mpi_agents.runtime.signals import STOP_SIGNALS, stop_on_signals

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

_OPTIONS = {
    "what to run (comma lists run every combination)": {
        "agents": ("N", "start so many ranks on this machine, without mpirun"),
        "method": (
            "NAMES",
            "NAME or NAME:KEY=VALUES:..., as listed below, or a .py file with your own "
            "(default sliding; examples 1 and 2 add euler where it can run)",
        ),
        "graph": ("NAMES", f"{', '.join(topologies.NAMES)}, or an edge-list file"),
        "codec": ("NAMES", f"{', '.join(codecs.codec_names())} (default float64); N may be 1%%"),
        "seed": ("SEEDS", "such as 3, 0-9 or 1,5; seeds the problem, graphs, codecs and network"),
        "dim": ("M", "the dimension of an example"),
        "condition": ("K", "the condition number of example3 (default 100)"),
    },
    "the network (these take comma lists too)": {
        "link_failure": ("P", "each edge is down, both ways, with chance P at each step"),
        "packet_loss": ("P", "each message is lost with chance P; its sender is not told"),
        "loss_burst": ("STEPS", "losses come in bursts of this mean length"),
        "activation": ("P", "each agent is awake at a step with chance P"),
        "delay": ("D", "each message arrives 0 to D steps late"),
        "schedule": ("WHICH", "all edges at each step, or matchings in turn"),
        "directed": ("", "read an edge list as arrows"),
        "ignore_assumptions": ("", "run a method even on a problem or network that it refuses"),
    },
    "agents that do not wait, and slow ones": {
        "free": ("", "each agent steps at its own speed; --free=off,on runs both"),
        "pace": ("SECONDS", "each step takes at least so long, by sleeping"),
        "slow": ("AGENT:FACTOR,...", "these agents' steps take so many times the pace"),
        "stalls": ("P:FACTOR", "with chance P, a step takes so many times as long"),
        "replay": ("DIR", "run a free run's folder again, in its recorded order"),
    },
    "when to stop": {
        "tol": ("T", "converged means within 100 T |x*| of x*"),
        "max_steps": ("N", "give up after N steps"),
        "steps": ("N", "exactly N steps, with no stopping test (euler and subgradient: 4000)"),
    },
    "tuning (automatic when absent)": {
        "step_size": ("A", "a constant step"),
        "tune": ("", "search each method's parameters on other seeds; --tune=off,on runs both"),
        "penalty": ("K", "the penalty on disagreement, for sliding and euler"),
        "share_curvature": ("WHEN", "sum the agents' Hessians at set-up: auto, never or always"),
        "exact_setup": ("", "do not blur set-up's sums, so that agents can read others' data"),
    },
    "run folder and cluster jobs": {
        "out": ("DIR", "write the summary, history, ledger and checkpoints here"),
        "checkpoint_every": ("N", "save every N steps; SIGTERM, SIGINT and SIGUSR1 also save"),
        "resume": ("DIR", "go on from a run folder; needs no other argument"),
        "time_limit": ("SECONDS", "save and end as interrupted after this long"),
        "timeout": ("SECONDS", "end the job if a rank is silent this long; 0 waits for ever"),
    },
    "predicted time on a network": COST_OPTIONS
    | {"ping_pong": ("", "measure those three on the edges")},
}


def methods_help() -> str:
    """Each method's parameters, with their defaults."""
    from mpi_agents.methods.algorithm import Algorithm

    common = parameters_of(Algorithm)
    lines = ["methods, with their parameters and defaults; --tune searches those with a *:"]
    for name, kind in {"(all)": Algorithm, **METHODS}.items():
        declared = parameters_of(kind) if issubclass(kind, Algorithm) else {}
        lines.append(f"  {name}")
        for key in (key for key in declared if kind is Algorithm or key not in common):
            setting = f"{key}={written(declared[key].default)}" + (
                "*" if key in tuned_parameters(kind) else ""
            )
            lines.append(f"      {setting:19}{declared[key].metadata.get('about', '')}".rstrip())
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
    for title, options in _OPTIONS.items():
        section = parser.add_argument_group(title)
        for name, (metavar, text) in options.items():
            if name in SWITCHES:
                section.add_argument(flag(name), action="store_true", default=None, help=text)
                continue
            default = Options._field_defaults[name]
            shown = "" if isinstance(default, tuple) or default is None else f" (default {default})"
            section.add_argument(flag(name), metavar=metavar, type=_type(name), help=text + shown)
    return parser


def _type(name: str) -> Callable[[str], Any]:
    """A list stays text, for `checked` to read."""
    if name not in NUMBERS or name == "seed":
        return str
    kind = whole_number if NUMBERS[name].kind is int else float

    @wraps(kind, updated=())
    def number(text: str) -> Any:
        return text if "," in text and name in SWEEPABLE else kind(text)

    return number


def _read(arguments: list[str]) -> dict[str, Any]:
    """A switch takes its list only after =, or `--tune example3` would lose its problem."""
    matches = {word: re.fullmatch(r"--(free|tune)=(.*)", word) for word in arguments}
    given = vars(build_parser().read([word for word in arguments if not matches[word]]))
    for name, words in (match.groups() for match in matches.values() if match):
        given[name] = SWITCH_WORDS.get(words.lower(), words)
    return given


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
    with stop_on_signals(group.watch, restore=False), no_silent_exit():
        try:
            with redirect_stdout(sys.stderr if as_json else sys.stdout):
                launch(group, problem, given, console, outcome)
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
