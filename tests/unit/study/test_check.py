"""`check` on problems that are too large for CVXPY says optimal only of the answer."""

import json

import numpy as np
import pytest

from tests.support import oracle
from tests.support.folders import write_folder
from tests.support.splitting import command

RANDOM = np.random.default_rng(0)
Z = RANDOM.normal(size=(3000, 20))
SCORES = Z @ RANDOM.normal(size=20)


def checked(folder):
    code, out, _ = command("check", folder, "--json")
    return code, json.loads(out)


def fitted(tmp_path, X, y, *options):
    np.savez(tmp_path / "data.npz", X=X, y=y)
    assert command("split", tmp_path / "data.npz", tmp_path / "p", *options)[0] == 0
    return checked(tmp_path / "p")


@pytest.mark.parametrize(("l1", "bound"), [(0, np.inf), (0.1, np.inf), (300, 0.5)])
@pytest.mark.thinned(3)
def test_columns_of_any_size_and_offset(tmp_path, l1, bound):
    sizes = np.logspace(-2, 5, 20)
    X, y = (Z + 3) * sizes, SCORES + np.sin(np.arange(3000))
    code, facts = fitted(tmp_path, X, y, "--l1", l1, "--lower", -bound, "--upper", bound)
    terms = [{"kind": "least_squares", "A": X, "b": y}, {"kind": "l1", "weight": l1}]
    x, value = oracle.minimise(
        terms, [{"kind": "box", "lower": -bound, "upper": bound}], 20, 1 / sizes
    )
    assert (code, facts["status"]) == (0, "optimal") and "SciPy" in facts["solver"]
    assert facts["objective"] == pytest.approx(value, rel=1e-9)
    assert facts["x"] * sizes == pytest.approx(x * sizes, abs=1e-6)


def test_separable_classes_have_no_minimum(tmp_path):
    code, facts = fitted(tmp_path, Z, np.sign(SCORES), "--loss", "logistic")
    assert (code, facts["status"], facts["x"]) == (3, "failed", None)


@pytest.mark.slow
def test_an_unbounded_problem(tmp_path):
    terms = [{"kind": "linear", "q": 1}, {"kind": "l1", "weight": 0.5}]
    code, facts = checked(write_folder(tmp_path, [(terms, [])], 2600))
    assert (code, facts["status"], facts["objective"]) == (3, "failed", None)
