import numpy as np
import pytest

from mpi_agents import (
    L1,
    Ball,
    Box,
    Function,
    Linear,
    Logistic,
    Polyhedron,
    Projection,
    SquaredL2,
    solve,
)
from tests.mpi.world import answer, rank, size, solve_specs
from tests.support import oracle
from tests.support.problems import example, random_mix

pytestmark = pytest.mark.mpi
SPECS, STARTS = example("example2", size)
UP = (-1) ** rank


@pytest.fixture(scope="module")
def star():
    return answer(SPECS, 10)[0]


def assert_converged(result, expected, accuracy=1e-6):
    assert result.status == "converged"
    assert np.abs(result.x - expected).max() <= accuracy * max(1, np.abs(expected).max())


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("primal-dual", "pg-extra", "admm")),
        *({"graph": graph} for graph in ("ring", "star", "path", "complete")),
        *({"codec": codec} for codec in ("float32", "delta:2", "delta:5", "topk:3")),
        {"link_failure": 0.5},
        {"link_failure": 0.3, "codec": "delta:2"},
        {"link_failure": 0.3, "method": "admm"},
        {"share_curvature": "always", "codec": "delta:4"},
        {"share_curvature": "always", "method": "pg-extra"},
        {"method": "nids"},
        {"method": "coca"},
        {"method": "relaxed-admm", "packet_loss": 0.3, "activation": 0.5, "delay": 3},
        {"packet_loss": 0.3},
        {"packet_loss": 0.5, "loss_burst": 20},
        {"delay": 3, "graph": "star"},
        {"packet_loss": 0.2, "delay": 2, "link_failure": 0.2, "activation": 0.7},
        *({"packet_loss": 0.2, "codec": codec} for codec in ("delta:4", "topk:3", "randk:5")),
        {"packet_loss": 0.2, "codec": "delta:4", "method": "relaxed-admm"},
        {"packet_loss": 0.2, "penalty": 100},
        {"activation": 0.5},
        {"schedule": "matchings"},
        {"activation": 0.7, "method": "admm"},
        {"codec": "qsgd:2"},
        {"codec": "randk:5"},
        {"method": "sliding:relaxation=1"},
        {"penalty": 100},
        {"step_size": 0.05},
    ],
    ids=str,
)
@pytest.mark.thinned(5)
def test_example2(options, star):
    assert_converged(solve_specs(SPECS, STARTS, **options), star)


@pytest.mark.parametrize("codec", ["delta:1", "qsgd:1", "sign"])
def test_one_bit_a_number_is_enough(codec):
    specs, starts = example("example3", size)
    result = solve_specs(specs, starts, codec=codec)
    assert_converged(result, answer(specs, starts.shape[1])[0])


@pytest.mark.parametrize("method", ["euler", "subgradient"])
def test_inexact_methods_come_near_and_never_claim_more(method, star):
    result = solve_specs(SPECS, STARTS, method=method)
    assert result.status == "completed" and np.abs(result.x - star).max() < 0.05


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-10])
def test_the_tolerance_is_kept(tol, star):
    assert_converged(solve_specs(SPECS, STARTS, tol=tol), star, 100 * tol)


@pytest.mark.parametrize("seed", range(2))
def test_example1(seed):
    specs, starts = example("example1", size, seed)
    result = solve_specs(specs, starts, graph="star")
    assert result.status == "converged"
    assert result.objective == pytest.approx(answer(specs, 4)[1], abs=1e-6)


@pytest.mark.parametrize(
    ("seed", "method"), [*((seed, "sliding") for seed in range(8)), (8, "admm"), (10, "pg-extra")]
)
@pytest.mark.thinned(4)
def test_random_mixes(seed, method):
    specs, m = random_mix(seed, size)
    result, (x, least) = solve_specs(specs, dim=m, method=method), answer(specs, m)
    value, violation = oracle.value_and_violation(specs, result.x)
    assert result.status == "converged" and violation < 1e-8
    assert value == pytest.approx(least, abs=1e-7) == result.objective
    assert seed % 2 or np.abs(result.x - x).max() < 1e-6 * max(1, *np.abs(x))


