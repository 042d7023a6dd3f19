"""Wrote both run folders under release 0.2, and resumes them once they are there."""

import json
import os

import numpy as np
from mpi4py import MPI

from mpi_agents import L1, Box, LeastSquares, SquaredL2, solve

comm, found = MPI.COMM_WORLD, []
t = np.arange(6.0) + 6 * comm.rank
smooth = "nids,coca,gradient-tracking,push-pull,opapc,proxskip,lead"
jobs = {
    "rebased": (LeastSquares(np.c_[1e6 + t, np.ones(6)], 3 + t / 2), None, f"sliding,{smooth}"),
    "given-step": (
        SquaredL2(center=[2.0 * comm.rank, 4]) + L1(0.5),
        Box(upper=3),
        "sliding:step_size=0.5,admm:step_size=1",
    ),
}
for folder, (objective, constraint, methods) in jobs.items():
    is_stored = comm.bcast(os.path.exists(folder))
    where = {"resume": folder, "max_steps": 5000} if is_stored else {"out": folder, "max_steps": 5}
    runs = solve(objective, constraint, method=methods, **where).runs
    found.append([[run.status, *run.x] for run in runs])
if comm.rank == 0:
    print(json.dumps(found))
