"""`converged` holds for every agent and at every size, against closed forms and planted answers."""

import numpy as np
import pytest

from mpi_agents import (
    L1,
    Absolute,
    Ball,
    Box,
    Coupling,
    Hinge,
    L1Ball,
    LeastSquares,
    Linear,
    MaxAffine,
    Polyhedron,
    Softmax,
    SquaredL2,
    solve,
)
from tests.mpi.world import decisions, rank, size

pytestmark = pytest.mark.mpi
LAST = rank == size - 1
MIDDLE = size / 2  # of the centres 1, 2, ... of all agents but the last
WISHES = 5 + np.linspace(-2.5, 2.5, size)


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e12])
@pytest.mark.parametrize("start", [None, 1.0, -1e6])
@pytest.mark.thinned(4)
def test_an_answer_of_any_size_from_any_start(unit, start):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(size, 6, 3)), unit * random.normal(size=(size, 6))
    result = solve(LeastSquares(A[rank], b[rank]), start=start and np.full(3, start))
    star = np.linalg.lstsq(np.vstack(A), b.ravel())[0]
    assert result.status == "converged" and np.abs(result.x - star).max() < 1e-6 * unit


@pytest.mark.parametrize("weight", [1e6, 1e12])
@pytest.mark.parametrize(
    "vast",
    [
        lambda weight: (SquaredL2([weight, 0], 7), None),
        lambda weight: (LeastSquares([[1, 0]], [7], weight), None),
        lambda weight: (L1([weight, 0], 7), None),
        lambda weight: (MaxAffine([[-1, 0], [0, 0]], [7, 0], weight), None),
        lambda weight: (Linear([weight, 0]), Box(lower=[7, -np.inf])),
    ],
    ids=["ridge", "one row", "l1", "maximum", "bound"],
)
@pytest.mark.thinned(3)
def test_small_agents_decide_what_a_vast_one_leaves_open(vast, weight):
    result = solve(*vast(weight)) if LAST else solve(SquaredL2(1, [6, rank + 1]))
    assert result.status == "converged" and result.x == pytest.approx([7, MIDDLE], rel=1e-6)


@pytest.mark.parametrize(
    "vast",
    [
        (SquaredL2([1e12, 0]), None),
        (MaxAffine([[1, 0], [0, 0]], [0, 0], 1e12), None),
        (Linear([1e12, 0]), Box(lower=[0, -np.inf])),
    ],
    ids=["ridge", "maximum", "bound"],
)
@pytest.mark.thinned(3)
def test_a_vast_agent_that_starts_at_its_minimum_beside_slanted_sets(vast):
    small = SquaredL2(1, [6, rank + 1]), Polyhedron([[1, 1]], [0.5])
    result = solve(*(vast if LAST else small), max_steps=1000)
    assert result.status == "converged" and result.x == pytest.approx([0, 0.5], abs=1e-6)


def test_a_ridge_that_is_faint_in_a_column_of_large_numbers_is_no_cause_to_stall():
    """Two rows of each agent are met exactly, and the ridge is too weak to pull x off them."""
    random, star = np.random.default_rng(rank), np.array([2e-8, 3.0])
    A = random.uniform(-1, 1, (2, 2)) * [1e8, 1]
    result = solve(Absolute(A, A @ star) + SquaredL2(1e-3))
    assert result.status == "converged" and result.x == pytest.approx(star, rel=1e-6)


@pytest.mark.slow
def test_blank_columns_beside_a_ridge_do_not_hold_up_a_run_with_a_codec():
    """The change of basis leaves rounding in them, which is fainter than any other force."""
    from sklearn.datasets import load_digits
    from sklearn.linear_model import LogisticRegression

    digits = load_digits()
    A, b = np.c_[digits.data[:400] / 16, np.ones(400)], digits.target[:400]
    ridge = np.tile(np.r_[np.ones(64), 0], 10)  # the intercepts have none
    cost = Softmax(A[rank::size], b[rank::size], 10) + SquaredL2(ridge / size)
    result = solve(cost, codec="qsgd:4", max_steps=1000)
    fit = LogisticRegression(solver="newton-cg", tol=1e-12).fit(A[:, :64], b)
    assert result.status == "converged"
    assert result.x.reshape(10, 65)[:, :64] == pytest.approx(fit.coef_, abs=1e-5)


def test_a_far_start_at_which_one_agent_is_level():
    level = Hinge([[1e7, 0]], [1])  # it is 0 at the start, and at the answer
    result = solve(level if LAST else SquaredL2(1e14, [2e-7, 1e-7 * (rank + 1)]), start=[1e5, 1e5])
    assert result.status == "converged" and result.x == pytest.approx([2e-7, 1e-7 * MIDDLE], 1e-6)
    assert any("start" in aid for aid in result.aids)


