"""Coupled problems in which some numbers are far from the rest, against closed forms."""

import numpy as np
import pytest

from mpi_agents import Absolute, Box, Coupling, LeastSquares, Linear, SquaredL2, solve
from mpi_agents.local import dual_scaling, lengths
from tests.mpi.world import rank, size

pytestmark = pytest.mark.mpi
# Agent i sells up to 10 at the price i + 1. The last one is needed for half of that.
DEMAND, ALL_IN = 10 * size - 5, 5 * size * (size + 1)
LEAST = ALL_IN - 5 * size


def demand(*coefficients, total=DEMAND):
    return Coupling([coefficients], total / size, ">=")


def idle_limit(huge):
    rows = [demand(1, 0), Coupling([[1, 1]], huge, "<=")]
    return Linear([rank + 1, 1]), Box([0, -1], [10, np.inf]), rows, LEAST - size


def far_bound(huge):
    return Linear([rank + 1, 1]), Box([0, -1], [10, huge]), demand(1, 0), LEAST - size


def idle_reserve(huge):
    return Linear([rank + 1, huge]), Box(0, [10, np.inf]), demand(1, 1), LEAST


def faint_coefficient(huge):
    return Linear([rank + 1, 1]), Box([0, -1], [10, np.inf]), demand(1, 1e-6 / huge), LEAST - size


def faint_limit(huge):
    rows = [demand(1, 1), Coupling([[1, -1]], 1e-6 / huge, "==")]
    return Linear([rank + 1, 1]), Box(lower=0), rows, DEMAND


def steep_cost(huge):
    centers = np.arange(size) - (size - 1) / 2
    rows = [Coupling([[1, 0]], 0, "<="), Coupling([[0, 1]], 0, "==")]
    return SquaredL2(huge, [centers[rank], 0]) + Linear([0, 1]), Box(-huge, huge), rows, 0


def giants(huge):
    """All but the first agent."""
    box, total = Box(0, 10 * (huge if rank else 1)), 10 + huge * (DEMAND - 10)
    return Linear([rank + 1]), box, demand(1, total=total), 10 + huge * (LEAST - 10)


def needed_reserve(huge):
    rows = demand(1, 1, total=DEMAND + 10)
    return Linear([rank + 1, huge]), Box(0, [10, np.inf]), rows, ALL_IN + 5 * huge


def binding_limit(huge):
    rows = [demand(1, 0), Coupling([[0, 1]], huge, "<=")]
    return Linear([rank + 1, -rank - 1]), Box(0, [10, np.inf]), rows, LEAST - size**2 * huge


def exact_penalty(huge):
    """It ties the entry that is paid for to the one that is used."""
    return Linear([0, rank + 1]) + Absolute([[1, -1]], [0], huge), Box(0, 10), demand(1, 0), LEAST


def squared_penalty(huge):
    cost = Linear([0, rank + 1]) + LeastSquares([[1, -1]], [0], huge)
    return cost, Box(0, 10), demand(1, 0), LEAST - sum(np.arange(1, size + 1) ** 2) / (2 * huge)


def outcome(posed, huge, steps):
    """The status, and whether the cost is the least."""
    objective, constraint, coupling, least = posed(huge)
    result = solve(objective, constraint, coupling=coupling, max_steps=steps)
    return result.status, result.objective == pytest.approx(least, rel=1e-6, abs=1e-6)


DECOYS = [idle_limit, far_bound, idle_reserve, faint_coefficient, faint_limit]


@pytest.mark.parametrize("huge", [1e6, 1e12])
@pytest.mark.parametrize("posed", [*DECOYS, steep_cost, giants])
@pytest.mark.thinned(5)
def test_the_magnitude_does_not_matter(posed, huge):
    assert outcome(posed, huge, 2000) == ("converged", True)


@pytest.mark.parametrize("posed", [needed_reserve, binding_limit, exact_penalty, squared_penalty])
@pytest.mark.slow
def test_a_huge_number_that_decides_the_answer(posed):
    assert outcome(posed, 1e6, 2000) == ("converged", True)
    status, is_right = outcome(posed, 1e12, 400)
    assert status == "max_steps" or (status == "converged" and is_right)


@pytest.mark.parametrize("posed", DECOYS)
@pytest.mark.slow
def test_the_status_is_true_even_if_set_up_is_misled(posed, monkeypatch):
    for module in (dual_scaling, lengths):
        monkeypatch.setattr(module, "APART", 1e100)
    assert outcome(posed, 10, 2000) == ("converged", True)
    status, is_right = outcome(posed, 1e12, 400)
    assert status == "max_steps" or (status == "converged" and is_right)
