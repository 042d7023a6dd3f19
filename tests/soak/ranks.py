"""On every rank: solve cases, given options as JSON and then seeds. Rank 0 prints a line each."""

import json
import sys

from mpi4py import MPI

from mpi_agents import InputError, solve
from tests.soak.families import case
from tests.support.problems import build_agent

MOST_STEPS = 10_000
comm = MPI.COMM_WORLD


def outcome(seed, given):
    chosen = case(seed)
    problem, refusal = chosen.problem(), None
    try:
        mine = build_agent(problem.specs[comm.rank])
    except InputError as error:
        refusal = str(error)
    try:
        for refused in filter(None, comm.allgather(refusal)):
            raise InputError(refused)
        options = {"dim": problem.dimension, "graph": chosen.graph, "max_steps": MOST_STEPS}
        return solve(*mine, **options | given).to_json() | {"seed": seed}
    except InputError as error:
        return {"seed": seed, "status": "refused", "reason": str(error), "steps": 0}


if __name__ == "__main__":
    for seed in map(int, sys.argv[2:]):
        found = outcome(seed, json.loads(sys.argv[1]))
        if comm.rank == 0:
            print(json.dumps(found), flush=True)