@pytest.mark.parametrize(("weight", "status"), [(1e4, "converged"), (1e13, "stalled")])
@pytest.mark.thinned(2)
def test_a_vast_force_against_a_slanted_face(weight, status):
    """Along the face the others decide, until the force's last bit outweighs them."""
    vast = Linear([weight, weight]), Polyhedron([[-1, -1]], [0])
    result = solve(*vast) if LAST else solve(SquaredL2(1, [rank + 1, 0]))
    assert result.status == status
    if status == "converged":
        assert result.x == pytest.approx([MIDDLE / 2, -MIDDLE / 2], rel=1e-6)
    else:
        assert "float64" in result.reason


@pytest.mark.parametrize("radius", [1e9, 1e20])
@pytest.mark.parametrize("idle", [Ball, L1Ball, lambda _, r: Polyhedron([[1, 2]], [r])])
@pytest.mark.thinned(3)
def test_a_set_that_binds_nothing(idle, radius):
    result = solve(Linear([1 + rank, 3]), Box(lower=[2, -1]) & idle(0, radius), max_steps=1000)
    assert result.status == "converged" and result.x == pytest.approx([2, -1], rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e-12, 1e-15])
@pytest.mark.parametrize("radius", [1, 1e8])
@pytest.mark.thinned(3)
def test_a_tiny_answer_in_a_set_that_binds_nothing(unit, radius):
    """The first agent alone would go to the ball's edge."""
    cost = Linear([2 + rank, 3] if rank else [-1, -1])
    result = solve(cost, Box(lower=[unit, -unit / 2]) & Ball(0, radius), max_steps=1000)
    assert result.status == "converged" and result.x / unit == pytest.approx([1, -0.5], rel=1e-6)


@pytest.mark.parametrize(("lower", "upper"), [(1e-9, 100), (1e-6, 1e8), (1e-15, 1e4)])
@pytest.mark.parametrize("kind", ["fit", "linear"])
@pytest.mark.thinned(2)
def test_a_bound_that_only_keeps_x_off_zero(kind, lower, upper):
    star = np.array([1, 1 / size]) * upper / (2 if kind == "fit" else 1)
    row = np.array([[-1, 1 + rank]])
    if kind == "fit":
        problem = LeastSquares(row, row @ star), Box(lower, upper)
    else:
        problem = Linear([1, -2 * size]), Box(lower, upper) & Polyhedron(row, [0])
    result = solve(*problem, max_steps=500)
    assert result.status == "converged" and result.x == pytest.approx(star, rel=1e-6)


@pytest.mark.parametrize("start", [None, [3e3, 3e3]])
def test_rounding_in_a_right_hand_side_is_no_length(start):
    below = Polyhedron([[-1, 1 + rank]], [2e-16])
    result = solve(Linear([1, -2 * size]), Box(0, 1e4) & below, start=start, max_steps=400)
    assert result.status == "converged" and result.x == pytest.approx([1e4, 1e4 / size], rel=1e-6)
    assert not any("start" in aid for aid in result.aids)


@pytest.mark.parametrize("huge", [1e5, 1e9])
@pytest.mark.parametrize("needed", [1, size - 1])
@pytest.mark.thinned(3)
def test_small_plants_beside_a_huge_cheap_one_set_the_price(huge, needed):
    """Plant k > 0 sells up to 10 at the price k, and the last one needed sells 5."""
    cost, most, demand = (rank, 10, 0) if rank else (0.5, huge, huge + 10 * needed - 5)
    result = solve(Linear([cost]), Box(0, most), coupling=Coupling([[1]], demand, ">="))
    assert result.status == "converged" and result.x == pytest.approx([needed], rel=1e-6)
    wanted = np.clip(10 * needed - 5 - 10 * np.arange(size - 1), 0, 10)
    assert np.ravel(decisions(result))[1:] == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(("least", "residue"), [(1e-12, 0), (0, 1e-16)])
@pytest.mark.parametrize("kind", ["linear", "quadratic"])
@pytest.mark.thinned(2)
def test_plants_are_not_small_because_another_agent_holds_the_demand(kind, least, residue):
    """The first plant is the cheapest. With quadratic costs all sell alike."""
    cost = Linear([1 + rank]) if kind == "linear" else SquaredL2([size / 5])
    coupling = Coupling([[1]], 5 if LAST else residue, "==")
    result = solve(cost, Box(lower=least), coupling=coupling, max_steps=300)
    assert result.status == "converged" and result.x == pytest.approx([-1], rel=1e-6)


