"""A short form of `make soak`, and a check that its judge can fail."""

from collections import defaultdict
from itertools import chain

import numpy as np
import pytest

from tests.soak import classes, coupled, families, long, sequences, shared
from tests.soak.__main__ import soak
from tests.soak.judging import NO_ANSWER, judged, truth
from tests.support.coupled import central


@pytest.mark.slow
def test_a_short_soak():
    seeds = [s for s in range(7000, 7150) if families.case(s).agents in (2, 3, 5)]
    seeds = [s for s in seeds if families.case(s).problem().dimension <= 110][:30]
    seeds.append(1798599440)  # flat directions beside a norm, where a conic solver is slow
    assert len({families.case(s).family for s in seeds}) == 8
    assert soak(seeds) == {"converged": 31}


@pytest.mark.slow
def test_the_blur_of_a_vast_agents_only_row_does_not_hold_up_the_run():
    assert soak([1798614188], "--max-steps 1000 --agents 2") == {"converged": 1}


@pytest.mark.slow
def test_sets_that_meet_are_not_called_apart_by_a_run_that_crawls():
    assert soak([7005], "--share-curvature never --max-steps 3500") == {"max_steps": 1}


@pytest.mark.slow
@pytest.mark.parametrize("family", [long.median, long.boxes, long.congested])
def test_swings_on_a_long_graph_come_to_rest(family):
    cases = [case for case in map(long.case, range(7000, 7400)) if case.family is family]
    seeds = [case.seed for case in cases if case.agents == 20][:3]
    assert soak(seeds, "--max-steps 3000", "long") == {"converged": 3}


@pytest.mark.parametrize("seed", range(7000, 7010))
def test_the_judge_sees_a_wrong_answer_and_a_blow_up(seed):
    chosen = families.case(seed)
    x = truth(chosen.problem())
    size = np.abs(x).max()

    def verdict(status, x):
        return judged({"status": status, "x": x}, chosen)

    assert verdict("converged", x) == "converged" and verdict("max_steps", x + size) == "max_steps"
    assert verdict("converged", x + 0.01 * size * np.cos(np.arange(len(x)))) == "wrong"
    assert verdict("max_steps", x + 1e40) == verdict("diverged", x) == "blew up"


@pytest.mark.slow
def test_a_short_soak_of_classes_and_row_weights():
    seeds = [6, 49, 147]  # a shift of all classes, which no data resists, beside raw columns
    seeds += [s for s in range(50) if classes.case(s).agents < 5 and s not in seeds]
    seeds = [s for s in seeds if classes.case(s).problem().dimension <= 60]
    assert {classes.case(s).family.__name__ for s in seeds} == {"softmax", "weighted"}
    assert soak(seeds, suite="classes") == {"converged": len(seeds)}


@pytest.mark.slow
def test_a_term_below_the_rounding_of_the_others_does_not_hold_up_a_run_at_rest():
    assert soak([1798770100, 1798770122], "--max-steps 600", "classes") == {"converged": 2}


@pytest.mark.slow
def test_a_shift_of_all_classes_that_only_a_faint_penalty_resists_comes_to_rest():
    assert soak([96, 133, 168], "--max-steps 1000 --agents 4", "classes") == {"converged": 3}
    assert soak([1799081076], "--max-steps 1000", "classes") == {"converged": 1}  # only a ridge


def test_the_judge_of_classes_sees_a_wrong_answer():
    chosen = classes.case(27)
    x = truth(chosen.problem())
    verdicts = [judged({"status": "converged", "x": factor * x}, chosen) for factor in (1, 1.01)]
    assert verdicts == ["converged", "wrong"]


@pytest.mark.slow
def test_a_short_coupled_soak():
    seeds = [s for s in range(7000, 7080) if coupled.case(s).agents in (2, 3, 5)]
    seeds = [s for s in seeds if coupled.case(s).problem().can_be_settled]
    alike = defaultdict(list)
    for seed in seeds:
        alike[coupled.case(seed).family].append(seed)
    seeds = [*alike.pop(coupled.near_tie)[:1], *chain(*alike.values())]  # ties take long
    assert len({coupled.case(s).family for s in seeds}) == 9
    assert soak(seeds, suite="coupled") == {"converged": len(seeds)}


