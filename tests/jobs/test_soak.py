"""A short form of `make soak`, and a check that its judge can fail."""

import numpy as np
import pytest

from tests.soak import classes, coupled
from tests.soak.__main__ import soak
from tests.soak.families import case
from tests.soak.judging import judged, truth
from tests.support.coupled import central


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


def test_a_short_soak_of_classes_and_row_weights():
    seeds = [6, 49, 147]  # a shift of all classes, which no data resists, beside raw columns
    seeds += [s for s in range(50) if classes.case(s).agents < 5 and s not in seeds]
    seeds = [s for s in seeds if classes.case(s).problem().dimension <= 60]
    assert {classes.case(s).family.__name__ for s in seeds} == {"softmax", "weighted"}
    assert soak(seeds, suite="classes") == {"converged": len(seeds)}


def test_the_judge_of_classes_sees_a_wrong_answer():
    x = truth(27, classes.case)[0]
    runs = ({"seed": 27, "status": "converged", "x": factor * x} for factor in (1, 1.01))
    assert [*map(classes.judged, runs)] == ["converged", "wrong"]


def test_a_short_coupled_soak():
    seeds = [s for s in range(7000, 7060) if coupled.case(s).agents in (2, 3, 5)]
    assert {coupled.case(s).family.__name__ for s in seeds} == {
        "coupled",
        "decoyed",
        "decoyed_infeasible",
        "infeasible",
        "unbounded",
    }
    assert soak(seeds, suite="coupled") == {"converged": len(seeds)}


def test_rows_that_cannot_be_met_are_found_beside_others_whose_prices_drift():
    seeds = [8189, 8263, 8463]
    assert soak(seeds, "--max-steps 3000", "coupled") == {"converged": len(seeds)}


@pytest.mark.parametrize("seed", [7000, 7001, 7002])
def test_the_coupled_judge_sees_a_wrong_answer_and_a_false_cause(seed):
    problem = coupled.case(seed).problem()
    best = central(problem.members, problem.senses).decisions
    right = [z * unit for z, unit in zip(best, problem.units, strict=True)]

    def verdict(status, decisions=right, reason=""):
        run = {"seed": seed, "status": status, "decisions": decisions, "reason": reason}
        return coupled.judged(run)

    assert verdict("converged") == "converged"
    assert verdict("converged", [1.01 * z for z in right]) == "wrong"
    assert verdict("no_consensus", reason="meet the row 0") == "false cause"
    assert verdict("diverged", reason="seems unbounded") == "blew up"
