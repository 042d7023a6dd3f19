"""σ stays within the bounds that the manual gives, whatever an edge sees."""

import numpy as np
import pytest

from mpi_agents.local.constants import GRADIENT_RANGE, LEARNED_PRICES, RANGE
from mpi_agents.local.penalty import DiagonalPenalty, adaptive_penalty
from mpi_agents.local.preconditioner import Preconditioner, SolverChoice
from mpi_agents.local.price_edges import PartlyLearnedPenalty

M, EDGE = 6, np.array([[True]])
UNITS = 10.0 ** np.arange(-6, 6, 2)
FULL = (np.eye(M) + 3) / 4 * np.outer(UNITS, UNITS)
KINDS = {
    "gradient": (SolverChoice("diagonal", "gradient"), UNITS**2, GRADIENT_RANGE),
    "diagonal": (SolverChoice("diagonal", "stored"), UNITS**2, RANGE),
    "scaled": (SolverChoice("scaled", "stored"), FULL, RANGE),
    "learned": (SolverChoice("learned", "multipliers"), FULL, RANGE),
}


def moves(pattern, random, turn):
    """y and u of one edge: only one of them moves, or both wildly."""
    grown = 1.2 ** min(turn, 400) * random.normal(size=(2, 1, M))
    wild = 10 ** random.uniform(-30, 30, (2, 1, M))
    return grown * {"y": [[[1]], [[0]]], "u": [[[0]], [[1]]], "wild": wild}[pattern]


@pytest.mark.parametrize("pattern", ["y", "u", "wild"])
@pytest.mark.parametrize("kind", KINDS)
def test_sigma_stays_within_its_bounds_and_is_the_same_at_both_ends(kind, pattern):
    (solvers, first, bound), random = KINDS[kind], np.random.default_rng(0)
    ends = [
        adaptive_penalty(Preconditioner(first), 1.0, solvers, np.array([sign]), M, 1.0, 1.0)
        for sign in (1, -1)
    ]
    # The bounds are about the first σ; for a learned one, about its diagonal.
    unit = Preconditioner(first).inverse_root if kind == "scaled" else np.diag(1 / UNITS)
    extremes = []
    for turn in range(1200):
        y, u = moves(pattern, random, turn)
        for sigma, sign in zip(ends, (1, -1), strict=True):
            sigma.adapt(EDGE, sign * y, u)
        assert np.array_equal(ends[0].total(1.0), ends[1].total(1.0))
        F = ends[0].factor(0) @ unit
        extremes += [*(np.linalg.svd(F)[1] if kind == "learned" else F.diagonal()) ** 2]
    assert 0.999 / bound <= min(extremes) and max(extremes) <= 1.001 * bound
    assert pattern != "y" or max(extremes) > bound / 100
    assert pattern != "u" or min(extremes) < 100 / bound


@pytest.mark.parametrize("m", [3, 4, 9, 20])
def test_two_ends_of_unlike_degree_learn_the_same_bits(m):
    random = np.random.default_rng(m)
    root = random.normal(size=(2 * m, m))
    first, solvers = Preconditioner(root.T @ root), KINDS["learned"][0]
    leaf = adaptive_penalty(first, 1.0, solvers, np.array([1]), m, 1.0, 1.0)
    hub = adaptive_penalty(first, 1.0, solvers, np.array([1, -1]), m, 1.0, 1.0)
    for _ in range(300):
        y, u = root[:2, None] * (1 + 1e-11 * random.normal(size=(2, 2, m)))  # nearly at rest
        leaf.adapt(EDGE, -y[1:], u[1:])
        hub.adapt(np.ones((2, 1), bool), y, u)
    assert np.array_equal(leaf.factor(0), hub.factor(1))


@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_swing_lowers_sigma(kind):
    """On a long graph, too large a σ makes y and 2σu trade places over many windows."""
    solvers, first, _ = KINDS[kind]
    sigma = adaptive_penalty(Preconditioner(first), 1.0, solvers, np.array([1]), M, 1.0, 1.0)
    (y, u), axis = np.zeros((2, 1, M)), 1 / UNITS[None]
    before = np.vdot(axis, sigma.times(1.0) * axis)
    for turn in range(400):
        phase = turn * sigma.stride / 40
        y, u = y + np.cos(phase) * (sigma.times(2.0) * axis), u + np.sin(phase) * axis
        sigma.adapt(EDGE, y, u)
    assert np.vdot(axis, sigma.times(1.0) * axis) < before / 2


