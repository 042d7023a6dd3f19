"""`sliding` finds the answer even if its rules for σ are as bad as can be."""

import numpy as np
import pytest

from mpi_agents import L1, Ball, Box, Function, Linear, Logistic, SquaredL2, solve
from mpi_agents.local import edges, penalty
from mpi_agents.local.penalty import DiagonalPenalty, LearnedPenalty
from tests.mpi.world import answer, rank, shared_folder, size, solve_specs
from tests.support.problems import example

pytestmark = pytest.mark.mpi
CENTERS = np.random.default_rng(0).normal(size=(size, 3))


@pytest.fixture
def sabotage(monkeypatch):
    """σ leaps up and down, which turns each small gap into a large force, and that into a gap."""

    def leap(self, edges, y, u):
        self.leaps = getattr(self, "leaps", 0) + edges
        level = np.where(self.leaps > 2, 1e3 ** (-1.0) ** self.leaps, 1.0)
        if isinstance(self, DiagonalPenalty):
            self.s = np.clip(level * self._first, self.least, self.most)
        else:
            self.F[~self.held[:, 0]] = (level[..., None] ** 0.5 * self._first[0])[~self.held[:, 0]]
            self.restored()
        return True

    for kind in (DiagonalPenalty, LearnedPenalty):
        monkeypatch.setattr(kind, "adapt", leap)
    monkeypatch.setattr(penalty, "SHORT_WINDOW", 5)


def loose_problem(kind):
    """Costs that cancel but for a weak ridge, so that only the edges hold an agent."""
    cost = Linear(CENTERS[rank] - CENTERS.mean(axis=0)) + SquaredL2(1e-2, center=1)
    return cost, Box(-1e15, 1e15) if kind == "diagonal" else Ball(radius=1e15)


@pytest.mark.parametrize(
    "network", [{}, {"link_failure": 0.2}, {"activation": 0.8}, {"packet_loss": 0.1}], ids=str
)
@pytest.mark.parametrize("kind", ["diagonal", "learned"])
@pytest.mark.thinned(3)
def test_a_bad_rule_is_ended(sabotage, monkeypatch, kind, network):
    monkeypatch.setattr(edges, "REST", 1000)  # for edges on which the rule only stirs
    result = solve(*loose_problem(kind), max_steps=5000, tol=1e-7, **network)
    assert result.means["edge_weights"] == kind and result.safeguard["step"] <= 500
    assert result.status == "converged" and np.abs(result.x - 1).max() < 1e-6


def test_without_the_safeguard_that_rule_would_do_harm(sabotage, monkeypatch):
    monkeypatch.setattr(edges, "WORSE", np.inf)
    assert solve(*loose_problem("learned"), max_steps=1000).status != "converged"


def test_a_run_that_goes_well_is_left_alone():
    assert solve_specs(*example("example2", size)).safeguard is None


@pytest.mark.slow
def test_weights_rest_in_the_end_and_steps_are_then_solved_closely(monkeypatch):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(size, 200, 100)), random.random((size, 200)) < 0.5
    specs = [
        ([{"kind": "logistic", "A": A[k], "b": b[k]}, {"kind": "l1", "weight": 2.0}], [])
        for k in range(size)
    ]
    free = solve(Logistic(A[rank], b[rank]) + L1(2.0))
    monkeypatch.setattr(edges, "REST", 54)
    held = solve(Logistic(A[rank], b[rank]) + L1(2.0))
    assert held.safeguard == {"step": 54, "agents": size} and held.status == "converged"
    assert np.abs(held.x - answer(specs, 100)[0]).max() < 1e-6
    assert held.work.data_passes / held.steps > 1.2 * free.work.data_passes / free.steps


def test_edges_that_idle_do_not_age(monkeypatch):
    monkeypatch.setattr(edges, "REST", 1000)
    assert solve_specs(*example("example2", size), steps=2000).safeguard is None


def test_a_run_that_fell_back_resumes_as_one(monkeypatch):
    monkeypatch.setattr(edges, "REST", 54)
    specs, starts = example("example1", size)
    whole = solve_specs(specs, starts, max_steps=70, tol=1e-13)
    with shared_folder() as folder:
        solve_specs(specs, starts, max_steps=60, tol=1e-13, out=folder / "run")
        resumed = solve_specs(specs, starts, max_steps=70, resume=folder / "run")
    assert resumed.safeguard == whole.safeguard is not None and np.array_equal(resumed.x, whole.x)


@pytest.mark.parametrize("offset", [0.995, 0.999, 0.9999])
@pytest.mark.slow
def test_a_thin_lens(offset):
    result = solve(Linear([1, 0]), Ball([0, offset * (-1) ** rank], 1), max_steps=1000)
    assert result.status == "converged" and abs(result.x[0] + (1 - offset**2) ** 0.5) < 1e-6


@pytest.mark.slow
def test_a_blow_up_blames_only_what_the_user_chose():
    steep = Function(lambda x: 50 * x @ x, lambda x: 100 * x, lipschitz=1)
    result = solve(steep, start=[1.0, rank])
    assert result.status == "diverged" and "lipschitz" in result.reason
    assert "step" not in result.reason and "codec" not in result.reason
    assert solve(SquaredL2(center=[1, rank]), step_size=10).reason.endswith(
        ": the step is too long"
    )
