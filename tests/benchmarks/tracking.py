"""Least squares on drifting data: our tracking error for a budget, and that of tvopt's ADMM."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mpi_agents import LeastSquares, Solver
from tests.benchmarks import sized

SAMPLES = sized(300, 10)
BUDGETS = sized((1, 2, 5, 10, 20), (2,))
_PENALTIES = sized(2.0 ** np.arange(-6, 9, 0.5), [4.0])
_RELAXATIONS = sized((0.5, 0.7, 0.8, 0.9, 0.99), [0.8])


class Drift(NamedTuple):
    """Each agent measures A x(t), where x(t) swings slowly, with a slow bias and with noise."""

    agents: int
    graph: str
    rows: int
    columns: int
    spread: float = 1.0  # between the columns' sizes
    bias: float = 0.0
    noise: float = 0.0
    seed: int = 0

    def data(self, rank):
        """A, and b for each sample."""
        own, common = np.random.default_rng([self.seed, rank]), np.random.default_rng(self.seed)
        sizes = np.geomspace(1, self.spread, self.columns)
        A = own.normal(size=(self.rows, self.columns)) * sizes
        times = np.arange(SAMPLES)[:, None] * 2 * np.pi / 100
        truth = (2 + np.sin(times + common.uniform(0, 7, self.columns))) / sizes
        biases = self.bias * np.sin(times + own.uniform(0, 7, self.rows))
        return A, truth @ A.T + biases + self.noise * own.normal(size=biases.shape)

    def answers(self):
        As, bs = zip(*map(self.data, range(self.agents)), strict=True)
        return np.linalg.lstsq(np.vstack(As), np.hstack(bs).T)[0].T

    def error(self, estimates):
        """From estimates by agent and sample: the worst one's mean over the second half."""
        best = self.answers()
        errors = np.abs(np.array(estimates) - best).max(axis=(0, 2)) / np.abs(best).max(axis=1)
        return errors[SAMPLES // 2 :].mean()

    def ours(self, rank, size):
        """On each rank: its estimates, for each budget."""
        A, samples = self.data(rank)
        estimates = {budget: [] for budget in BUDGETS}
        for budget, found in estimates.items():
            with Solver(LeastSquares(A, samples[0]), graph=self.graph) as solver:
                for b in samples:
                    solver.update(objective=LeastSquares(A, b))
                    found.append(solver.solve(steps=budget).estimate)
        return estimates

    def tuned_admm(self, budget):
        """Its least error on this very data, and the penalty and relaxation that give it."""
        error = cache(lambda *setting: self.error(self._admm(budget, *setting)))
        # The error has one valley in the penalty, so the fine grid need only lie around it.
        rough = min(_PENALTIES[::3], key=lambda penalty: error(penalty, 0.8))
        near = [penalty for penalty in _PENALTIES if rough / 3 < penalty < 3 * rough]
        return min((error(*each), *each) for each in product(near, _RELAXATIONS))

    def _admm(self, budget, penalty, relaxation):
        from tvopt import distributed_solvers, networks

        from mpi_agents.files.graphs import GraphMaker

        (graph,) = GraphMaker((self.graph,), self.agents, False).for_seed(0)
        adjacency = 1.0 * (graph.laplacian() < 0)
        cost = _Samples(self, budget)
        problem = {"f": cost, "network": networks.Network(adjacency)}
        distributed_solvers.admm(problem, penalty, relaxation, num_iter=SAMPLES * budget + 1)
        return cost.estimates


class _Samples:
    """tvopt 0.2.7's ADMM ignores a warm start. So it runs once, and this cost changes under it.

    Like ours, each estimate is a local step taken after the sample's last round.
    """

    def __init__(self, drift, budget):
        from tvopt import sets

        self.dom = sets.R(drift.columns, drift.agents)
        data = [*map(drift.data, range(drift.agents))]
        self._hessians = [A.T @ A for A, _ in data]
        self._slopes = [b @ A for A, b in data]
        self._budget = budget
        self._inverses = {}
        self._calls = [0] * drift.agents
        self.estimates = [[] for _ in data]

    def proximal(self, v, penalty, i):
        if i not in self._inverses:
            self._inverses[i] = np.linalg.inv(np.eye(len(v)) + penalty * self._hessians[i])
        sample, step = divmod(self._calls[i], self._budget)
        self._calls[i] += 1
        if sample and not step:
            self.estimates[i].append(
                self._inverses[i] @ (v + penalty * self._slopes[i][sample - 1])
            )
        return self._inverses[i] @ (v + penalty * self._slopes[i][min(sample, SAMPLES - 1)])