def test_soft_weights_of_prices_return_to_their_start_at_rest():
    weights, edges = DiagonalPenalty(np.ones((1, 2))), np.array([[True]])
    weights.adapt_to_prices(np.ones(2))
    y, u = np.ones((2, 1, 2))
    weights.begin_window(edges, y, u)
    for _ in range(40):  # only the prices move
        u = u + 1
        weights.adapt(edges, y, u)
    assert (weights.s < 1e-7).all()
    for _ in range(40):  # the first goes on, and the second rests
        u = u + np.array([1, 0])
        weights.adapt(edges, y, u)
    assert weights.s[0, 0] < 1e-7 and weights.s[0, 1] == 1


@pytest.mark.parametrize("is_of_prices", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_an_edge_keeps_its_sigma_while_another_has_its_turn(kind, is_of_prices):
    """Its other end does not know of that turn."""
    solvers, first, _ = KINDS[kind]
    sigma = adaptive_penalty(Preconditioner(first), 1.0, solvers, np.array([1, 1]), M, 1.0, 1.0)
    if is_of_prices:
        sigma.adapt_to_prices(UNITS)
    y, u = np.tile(UNITS, (2, 1)), np.tile(1 / UNITS, (2, 1))
    for turn in range(200):  # σ softens, and then all but one coordinate rest
        u = u + (np.ones(M) if turn < 100 else np.eye(M)[0]) / UNITS
        turning, before = np.array([[turn < 100], [True]]), sigma.factor(0)
        sigma.adapt(turning, y, u)
        assert turn < 100 or np.array_equal(sigma.factor(0), before)


@pytest.mark.parametrize("kind", KINDS)
def test_with_a_memory_sigma_is_high_where_that_takes_energy_from_a_swing(kind):
    """The energy is y²/σ + 4σu². So σ should rise while y is far out, and not while u is."""
    solvers, first, _ = KINDS[kind]
    axis, works = 1 / UNITS[None], []
    for memory in (1.0, 60.0):
        sigma = adaptive_penalty(Preconditioner(first), 1.0, solvers, np.array([1]), M, 1.0, memory)
        along, work = sigma.times(2.0) * axis, 0.0
        for turn in range(1500 // sigma.stride):
            phase = turn * sigma.stride / 25
            before = np.vdot(axis, sigma.times(1.0) * axis)
            sigma.adapt(EDGE, np.sin(phase) * along, np.cos(phase) * axis)
            work += np.log(np.vdot(axis, sigma.times(1.0) * axis) / before) * np.cos(2 * phase)
            sigma.temper(EDGE, np.ones_like)  # so that the swing stays balanced
        works.append(work)
    assert works[0] > 0 > works[1]


def partly_learned(signs, diagonal):
    def build(M, m, shape):
        solvers = SolverChoice(shape, "multipliers")
        return adaptive_penalty(Preconditioner(M), 0.7, solvers, np.array(signs), m, 1.0, 9.0)

    parts = build(diagonal, len(diagonal), "diagonal"), build(1.0, LEARNED_PRICES, "learned")
    return PartlyLearnedPenalty(*parts, diagonal)


def test_a_partly_learned_sigma_follows_the_dearest_rows_and_is_one_matrix_at_both_ends():
    random, m = np.random.default_rng(0), LEARNED_PRICES + 40
    units = 10 ** random.uniform(-3, 3, m)
    leaf, hub = partly_learned([1], units**2), partly_learned([1, -1], units**2)
    for turn in range(120):
        if turn % 30 == 0:
            dear = random.permutation(m)[:20]
            level = np.isin(np.arange(m), dear) + 0.01 * random.random((2, m))
        y = units * random.normal(size=(2, m))
        u = level * (1 + 0.1 * random.normal(size=(2, m))) / units
        leaf.adapt(EDGE, -y[1:], u[1:])
        hub.adapt(np.ones((2, 1), bool), y, u)
    assert set(dear) <= set(hub.places[0]) and np.array_equal(leaf.factor(0), hub.factor(1))
    assert np.array_equal(leaf.times(1.5) * u[1:], (hub.times(1.5) * u)[1:])
    first, second = (hub.factor(k).T @ hub.factor(k) for k in (0, 1))
    assert np.count_nonzero(first) > 2 * m
    assert (hub.times(1.0) * u)[0] / units == pytest.approx(first @ u[0] / units, rel=1e-9)
    total = hub.total(2.0, np.array([1.0, 0.5])).times(u[0])
    assert total / units == pytest.approx((2 * first + second) @ u[0] / units, rel=1e-9)
    assert hub.block.F[0] @ hub.block.G[0].T == pytest.approx(np.eye(LEARNED_PRICES), abs=1e-9)
