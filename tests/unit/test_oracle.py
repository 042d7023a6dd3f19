"""The answers that other tests are judged by."""

import numpy as np
import pytest

from tests.support import oracle
from tests.support.polishing import polished


def test_a_polished_answer_is_right_to_rounding():
    """The nearest point of a lens to one on its axis is its tip."""
    balls = [{"kind": "ball", "center": np.array([0, c]), "radius": 1.0} for c in (0.6, -0.6)]
    x, least = oracle.minimise([{"kind": "squared_l2", "center": np.array([-3.0, 0])}], balls, 2)
    assert np.abs(x - [-0.8, 0]).max() < 1e-14 and least == pytest.approx(2.2**2 / 2, rel=1e-14)


def test_a_point_on_the_wrong_kinks_is_not_passed():
    specs = [{"kind": "squared_l2", "center": np.array([3.0, 0.5])}, {"kind": "l1"}]
    assert polished(specs, np.array([2.00001, 1e-7])) == pytest.approx([2, 0], abs=1e-14)
    assert polished(specs, np.zeros(2)) is None
