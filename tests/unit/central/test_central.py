"""The central answer where some numbers are far from the rest, against closed forms."""

import numpy as np
import pytest

from mpi_agents import (
    L1,
    Absolute,
    Ball,
    Box,
    Constant,
    Coupling,
    L1Ball,
    LeastSquares,
    Linear,
    Polyhedron,
    SquaredL2,
)
from mpi_agents.central.large import large_answer
from mpi_agents.central.whole import central_answer, central_decisions
from mpi_agents.model.coupling import posed
from tests.soak import families
from tests.support import scaled
from tests.support.problems import build_agent

HUGE = pytest.mark.parametrize("huge", [1e6, 1e12, 1e19])
IDLE = pytest.mark.parametrize(
    "idle",
    [
        lambda huge: Box(-huge, [huge, np.inf]),
        lambda huge: Polyhedron([[1, 2]], [huge]),
        lambda huge: Ball(0, huge),
        lambda huge: L1Ball(0, huge),
    ],
)


def answer(*agents, dimension=2):
    return central_answer([posed(*agent, None, None, None).settle(dimension) for agent in agents])


def coupled_answer(objective, constraint, coupling):
    problem = posed(objective, constraint, None, coupling, None)
    return central_decisions([problem.settle(problem.dimension)])[0]


@HUGE
@IDLE
def test_a_limit_that_does_not_bind_changes_nothing(idle, huge):
    found = answer((SquaredL2(1, [3, -2]), idle(huge)), (L1(1), Box(upper=1)))
    assert found.x == pytest.approx([1, -1], abs=1e-8)
    apart = (None, Box(lower=1)), (None, Polyhedron([[1, 1]], [1.99]))
    assert answer((Linear([1, 1]), idle(huge)), *apart).status == "infeasible"


def test_rounding_in_a_right_hand_side_is_no_unit():
    found = answer((Linear([1, -4]), Box(0, 1e4) & Polyhedron([[-1, 2]], [2e-16])))
    assert found.x == pytest.approx([1e4, 5e3], rel=1e-6)


@pytest.mark.parametrize(("lower", "radius"), [(1e-15, 3), (1e-12, 3), (1e-6, 1e9), (1, 1e13)])
@pytest.mark.parametrize(("ball", "most"), [(Ball, 5), (L1Ball, 4)])
def test_a_ball_stops_the_fall_however_far_beyond_a_bound(ball, most, lower, radius):
    found = answer((Linear([-3, -4]), Box(lower=lower) & ball(0, radius)))
    assert found.objective == pytest.approx(-most * radius, rel=1e-6)


@HUGE
def test_unbounded_is_said_only_if_no_limit_stops_the_fall(huge):
    box = Box(0, [huge, np.inf])
    assert answer((Linear([-1, 1]), box)).objective == pytest.approx(-huge, rel=1e-6)
    assert answer((Linear([1, -1]), box)).status == "unbounded"


@HUGE
def test_a_faint_cost_counts_if_its_entry_can_go_far(huge):
    found = answer((Linear([1, -1 / huge]), Box([1, 0], [2, 5 * huge])))
    if huge < 1e15 or found.status != "failed":
        assert found.objective == pytest.approx(-4, rel=1e-6)


def test_numbers_whose_squares_or_inverses_overflow():
    fit = LeastSquares([[1e200, 1], [1, 2]], [1, 1])
    assert answer((fit, None)).x == pytest.approx([0, 0.5])
    assert answer((L1(1, 3), Ball(0, 1e-320))).objective == pytest.approx(6)


def test_a_problem_in_which_nothing_depends_on_x():
    assert answer((Constant(2), None)).x.tolist() == [0, 0]


