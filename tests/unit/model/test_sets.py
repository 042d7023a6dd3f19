from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import sparse

from mpi_agents import Affine, Ball, Box, InputError, L1Ball, Polyhedron, Projection, Simplex
from mpi_agents.model.sets import SETS, Intersection
from mpi_agents.numerics.curvature import sum_dense
from tests.support import oracle
from tests.support.problems import build, random_set

SINGLES = [(kind,) for kind in SETS]
MIXES = [*SINGLES, *combinations_with_replacement(SETS, 2), tuple(SETS)]
mixes = pytest.mark.parametrize("kinds", MIXES, ids="+".join)


def drawn(kinds, seed, m=5):
    random = np.random.default_rng(seed)
    inside = random.dirichlet(np.ones(m))
    specs = [random_set(kind, inside, random) for kind in kinds]
    parts = [*map(build, specs)]
    return specs, parts[0] if len(parts) == 1 else Intersection(*parts), random


@mixes
def test_projection_is_feasible_idempotent_and_variational(kinds):
    for seed in range(3):
        specs, omega, random = drawn(kinds, seed)
        points = random.normal(size=(6, 5)) * random.choice([0.3, 3, 30], (6, 1))
        images = np.array([omega.project(v) for v in points])
        for v, image in zip(points, images, strict=True):
            assert oracle.value_and_violation([([], specs)], image)[1] < 1e-11
            assert np.abs(omega.project(image) - image).max() < 1e-11
            assert ((images - image) @ (v - image)).max() < 1e-9


@mixes
def test_projection_matches_cvxpy(kinds):
    specs, omega, random = drawn(kinds, 7)
    v = 2 * random.normal(size=5)
    # On a curved set CVXPY's point is good only to the root of its value's accuracy.
    _, least = oracle.minimise([{"kind": "squared_l2", "center": v}], specs, 5)
    assert np.sum((omega.project(v) - v) ** 2) / 2 == pytest.approx(least, abs=1e-9)


@mixes
def test_tangent_projection_is_the_limit_of_the_difference_quotient(kinds):
    for seed in range(4):
        _, omega, random = drawn(kinds, seed)
        x = omega.project(3 * random.normal(size=5))
        for v in random.normal(size=(3, 5)):
            limit = (omega.project(x + 1e-7 * v) - x) / 1e-7
            assert np.abs(omega.project_tangent(x, v) - limit).max() < 1e-5


@pytest.mark.parametrize("kind", ["box", "ball", "l1_ball", "simplex"])
def test_jacobian_and_excess_agree_with_the_projection(kind):
    _, omega, random = drawn([kind], 0)
    for v in random.normal(size=(5, 5)):
        slopes = [(omega.project(v + 1e-7 * e) - omega.project(v)) / 1e-7 for e in np.eye(5)]
        assert np.abs(sum_dense([omega.jacobian(v)], 5) - slopes).max() < 1e-5
        assert np.abs(omega.excess(v) - (v - omega.project(v))).max() < 1e-14


def test_own_set_behaves_like_the_built_in_one():
    own, box = Projection(lambda v: v.clip(0, 1)), Box(0, 1)
    plane, x, v = Affine([1, 1, 1], 2), np.array([0.0, 1, 1]), np.array([3.0, -2, 0.5])
    assert np.allclose(own.project_tangent(x, v), [3, -2, 0])
    assert np.allclose((own & plane).project(v), (box & plane).project(v), atol=1e-12)
    assert np.allclose(
        (own & plane).project_tangent(x, v), [2.5, -2.5, 0], atol=1e-6
    )  # by differences


def test_high_dimensions_need_no_active_set():
    v = np.random.default_rng(0).normal(size=500)
    both = Box(lower=0) & Affine(np.ones(500), 100)
    assert np.abs(both.project(v) - Simplex(100).project(v)).max() < 1e-10


