"""A short form of `make soak`, and a check that its judge can fail."""

import numpy as np
import pytest

from tests.soak.__main__ import soak
from tests.soak.families import case
from tests.soak.judging import judged, truth


def test_a_short_soak():
    seeds = [s for s in range(7000, 7150) if case(s).agents in (2, 3, 5)]
    seeds = [s for s in seeds if case(s).problem().dimension <= 110][:30]
    assert soak(seeds) == {"converged": 30}


@pytest.mark.parametrize("seed", range(7000, 7005))
def test_the_judge_sees_a_wrong_answer_and_a_blow_up(seed):
    x = truth(seed)[0]

    def verdict(status, x):
        return judged({"seed": seed, "status": status, "x": x})

    assert verdict("converged", x) == "converged" and verdict("max_steps", x + 1) == "max_steps"
    assert verdict("converged", x + 0.01 * np.abs(x).max() * np.cos(np.arange(len(x)))) == "wrong"
    assert verdict("max_steps", x + 1e30) == verdict("diverged", x) == "blew up"
