"""Wrote the run folders under release 0.3, and resumes them once they are there."""

import json
import os

import numpy as np
from mpi4py import MPI

from mpi_agents import L1, Admm, Algorithm, Ball, Box, Codec, Coupling, LeastSquares, Linear, Needs
from mpi_agents import register, solve, state

comm = MPI.COMM_WORLD


class Pairwise(Algorithm):
    needs = Needs.TWO_WAY
    force: np.ndarray = state()

    def begin(self):
        self.force = self.agent.edge_zeros()

    def send(self):
        return 2 * self.x - self.force

    def update(self, inbox):
        self.force = inbox.where_live((self.force + inbox.theirs) / 2, self.force)
        self.x = self.prox(self.force[0], step=1)


class Fading(Admm):
    def update(self, inbox):
        self.nudge = getattr(self, "nudge", 1.0) / 2
        super().update(inbox)
        self.x = self.x + self.nudge


class Counting(Codec):
    def __init__(self, length, count, parameter):
        super().__init__(length, count, parameter)
        self.values = self.allocate([("values", "<f4", (length,))])["values"]
        self.packed = 0

    def encode(self, row, packet):
        self.packed += 1
        self.values[packet] = row * (1 + self.packed % 3 / 64)

    def decode(self):
        self.rows[...] = self.values


register("counting", Counting)
fit = LeastSquares(np.cos(np.arange(12.0) ** 2 + comm.rank).reshape(4, 3), np.arange(4.0)) + L1(0.1)
market = Coupling([[1.0]], [4], ">=")
jobs = {
    "late": dict(objective=fit, constraint=Ball(), method=["sliding", Pairwise], delay=2),
    "coded": dict(objective=fit, method=Fading, codec="counting"),
    "prices": dict(objective=Linear([1 + comm.rank]), constraint=Box(0, 5), coupling=market),
}
found = []
for folder, job in jobs.items():
    if comm.bcast(os.path.exists(folder)):
        resumed = solve(**job, resume=folder, max_steps=40)
        whole = solve(**job, max_steps=40, exact_setup=True)  # the only set-up of that release
        found.append([[[run.steps, *run.x] for run in each.runs] for each in (resumed, whole)])
    else:
        solve(**job, out=folder, max_steps=13)
if comm.rank == 0:
    print(json.dumps(found))
