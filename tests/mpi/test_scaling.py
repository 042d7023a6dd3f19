"""Numbers of very different sizes, and problems that have no answer."""

import numpy as np
import pandas as pd
import pytest

from mpi_agents import (
    L1,
    Absolute,
    Affine,
    Box,
    Hinge,
    InputError,
    LeastSquares,
    Linear,
    Logistic,
    Polyhedron,
    Quadratic,
    SquaredL2,
    solve,
)
from tests.mpi.world import rank, size, solve_specs
from tests.support.scaled import exact_least_squares, judged, scaled_problem

pytestmark = pytest.mark.mpi


def line_against_time(span, ridge=None, **options):
    t = 1.7e9 + np.linspace(0, span, 32)
    A, b = np.c_[t, np.ones(32)], 1e5 + 5 * np.linspace(0, 1, 32) + np.cos(np.arange(32.0)) / 10
    mine = np.array_split(np.arange(32), size)[rank]
    frame = pd.DataFrame(A[mine], columns=["time", "one"])
    loss = [LeastSquares(frame, b[mine])] + ([SquaredL2(ridge)] if ridge else [])
    return solve(loss, max_steps=3000, **options), exact_least_squares(A, b)


@pytest.mark.parametrize("seed", range(24 if size == 2 else 8))
def test_a_short_form_of_the_sweep(seed):
    specs, x, _ = scaled_problem(seed, size)
    result = solve_specs(specs, dim=len(x), max_steps=3000)
    assert judged(result.status, result.x, seed, size) in ("right", "coarse")


@pytest.mark.parametrize("cost", [1e12, 1e18])
def test_a_big_cost(cost):
    result = solve(Linear([1, -2, cost]), Box(0, 5))
    assert result.status == "converged" and np.abs(result.x - [0, 5, 0]).max() < 1e-6
    blind = solve(Linear([1, -2, cost]), Box(0, 5), share_curvature="never", max_steps=1000)
    assert blind.status != "converged" or np.abs(blind.x - [0, 5, 0]).max() < 1e-6


@pytest.mark.parametrize("upper", [1e9, 1e20])
def test_a_big_bound_is_a_bound(upper):
    assert solve(Linear([1, 2]), Box([1, 2], upper)).x == pytest.approx([1, 2])
    result = solve(Linear([1, -2]), Box([1, 2], upper))
    assert result.status == "converged" and result.x == pytest.approx([1, upper])


def test_huge_l1_weights_give_exact_zeros():
    result = solve(SquaredL2(center=[3, 2, rank]) + L1([1, 1e16, 1e16]), start=[3, 2, 1])
    assert result.status == "converged" and result.x.tolist() == [pytest.approx(2), 0, 0]


@pytest.mark.parametrize("span", [600, 10, 1e-3])
@pytest.mark.parametrize("ridge", [None, 1e-60], ids=["centred", "in another basis"])
def test_a_line_against_unix_time(span, ridge):
    """The least ridge on the intercept rules centring out."""
    result, x = line_against_time(span, ridge)
    assert result.status == "converged" and result.x == pytest.approx(x, rel=1e-6)
    assert result.names == ["time", "one"]


@pytest.mark.parametrize(("span", "share"), [(5e-5, "auto"), (1e-3, "never")])
def test_what_cannot_be_settled_names_its_columns(span, share):
    result, _ = line_against_time(
        span * (size if share == "never" else 1), 1e-60, share_curvature=share
    )
    assert not result.ok and "'time', 'one' are collinear" in result.reason


def with_a_near_copy(agent, is_copied):
    random = np.random.default_rng(agent)
    A, b = random.normal(size=(20, 4)), random.normal(size=20)
    if is_copied:
        A[:, 1] = A[:, 0] + 1e-9 * A[:, 1]
    return A, b


@pytest.mark.slow
def test_a_small_set_does_not_hide_columns_that_are_collinear_on_all_agents():
    """The metric is stiff there, though the objective is all but flat."""
    result = solve(LeastSquares(*with_a_near_copy(rank, True)), Box(-1, 1), max_steps=3000)
    assert not result.ok and "x[0], x[1] are collinear" in result.reason


def test_an_svm_with_a_constant_column():
    loss = Hinge([[k, 99999, 1] for k in (1, 2, 3)], [0, 1, 1])
    result = solve(loss + SquaredL2([0.1, 0.1, 0]))
    assert result.status == "converged" and np.abs(result.x - [2, 0, -3]).max() < 1e-6


