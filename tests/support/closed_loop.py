"""The platoon of `models`, driven by the first thrust of each plan."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from mpi_agents import Solver, solve
from tests.support.models import platoon


class Drive(NamedTuple):
    states: np.ndarray  # by car and sample: the position and the speed after it
    thrusts: np.ndarray
    rounds: np.ndarray

    @classmethod
    def of(cls, cars):
        states, thrusts, rounds = map(np.array, zip(*cars, strict=True))
        return cls(states, thrusts, rounds[0])

    @property
    def spacings(self):
        return -np.diff(self.states[..., 0], axis=0)

    @property
    def cost(self):
        misses = self.states[..., 1] - 22, self.thrusts, self.spacings - 12
        return sum(np.square(each).sum() for each in misses)


def _driven(problem):
    """Move the car on by its first thrust. Give its new state, and that."""
    state, thrust = problem.param_dict["state"], problem.var_dict["thrust"].value[0]
    speed = state.value[1] + 0.25 * thrust
    state.value = [state.value[0] + 0.25 * speed, speed]
    return state.value, thrust


def car(rank, size, samples, options=None, is_cold=False, **budget):
    """On each rank: its part of a `Drive`."""
    problem, shared = platoon(rank, size)
    rows = []
    with Solver(problem, shared=shared, **options or {}) as solver:
        for _ in range(samples):
            result = solve(problem, shared=shared) if is_cold else solver.solve(**budget)
            assert result.ok, result.reason
            rows.append((*_driven(problem), result.traffic.rounds))
    return [*zip(*rows, strict=True)]


def central(cars, samples):
    problems, names = zip(*(platoon(rank, cars) for rank in range(cars)), strict=True)
    ties = [names[k][f"path {k}"] == names[k + 1][f"path {k}"] for k in range(cars - 1)]
    rows = [row for problem in problems for row in problem.constraints]
    whole = cp.Problem(sum(problem.objective for problem in problems), rows + ties)
    steps = []
    for _ in range(samples):
        whole.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        steps.append([(*_driven(problem), 0) for problem in problems])
    return Drive.of([*zip(*own, strict=True)] for own in zip(*steps, strict=True))