@pytest.mark.slow
def test_rows_that_cannot_be_met_are_found_beside_others_whose_prices_drift():
    seeds = [8189, 8263, 8463]
    assert soak(seeds, "--max-steps 3000", "coupled") == {"converged": len(seeds)}


@pytest.mark.slow
def test_an_unbounded_cost_is_found_on_a_long_graph_where_prices_never_rest():
    """The entries of a box are mended one by one, and those of a polyhedron together."""
    assert soak([119, 419], "--max-steps 400 --agents 12", "coupled") == {"converged": 2}
    assert soak([70199], "--max-steps 400", "long") == {"converged": 1}


@pytest.mark.slow
def test_coupled_problems_in_units_far_from_one():
    """Two starts far off, and a vast output that the only other agent buys."""
    seeds = [1798690227, 1798690252]
    assert soak(seeds, "--max-steps 1500", "coupled") == {"converged": len(seeds)}
    assert soak([1798711755], "--max-steps 3000 --agents 2", "coupled") == {"converged": 1}


@pytest.mark.slow
def test_a_reserve_that_is_too_dear_to_use_is_no_cause_to_stall():
    assert soak([1798720067, 1798720465], "--max-steps 1500", "coupled") == {"converged": 2}


@pytest.mark.parametrize("seed", [7000, 7001, 7002])
def test_the_coupled_judge_sees_a_wrong_answer_and_a_false_cause(seed):
    chosen = coupled.case(seed)
    problem = chosen.problem()
    best = central(problem.members, problem.senses).decisions
    right = [z * unit for z, unit in zip(best, problem.units, strict=True)]

    def verdict(status, decisions=right, reason=""):
        return coupled.judged({"status": status, "decisions": decisions, "reason": reason}, chosen)

    assert verdict("converged") == "converged"
    assert verdict("converged", [1.01 * z for z in right]) == "wrong"
    assert verdict("no_consensus", reason="meet the row 0") == "false cause"
    assert verdict("diverged", reason="seems unbounded") == "blew up"


@pytest.mark.slow
def test_a_short_soak_of_shared_names():
    seeds = [seed for seed in range(7000, 7100) if shared.case(seed).agents in (2, 4)][:30]
    assert len({shared.case(seed).family for seed in seeds}) == 4
    assert soak(seeds, suite="shared").keys() == {"converged", NO_ANSWER}


def test_the_judge_of_shared_names_sees_a_wrong_answer_and_a_false_cause():
    chosen = shared.case(7001)._replace(family=shared.quadratic, agents=3)
    model = chosen.problem()
    status, least, _, parts = shared.central(model)
    variables = [
        {name: each.value * model.part(rank)[-1][name] for name, each in part[3].items()}
        for rank, part in enumerate(parts)
    ]
    objective = least * model.cost_unit * (-1 if model.maximises else 1)
    run = {"status": "converged", "objective": objective, "variables": variables}
    assert status == "optimal" and shared.judged(run, chosen) == "converged"
    assert shared.judged(run | {"status": "diverged"}, chosen) == "false cause"
    assert shared.judged(run | {"objective": 1.001 * objective}, chosen) == "wrong"
    variables[model.holders[0][0]]["name 0"] *= 1.0001
    assert shared.judged(run, chosen) == "wrong"


@pytest.mark.slow
def test_a_short_soak_of_sequences():
    drawn = map(sequences.Sequence, range(7000, 7100))
    seeds = [*{each.form: each.seed for each in drawn if each.agents == 2}.values()]
    assert len(seeds) == len(sequences.FORMS)
    counts = sequences.soak(seeds)
    assert counts["converged"] > 25 and counts["none, said"]
    assert not counts.keys() & {"wrong", "stalled", "over twice"}


@pytest.mark.parametrize("seed", range(7000, 7005))
def test_the_judge_of_sequences_sees_a_wrong_answer_and_a_false_cause(seed):
    sequence = sequences.Sequence(seed)
    sample = next(sequence.samples())
    corners = [sets[0]["upper"] + 1 for _, sets, _ in sample.members]
    for status in ("converged", "completed", "no_consensus", "diverged"):
        assert sequence.judged(sample, status, corners) == "wrong"
    assert sequence.judged(sample._replace(event="infeasible"), "converged", corners) == "wrong"
