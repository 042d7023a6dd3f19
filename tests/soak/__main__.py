"""make soak-solver, and the other soaks of `SUITES`: `sliding`, untuned, on random problems."""

import argparse
import json
import shlex
import sys
import time
from collections import Counter, defaultdict

import numpy as np

from mpi_agents.cli.run import build_parser
from tests.soak import classes, coupled, families, judging, long, shared, switching
from tests.soak.judging import NO_ANSWER, UNDECIDED, UNSETTLED, UNTRUE
from tests.support.launching import ROOT, start

_SECONDS_A_CASE = 600
SUITES = {
    "solver": (families.case, judging.judged),
    "classes": (classes.case, judging.judged),
    "coupled": (coupled.case, coupled.judged),
    "shared": (shared.case, shared.judged),
    "long": (long.case, long.judged),
    "switching": (switching.case, judging.judged),
}


def runs(cases, module, options):
    """One launch for each number of agents."""
    for agents in sorted({chosen.agents for chosen in cases}):
        alike = [chosen.seed for chosen in cases if chosen.agents == agents]
        program = sys.executable, "-m", "tests.soak.ranks", module, json.dumps(options)
        job = start(agents, "--", *program, *alike, cwd=ROOT)
        job.finish(_SECONDS_A_CASE * len(alike))
        lines = job.stdout.splitlines()
        assert job.code == 0, f"seed {alike[min(len(lines), len(alike) - 1)]}: {job.stderr}"
        yield from map(json.loads, lines)


def options_in(flags):
    given = vars(build_parser().read(shlex.split(flags)))
    return {name: value for name, value in given.items() if value}


def command(suite, seed, count, flags):
    more = f" ARGS={shlex.quote(flags)}" if flags else ""
    return f"make soak-{suite} SEED={seed} COUNT={count}{more}"


def soak(seeds, flags="", suite="solver"):
    """Print each failure and then the counts, which are also returned."""
    counts, steps = defaultdict(Counter), defaultdict(list)
    case, judged = SUITES[suite]
    options = options_in(flags)
    given = {"agents": int(options.pop("agents"))} if "agents" in options else {}
    cases = {seed: case(seed)._replace(**given) for seed in seeds}
    for run in runs(cases.values(), case.__module__, options):
        chosen = cases[run["seed"]]
        verdict = judged(run, chosen)
        for family in (chosen.family.__name__, "all"):
            counts[family][verdict] += 1
            steps[family].append(run["steps"])
        if verdict not in ("converged", NO_ANSWER):
            problem = chosen.problem()
            print(
                f"{command(suite, chosen.seed, 1, flags)}  # {verdict}: {problem.about}; "
                f"m = {problem.dimension}, {chosen.graph} of {chosen.agents}",
                flush=True,
            )
    verdicts = "converged", "max_steps", "stalled", UNSETTLED, NO_ANSWER, UNDECIDED, *UNTRUE
    print(f"\n{'':18}" + "".join(f"{title:>12}" for title in (*verdicts, "steps")))
    for family in sorted(counts, key=lambda name: (name == "all", name)):
        cells = [
            *(counts[family][verdict] for verdict in verdicts),
            round(np.median(steps[family])),
        ]
        print(f"{family:18}" + "".join(f"{cell:12,}" for cell in cells))
    return counts["all"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--seed", type=int, default=int(time.time()), help="the first")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--flags", default="", help="options of the runs, as one word")
    given = parser.parse_args()
    again = command(given.suite, given.seed, given.count, given.flags)
    print(f"{again}  # repeats this run", flush=True)
    totals = soak(range(given.seed, given.seed + given.count), given.flags, given.suite)
    sys.exit(any(totals[verdict] for verdict in UNTRUE))