@pytest.mark.parametrize(("height", "unit"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_units_do_not_change_the_step_count(height, unit):
    def solved(height, unit):
        center = unit * np.cos(np.arange(3) + rank)
        objective = SquaredL2(1 / unit**2, 3 * center) + L1(1 / unit, -center)
        return solve(height * objective, Ball(center / 9, unit))

    plain, scaled = solved(1, 1), solved(height, unit)
    assert scaled.status == "converged" and np.abs(scaled.x / unit - plain.x).max() < 1e-6
    assert scaled.steps == pytest.approx(plain.steps, rel=0.25)


def test_curvature_is_shared_only_when_needed_and_allowed():
    skewed = SquaredL2([1, 1e-9], center=[1, rank])
    assert solve_specs(SPECS, STARTS, steps=0).shared_curvature == "scalar"
    assert solve(skewed, steps=0, share_curvature="never").shared_curvature == "scalar"
    result = solve(skewed)
    assert result.shared_curvature == "diagonal"
    assert_converged(result, [1, (size - 1) / 2])


def test_high_dimensions_on_a_ball():
    center = np.cos(np.arange(1000))
    shrunk = np.sign(center) * np.maximum(np.abs(center) - 0.5, 0)
    result = solve(SquaredL2(center=center + rank - (size - 1) / 2) + L1(0.5), Ball(radius=2))
    assert_converged(result, 2 * shrunk / np.linalg.norm(shrunk))


@pytest.mark.slow
def test_own_functions_and_sets():
    def shrink(v, step):
        return np.sign(v) * np.maximum(np.abs(v) - step, 0)

    center, floor = np.array([3.0, -0.5, -4]), Projection(lambda v: np.maximum(v, -2))
    smooth = Function(lambda x: (x - center) @ (x - center) / 2, lambda x: x - center, lipschitz=1)
    l1 = Function(lambda x: np.abs(x).sum(), np.sign, prox=shrink)
    assert_converged(solve(smooth + l1, floor, dim=3), [2, 0, -2])
    rough = solve(smooth + Function(l1.value, np.sign), floor, dim=3, max_steps=2000)
    assert rough.status == "max_steps" and np.abs(rough.x - [2, 0, -2]).max() < 0.05


@pytest.mark.parametrize("method", ["sliding", "pg-extra"])
def test_a_near_tie(method):
    bounds = Box(-4, [1 + 1e-5 * rank, 4])
    result = solve(SquaredL2(center=[5 + rank, 1]), bounds, method=method, max_steps=5000)
    assert_converged(result, [1, 1])


@pytest.mark.parametrize(
    "objective",
    [Linear([1, 1]), Linear([1, 1e-9]) + L1([2, 0]), Logistic([[1, 1], [-1, -1]], [1, -1])],
)
@pytest.mark.slow
def test_no_minimum_is_never_converged(objective):
    assert solve(objective, max_steps=1500).status in ("max_steps", "diverged")


def test_too_long_a_step_diverges():
    assert solve(SquaredL2(center=[1, rank]), step_size=10).status == "diverged"


if size > 1:

    def test_a_lens_needs_more_than_the_papers_penalty():
        lens = Linear([1, 0]), Ball([0, 0.99 * UP], 1)
        assert_converged(solve(*lens), [-((1 - 0.99**2) ** 0.5), 0])
        # By symmetry the penalised minimiser has x₂ = ±h: the slope K balances the circle's.
        if size == 2:
            rest = solve(*lens, penalty=2.02, steps=500).estimate
            assert np.allclose(rest, [-1 / 5.0804**0.5, UP * (0.99 - 2.02 / 5.0804**0.5)])
        too_low = solve(*lens, penalty=2.02, max_steps=2000)
        assert too_low.status == "no_consensus" and "too low" in too_low.reason

    def test_too_low_a_penalty_on_unbounded_sets():
        objective = Linear([1]) if rank else L1(2 * size)
        assert_converged(solve(objective, dim=1), [0])
        assert solve(objective, dim=1, penalty=0.1, max_steps=5000).status == "no_consensus"

    @pytest.mark.parametrize("omega", [Ball([0, 1.5 * UP], 1), Box([rank, 0], [rank + 0.5, 1])])
    def test_sets_that_do_not_meet(omega):
        result = solve(Linear([1, 0]), omega, max_steps=20_000)
        assert result.status == "no_consensus" and "seem not to meet" in result.reason

    @pytest.mark.slow
    def test_a_tiny_gap_at_a_sharp_angle_is_not_taken_for_agreement():
        wedge = Polyhedron([[-1e-9, UP]], [-1e-9])  # the sets meet only where x₁ ≥ 1
        result = solve(SquaredL2(center=[-1, 0]), wedge, max_steps=1500)
        assert result.status != "converged" or abs(result.x[0] - 1) < 1e-6
