"""Resumes tests/data/format-1-links, with its `ExactMethod` ported as the changelog says."""

import json

import numpy as np
from mpi4py import MPI

from mpi_agents import Algorithm, LeastSquares, solve, state


class Momentum(Algorithm):
    velocity: np.ndarray = state()

    def begin(self):
        self.velocity = np.zeros_like(self.x)

    def update(self, inbox):
        self.velocity = 0.5 * self.velocity + 1e-14 * self.subgradient(self.x)
        self.x = self.x - inbox.gaps().sum(axis=0) / 3 - self.velocity


t = np.arange(6.0) + 6 * MPI.COMM_WORLD.rank
fit = LeastSquares(np.c_[1e6 + t, np.ones(6)], 3 + t / 2)
methods = ["sliding", "admm", Momentum]
result = solve(fit, method=methods, link_failure=0.3, resume="run", max_steps=3000)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([[run.status, *run.x] for run in result.runs]))