@pytest.mark.parametrize(
    "omega",
    [
        Ball([1, 0], 0),
        L1Ball([1, 0], 0),
        Box([1, 0], [1, 0]),
        Affine([[1, 0], [2, 0], [0, 1]], [1, 2, 0]),
        Polyhedron([[1, 1], [1, -1], [-1, 0], [-2, 0], [0, 0]], [1, 1, -1, -2, 0]),
        Ball([0, 0], 1) & Ball([2, 0], 1),
    ],
)
def test_a_single_point(omega):
    assert np.allclose(omega.project(np.array([4.0, -3])), [1, 0], atol=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Box([0, 2], [1, 1]),
        lambda: Box(np.inf, np.inf),
        lambda: Box(0, 1) & Box(2, 3),
        lambda: Polyhedron([[1, 0], [-1, 0]], [0, -1]),
        lambda: Polyhedron([[0, 0]], [-1]),
        lambda: Affine([[1, 1], [2, 2]], [1, 3]),
        lambda: Ball([0, 0], 1) & Ball([3, 0], 1),
        lambda: Simplex() & Box(upper=0.2),
        lambda: L1Ball() & Affine([1, 1], 1.5),
    ],
)
def test_an_empty_set_is_refused(make):
    with pytest.raises(InputError, match="empty"):
        make().project(np.zeros(2))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_polyhedra_in_many_dimensions(form):
    random = np.random.default_rng(0)
    G, inside, v = random.normal(size=(150, 80)), random.normal(size=80), 3 * random.normal(size=80)
    specs = [
        {
            "kind": "polyhedron",
            "A": np.vstack([G, G[:20]]),
            "b": np.append(G @ inside, G[:20] @ inside),
        },
        {"kind": "affine", "A": G[:5] + G[5:10], "b": (G[:5] + G[5:10]) @ inside},
    ]
    x = Intersection(*(build(spec | {"A": form(spec["A"])}) for spec in specs)).project(v)
    least = oracle.minimise([{"kind": "squared_l2", "center": v}], specs, 80)[1]
    assert oracle.value_and_violation([([], specs)], x)[1] < 1e-9
    assert np.sum((x - v) ** 2) / 2 == pytest.approx(least, rel=1e-8)
    with pytest.raises(InputError, match="empty"):
        Polyhedron(form(np.vstack([G, -G[:3].sum(axis=0)])), -1)


def test_an_infinite_b_binds_nothing():
    assert Polyhedron(np.eye(2), [1, np.inf]).project(np.array([5.0, 7])).tolist() == [1, 7]


def test_a_set_in_very_uneven_units_is_not_called_empty():
    for seed in range(150):
        random = np.random.default_rng(seed)
        unit, z = 10 ** random.uniform(-12, 20, 5), random.normal(size=5)
        G = random.normal(size=(4, 5)) * (random.random((4, 5)) < 0.8)
        room = np.maximum(10 ** random.uniform(0, 20, (2, 5)), 3 * unit)
        box = Box(z * unit - room[0], z * unit + room[1])
        assert np.isfinite((Polyhedron(G / unit, G @ z) & box).project(np.zeros(5))).all()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_residue_in_place_of_zero_does_not_empty_a_set(form):
    rows = np.vstack([np.eye(70), -np.ones((1, 70))])
    assert np.abs(Polyhedron(form(rows), np.full(71, -6e-17)).project(np.zeros(70))).max() < 1e-12


def test_a_solvers_word_alone_does_not_empty_a_set(monkeypatch):
    """The multiplier method is made to fail, and the solver to call every set empty."""
    from scipy import optimize

    honest = optimize.linprog

    def lying(cost, *rows, **bounds):
        return (
            honest(cost, *rows, **bounds) if bounds else optimize.OptimizeResult(x=None, status=2)
        )

    monkeypatch.setattr(optimize, "linprog", lying)
    monkeypatch.setattr("mpi_agents.numerics.multipliers.exact_prox", lambda *given: given[2])
    assert Polyhedron(np.eye(70), -1).dimension == 70
    with pytest.raises(InputError, match="empty"):
        Polyhedron(np.vstack([np.eye(70), -np.eye(70)]), -1)


def test_large_entries_leave_no_rounding_in_a_simplex_projection():
    v = 2.0**40 + np.array([0.25, 0.125, 0.0, -1.0])
    assert Simplex(1.0).project(v) == pytest.approx([11 / 24, 8 / 24, 5 / 24, 0], abs=1e-15)