@pytest.mark.parametrize(
    "idle",
    [MaxAffine([[1, 1], [0, 0]], [-50, 0], 1e9), L1(0.01, 1e-16)],
    ids=["a vast penalty", "a kink at what rounding left of 0"],
)
def test_a_term_that_decides_nothing_does_not_hold_up_a_market(idle):
    cost = Linear([1 + rank, 2 + rank]) + idle
    result = solve(cost, Box(lower=0), coupling=Coupling([[1, 1]], 1, ">="), max_steps=500)
    assert result.status == "converged"
    assert decisions(result)[0] == pytest.approx([size, 0], abs=1e-6)


@pytest.mark.slow
def test_small_plants_set_the_price_where_another_agent_buys_all_of_a_huge_one():
    cost, most = (rank, 10) if rank else (0.5, 1e6)
    coupling = Coupling([[1]], (1e6 + 15) * LAST, ">=")
    result = solve(Linear([cost]), Box(0, most), coupling=coupling, max_steps=2000)
    assert result.status == "converged" and result.x == pytest.approx([2], rel=1e-6)
    assert np.ravel(decisions(result))[1:3] == pytest.approx([10, 5], abs=1e-5)


@pytest.mark.slow
def test_plants_without_limit_set_the_price_of_the_ninth_digit_of_a_demand():
    cost, most, demand = (rank, np.inf, 0) if rank else (0.5, 1, 1 + 5e-9)
    coupling = Coupling([[1]], demand, ">=")
    result = solve(Linear([cost]), Box(0, most), coupling=coupling, max_steps=3000)
    assert result.status == "converged" and result.x == pytest.approx([1], rel=1e-6)
    assert np.ravel(decisions(result))[1] == pytest.approx(5e-9, rel=1e-5)


def test_a_demand_just_beyond_a_huge_supply_is_not_met():
    cost, most, demand = (rank, 10, 0) if rank else (0.5, 1e9, 1e9 + 10 * size - 9)
    coupling = Coupling([[1]], demand, ">=")
    result = solve(Linear([cost]), Box(0, most), coupling=coupling, max_steps=500)
    assert result.status in ("no_consensus", "max_steps") and result.violation > 0.99


def tied(ridge, margin=0.0):
    cost = Linear([1 + margin * rank]) + SquaredL2(ridge, [WISHES[rank]])
    return solve(cost, Box(0, 10), coupling=Coupling([[1]], 4, ">="), max_steps=3000)


@pytest.mark.parametrize("ridge", [1e-5, 1e-8])
@pytest.mark.slow
def test_a_ridge_breaks_a_tie(ridge):
    result = tied(ridge)
    assert result.status == "converged"
    assert np.ravel(decisions(result)) == pytest.approx(WISHES - 1, abs=1e-5)


@pytest.mark.parametrize("ridge", [1e-12, 1e-16])
@pytest.mark.slow
def test_a_tie_that_only_the_last_digits_break_stalls(ridge):
    result = tied(ridge)
    assert result.status == "stalled" and "float64" in result.reason


def test_so_faint_a_ridge_does_no_harm_where_there_is_no_tie():
    result = tied(1e-12, margin=0.3)
    wanted = np.clip(4 * size - 10 * np.arange(size), 0, 10)
    assert result.status == "converged"
    assert np.ravel(decisions(result)) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.slow
def test_plants_below_the_rounding_of_a_huge_one_stall_and_say_why():
    cost, most, demand = (rank, 10, 0) if rank else (0.5, 1e13, 1e13 + 5)
    coupling = Coupling([[1]], demand, ">=")
    result = solve(Linear([cost]), Box(0, most), coupling=coupling, max_steps=3000)
    assert result.status == "stalled" and "float64" in result.reason


@pytest.mark.parametrize(("margin", "rows"), [(1e-9, 1), (1e-5, 1), (1e-12, 1), (1e-12, 12)])
@pytest.mark.thinned(4)
def test_a_margin_breaks_a_tie(margin, rows):
    cost = Linear(np.linspace(1, 2, rows) * (1 + margin * rank))
    coupling = Coupling(np.eye(rows), 15 / size, ">=")
    result = solve(cost, Box(0, 10), coupling=coupling, max_steps=3000)
    wanted = np.repeat([10, 5] + [0] * (size - 2), rows)
    assert result.status == "converged"
    assert np.ravel(decisions(result)) == pytest.approx(wanted, abs=1e-5)
