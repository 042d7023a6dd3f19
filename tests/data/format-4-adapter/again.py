"""Wrote `run` under release 0.3 with a subclass of Method, and resumes it with its port."""

import json

import numpy as np
from mpi4py import MPI

import mpi_agents
from mpi_agents import Algorithm, SquaredL2, solve, state

mean = SquaredL2(center=[MPI.COMM_WORLD.rank, 2.0])

if hasattr(mpi_agents, "Method"):

    class Heavy(mpi_agents.Method):
        saved = ("message", "velocity")

        def __init__(self, agent):
            super().__init__(agent)
            self.velocity = np.zeros(2)

        def update(self, inbox):
            self.velocity = 0.5 * self.velocity + 0.1 * self.objective.subgradient(self.x)
            self.x = self.x - inbox.gaps().sum(axis=0) / 3 - self.velocity

    def stop(now):
        if now.step == 9:
            raise SystemExit

    solve(mean, method=Heavy, steps=20, checkpoint_every=7, out="run", callback=stop)
else:

    class Heavy(Algorithm):
        velocity: np.ndarray = state()

        def begin(self):
            self.velocity = np.zeros(2)

        def update(self, inbox):
            self.velocity = 0.5 * self.velocity + 0.1 * self.subgradient(self.x)
            self.x = self.x - inbox.gaps().sum(axis=0) / 3 - self.velocity

    both = [solve(mean, method=Heavy, steps=20, **more).x.tolist() for more in ({"resume": "run"}, {})]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(both))
