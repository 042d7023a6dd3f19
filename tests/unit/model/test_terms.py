import numpy as np
import pytest
from scipy import sparse

from mpi_agents import L1, Function, Hinge, Huber, InputError, LeastSquares, Linear, Quadratic
from mpi_agents.model.terms import TERMS, SmoothTerm
from mpi_agents.numerics.curvature import Curvature, sum_dense
from tests.support import oracle
from tests.support.problems import build, random_term

SMOOTH = [kind for kind, term in TERMS.items() if issubclass(term, SmoothTerm)]


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("seed", range(3))
def test_value_matches_cvxpy_and_subgradient_supports_it(kind, seed):
    random = np.random.default_rng(seed)
    spec = random_term(kind, 4, random)
    term = build(spec)
    points = [np.zeros(4), spec.get("center", np.ones(4)), *random.normal(size=(6, 4))]
    for x in points:
        assert term.value(x) == pytest.approx(oracle.value_and_violation([([spec], [])], x)[0])
        for y in [*points, *(x + 1e-3 * random.normal(size=(8, 4)))]:
            assert term.value(y) >= term.value(x) + term.subgradient(x) @ (y - x) - 1e-12


@pytest.mark.parametrize("kind", SMOOTH)
def test_hessian_is_the_derivative_of_the_gradient_and_within_its_bound(kind):
    random = np.random.default_rng(0)
    term, x = build(random_term(kind, 4, random)), random.normal(size=4) / 3
    slopes = [(term.subgradient(x + 1e-7 * e) - term.subgradient(x)) / 1e-7 for e in np.eye(4)]
    hessian = sum_dense([term.hessian(x)], 4)
    assert np.abs(hessian - slopes).max() < 1e-5
    assert np.linalg.eigvalsh(sum_dense([term.hessian_bound()], 4) - hessian)[0] > -1e-12


@pytest.mark.parametrize("kind", TERMS)
def test_sums_and_multiples(kind):
    random = np.random.default_rng(0)
    term, x = build(random_term(kind, 4, random)), random.normal(size=4)
    own = Function(lambda x: x @ x, lambda x: 2 * x)
    mixed = np.float64(3) * (term + own) + sum([term / 2, term * 0])
    assert mixed.value(x) == pytest.approx(3.5 * term.value(x) + 3 * x @ x)
    assert np.allclose(mixed.subgradient(x), 3.5 * term.subgradient(x) + 6 * x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Quadratic([[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: Quadratic([[1e6, 0], [0, -1e-6]]), "not positive semidefinite"),
        (lambda: Quadratic([[1, 1], [0, 1]]), "not symmetric"),
        (lambda: Quadratic(np.eye(2), [1, 2, 3]), "P has 2 but q has 3"),
        (lambda: Linear([1, np.nan]), r"q\[1\] is NaN"),
        (lambda: Linear([1j]), "real numbers"),
        (lambda: L1(weight=-1), "weight must not be negative"),
        (lambda: -2 * L1(), "must not be negative"),
        (lambda: LeastSquares(np.eye(2), [1, 2, 3]), "b has 3 entries but A has 2 rows"),
        (lambda: LeastSquares([[1, 2], [3]], 0), "rows of equal length"),
        (lambda: Hinge(np.eye(2), [1, 2]), "labels"),
        (lambda: Huber(np.eye(2), 0, delta=0), "delta"),
        (lambda: Linear([1, 2]) + Linear([1]), "dimensions differ"),
        (lambda: Function(sum, lambda x: 0.0).subgradient(np.ones(2)), "returned shape"),
    ],
)
def test_bad_terms_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


class Bowl(SmoothTerm):
    def __init__(self, center):
        self.center = np.array(center, float)

    def value(self, x):
        return np.sum((x - self.center) ** 2) / 2

    def subgradient(self, x):
        return x - self.center

    def hessian_bound(self):
        return Curvature(1.0)


@pytest.mark.parametrize("fields", [(), ("center",)])
def test_a_multiple_of_a_users_term(fields):
    double, x = 2 * type("LocalMeasures", (Bowl,), {"fields": fields})([1, 2]), np.array([4.0, 2])
    assert double.value(x) == 9 and double.subgradient(x).tolist() == [6, 0]
    assert isinstance(double, SmoothTerm) and sum_dense([double.hessian(x)], 2)[0, 0] == 2
    assert double.prox(x, 1) == pytest.approx([2, 2])


def test_a_multiple_of_a_subclass_keeps_what_it_changed():
    class Shifted(L1):
        def value(self, x):
            return super().value(x) + 1

    assert (3 * Shifted()).value(np.ones(2)) == 9
    assert (3 * Shifted() + Linear([0, 0])).prox([5, -1], 1) == pytest.approx([2, 0], abs=1e-12)


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("form", [np.array, sparse.csc_matrix])
def test_prox_matches_cvxpy(kind, form):
    random = np.random.default_rng(1)
    spec, v = random_term(kind, 4, random), random.normal(size=4)
    near = {"kind": "squared_l2", "weight": 1 / 0.7, "center": v}
    x = build(spec | {name: form(spec[name]) for name in "AP" if name in spec}).prox(v, 0.7)
    least = oracle.minimise([spec, near], [], 4)[1]
    assert oracle.value_and_violation([([spec, near], [])], x)[0] == pytest.approx(least, abs=1e-9)


def test_sparse_data_stays_sparse_and_is_checked():
    wide = sparse.eye_array(10**5, 10**6)
    assert LeastSquares(wide, 1).subgradient(np.zeros(10**6)).sum() == -(10**5)
    assert sparse.issparse(Quadratic(sparse.eye_array(10**5)).P)
    with pytest.raises(InputError, match=r"A\[1, 2\] is NaN"):
        Hinge(sparse.csr_array([[1, 0, 0], [0, 1, np.nan]]), 1)
    with pytest.raises(InputError, match="not positive semidefinite"):
        Quadratic(sparse.csr_array([[1, 2], [2, 1]]))


def test_ordinary_oddities_are_accepted():
    Z = np.random.default_rng(9).normal(size=(6, 12)).astype("f4")
    for P in (Z.T @ Z, np.cov(Z.T).round(8)):
        mended = Quadratic(P).P
        assert np.linalg.eigvalsh(mended)[0] > -1e-12 and np.abs(mended - P).max() < 1e-5
    for kind in (Hinge, Huber, LeastSquares):
        empty = kind(np.zeros((0, 3)), np.zeros(0))
        assert empty.value(np.ones(3)) == 0 and not empty.subgradient(np.ones(3)).any()
    assert LeastSquares([1, 2, 3], [2, 4, 6]).value(np.array([2.0])) == 0