@pytest.mark.parametrize("extra", [[], [[0, 1], [0, 1]]], ids=["complete", "in part"])
@pytest.mark.slow
def test_separable_classes_are_told_early(extra):
    loss = Logistic([[-1 - rank, 0], [2, 0], *extra], [0, 1, 0, 1][: 2 + len(extra)])
    result = solve(loss)
    assert result.status == "diverged" and result.steps < 5000
    assert "no minimiser" in result.reason and "ridge" in result.reason
    assert solve(loss + SquaredL2(1e-6)).status == "converged"


@pytest.mark.parametrize(
    "problem",
    [
        (Linear([1, 1]), Box(upper=1)),
        (Quadratic([[1, 1], [1, 1]], [1, 0]), None),
        (Linear([1, 0]), Polyhedron([[1, -1]], 0)),
    ],
)
def test_unbounded_problems(problem):
    result = solve(*problem, max_steps=5000)
    assert result.status == "diverged" and "unbounded" in result.reason


def test_terms_that_are_bounded_below_are_never_called_unbounded():
    result = solve(SquaredL2(center=[1, rank]), step_size=10)
    assert result.status == "diverged" and "no answer" not in result.reason


def test_degenerate_rows_in_many_dimensions():
    """Three times as many rows as dimensions meet at the answer."""
    random = np.random.default_rng(rank)
    G = np.abs(random.normal(size=(210, 70))) * (random.random((210, 70)) < 0.1)
    rows = Polyhedron(np.vstack([G, G[:9], np.eye(70)]), 0) & Affine([[1, -1] + [0] * 68] * 2, 0)
    result = solve(SquaredL2(center=np.ones(70)), rows)
    assert result.status == "converged" and np.abs(result.x).max() < 1e-6


if size > 1:

    @pytest.mark.parametrize("method", ["sliding", "nids"])
    def test_columns_that_are_collinear_on_one_agent_alone_are_settled(method):
        shares = [with_a_near_copy(agent, agent == 0) for agent in range(size)]
        x = np.linalg.lstsq(*map(np.concatenate, zip(*shares, strict=True)), rcond=None)[0]
        result = solve(LeastSquares(*shares[rank]), method=method)
        assert result.status == "converged" and np.abs(result.x - x).max() < 1e-7

    def test_so_they_are_in_a_loss_with_kinks():
        """Its metric is diagonal. The few rows that miss x do not move a fit of medians."""
        (A, misses), x = with_a_near_copy(rank, rank == 0), np.arange(4.0)
        result = solve(Absolute(A, A @ x + misses * (np.arange(20) < 2)))
        assert result.status == "converged" and np.abs(result.x - x).max() < 1e-6

    def test_sets_that_do_not_meet_are_not_called_unbounded():
        omega = Box([0, -np.inf]) if rank else Box(upper=[-1, np.inf])
        assert solve(Linear([-1, -1]), omega).status == "no_consensus"

    def test_columns_in_different_orders_are_refused():
        frame = pd.DataFrame(np.eye(3), columns=list("cab" if rank == size - 1 else "abc"))
        with pytest.raises(InputError, match=f"'c' is column 3 for agent 0, .* agent {size - 1}"):
            solve(LeastSquares(frame, 1))


def test_an_answer_of_zero_costs_few_passes_a_step():
    """There x has no rounding of its own, which could keep Newton's method going in vain."""
    specs, x, _ = scaled_problem(463, 2)
    assert not x.any()
    result = solve_specs(specs * size, dim=len(x), steps=150)
    assert result.work.data_passes < 6 * 150 * size


if size % 2 == 0:  # so that both agents are repeated alike, which keeps the answer

    def test_a_metric_that_overrates_the_curvature_does_not_end_a_run_early():
        """l1 weights of 1e17 times the ridge stiffen the metric in the free coordinates too."""
        specs, x, _ = scaled_problem(853, 2)
        result = solve_specs(specs * size, dim=len(x), max_steps=600)
        assert judged(result.status, result.x, 853, 2) in ("right", "unfinished")


def test_sets_in_very_uneven_units_are_not_called_apart():
    specs, x, _ = scaled_problem(958, 2)
    result = solve_specs(specs * size, dim=len(x), max_steps=400)
    assert result.status in ("converged", "max_steps")