@pytest.mark.parametrize("offset", 10.0 ** np.arange(3, 12))
def test_a_column_far_from_zero_gets_its_fit_or_none(offset):
    column, noise = np.random.default_rng(0).normal(size=(2, 24))
    A, b = np.column_stack([column + offset, np.ones(24)]), column + noise
    found = answer((LeastSquares(A, b), None))
    if offset < 1e9 or found.status != "failed":
        assert found.x[0] == pytest.approx(scaled.exact_least_squares(A, b)[0], rel=1e-4)


# Most regressions there are collinear. On the last two, the solver's value is not its point's.
@pytest.mark.parametrize("seed", [*(seed for seed in range(40) if seed % 5 != 2), 5232, 5446])
def test_no_status_is_false_in_any_units(seed):
    specs, x, _ = scaled.scaled_problem(seed, 3)
    agents = [*map(build_agent, specs)]
    found, least = answer(*agents, dimension=len(x)), sum(cost.value(x) for cost, _ in agents)
    if seed < 5000 or found.status != "failed":
        assert found.objective == pytest.approx(least, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(200, 210))
def test_answers_and_costs_of_any_size(seed):
    problem = families.scaled(np.random.default_rng(seed), 3)
    found = answer(*map(build_agent, problem.specs), dimension=problem.dimension)
    assert np.abs(found.x - problem.planted).max() < 1e-4 * np.abs(problem.planted).max()


@pytest.mark.parametrize("weight", [1e3, 4e6, 1e11])
def test_a_vast_agent_does_not_hide_the_others(weight):
    vast = Linear([weight, weight]), Polyhedron([[-1, -1]], [-8])
    found = answer(vast, (SquaredL2(1, [2, 0]), None))
    if weight < 1e9 or found.status != "failed":
        assert found.x == pytest.approx([5, 3], abs=1e-2)


@pytest.mark.parametrize("gap", [1e-7, 1e-9, 1e-11, 1e-13])
@pytest.mark.parametrize("rows", [60, 30_000])
def test_columns_that_nearly_cancel_get_their_fit_or_none(rows, gap):
    column, noise, other = np.random.default_rng(0).normal(size=(3, rows))
    twin = column + gap * other
    b = column + (twin - column) / gap + 0.01 * noise
    slope = np.linalg.lstsq(np.column_stack([column, twin - column]) / [1, gap], b)[0][1]
    problem = posed(LeastSquares(np.column_stack([column, twin]), b), None, None, None, None)
    x = (central_answer if rows == 60 else large_answer)([problem.settle(2)]).x
    if (rows, gap) == (60, 1e-7) or x is not None:
        assert x[1] * gap == pytest.approx(slope, rel=1e-4)


@HUGE
def test_huge_numbers_that_decide_a_coupled_problem(huge):
    watts = coupled_answer(Linear([1, 2]), Box(0, huge), Coupling([[1, 1]], 1.5 * huge, "=="))
    assert (watts.objective, *watts.x) == pytest.approx((2 * huge, -2), rel=1e-6)
    far = coupled_answer(Linear([-1]), Box(lower=0), Coupling([[1]], huge, "<="))
    assert (far.objective, *far.x) == pytest.approx((-huge, 1), rel=1e-6)
    reserve = coupled_answer(Linear([1, huge]), Box(0, 10), Coupling([[1, 1]], 15, ">="))
    assert (reserve.objective, *reserve.x) == pytest.approx((10 + 5 * huge, huge), rel=1e-6)


@HUGE
def test_a_huge_penalty_gets_its_answer_or_none(huge):
    cost = Linear([0, 1]) + Absolute([[1, -1]], [0], huge)
    found = coupled_answer(cost, Box(0, 10), Coupling([[1, 0]], 5, ">="))
    if huge < 1e9 or found.status != "failed":
        assert found.objective == pytest.approx(5, rel=1e-5)


def test_a_row_with_room_has_no_price():
    rows = Coupling(np.eye(2), [1, 5], "<=")
    assert coupled_answer(SquaredL2(1, 3), None, rows).x.tolist() == [pytest.approx(2), 0]
