import numpy as np
import pytest
from scipy import sparse

from mpi_agents import L1, Affine, Box, LeastSquares, Linear, Polyhedron
from mpi_agents.local.preconditioner import Profile, affords_a_matrix, choose_solvers
from mpi_agents.local.reductions import BlurringReducer
from mpi_agents.local.scaling import Freedoms, estimate_scaling
from mpi_agents.model.problem import LocalProblem


class Alone:
    size = 1
    sum = max = staticmethod(lambda values: np.atleast_1d(np.array(values, float)))

    def sum_and_max(self, summed, compared):
        return self.sum(summed), self.max(compared)


def estimated(objective, constraint, m):
    problem = LocalProblem(objective, constraint).settle(m)
    return estimate_scaling(problem, Freedoms(), BlurringReducer(Alone()))


def test_the_means_follow_the_work_and_the_memory():
    def weights(m, entries, degree=2, is_full=True, lossy=False):
        return choose_solvers(Profile(m, entries, False, False), is_full, degree, lossy).penalty

    assert affords_a_matrix(800, 10**6) and not affords_a_matrix(1000, 10**4)
    assert weights(800, 10**6) == weights(10, 100, is_full=False) == "learned"
    assert weights(800, 10**6, degree=100) == weights(10, 100, lossy=True) == "scaled"


def program(seed, columns, rows, height, residue=0.0):
    """The lengths and the metric's diagonal of a linear program, back in its plain units."""
    random = np.random.default_rng(seed)
    G = random.normal(size=(12, 20)) * (random.random((12, 20)) < 0.3) + np.eye(12, 20)
    G[-1], h, q = 1.0, random.uniform(1, 2, 12), -random.random(20) * (random.random(20) < 0.5)
    unit, row_unit = (
        10 ** (columns * random.uniform(-1, 1, 20)),
        10 ** (rows * random.uniform(-1, 1, 12)),
    )
    G = G + residue * (G == 0) * (random.random(G.shape) < 0.1)
    omega = Box(lower=0) & Polyhedron(row_unit[:, None] * G / unit, row_unit * h)
    scaling = estimated(Linear(height * q / unit), omega, 20)[1]
    return np.array([scaling.lengths / unit, scaling.preconditioner.diagonal * unit**2 / height])


@pytest.mark.parametrize("seed", range(5))
def test_equilibration_forgets_units_and_ignores_rounding_residue(seed):
    plain = program(seed, 0, 0, 1)
    assert program(seed, 0, 8, 1e9) == pytest.approx(plain, rel=1e-9)
    assert program(seed, 8, 0, 1) == pytest.approx(plain, rel=0.01)
    assert np.abs(np.log10(program(seed, 0, 0, 1, residue=1e-17) / plain)).max() < 1


def test_planes_that_x_must_reach_outweigh_tiny_and_huge_right_hand_sides():
    omega = Affine(np.ones((1, 4)), 1e3) & Polyhedron(
        np.vstack([-np.eye(4), np.eye(4)[:1]]), [1e-6] * 4 + [1e20]
    )
    lengths = estimated(Linear(np.ones(4)), omega, 4)[1].lengths
    assert (lengths > 100).all() and (lengths < 1e4).all()


def test_centring_keeps_sparse_data_sparse_and_the_objective_as_it_was():
    random = np.random.default_rng(0)
    words = sparse.random(200, 3000, 0.002, random_state=0)
    A = sparse.hstack([random.integers(1990, 2020, (200, 1)), words, np.full((200, 1), 2.0)])
    objective = LeastSquares(A, random.normal(size=200)) + L1(np.r_[np.ones(3001), 0])
    centred, z = estimated(objective, None, 3002)[0], random.normal(size=3002)
    rows = centred.objective.parts[0].A
    assert rows.nnz <= A.nnz and abs(rows[:, [0]].mean()) < 1e-9
    assert centred.objective.value(z) == pytest.approx(objective.value(centred.to_user(z)))
    assert centred.from_user(centred.to_user(z)) == pytest.approx(z)
    force = centred.dual_from_user(objective.subgradient(centred.to_user(z)))
    assert force == pytest.approx(centred.objective.subgradient(z), rel=1e-6)


def test_a_plane_near_zero_does_not_shrink_a_curved_objective_to_its_distance():
    random = np.random.default_rng(0)
    fit = LeastSquares(random.normal(size=(30, 6)), random.normal(size=30))
    free = estimated(fit, Polyhedron([[1, -1, 0, 0, 0, 0]], 1.0), 6)[1].lengths
    near = estimated(fit, Polyhedron([[1, -1, 0, 0, 0, 0]], 1e-9), 6)[1].lengths
    assert (near > 1e-5 * free).all()


def test_wide_data_shares_a_matrix_only_if_its_rows_are_ill_conditioned():
    random = np.random.default_rng(0)
    A, b = random.normal(size=(50, 850)), random.normal(size=50)
    assert estimated(LeastSquares(A, b) + L1(), None, 850)[1].shared == "scalar"
    alike = A + 10 * random.normal(size=(50, 1))
    assert estimated(LeastSquares(alike, b) + L1(), None, 850)[1].shared == "full"
