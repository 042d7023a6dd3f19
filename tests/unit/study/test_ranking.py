from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import ttest_rel

from mpi_agents.study.report.comparison import beats


def configuration(costs):
    def run(seed, cost):
        spent = SimpleNamespace(bytes=cost)
        return SimpleNamespace(result=SimpleNamespace(seed=seed), cost_to=lambda _: spent)

    return SimpleNamespace(runs=[run(*pair) for pair in enumerate(costs)])


def wins(mine, theirs):
    return beats(configuration(mine), configuration(theirs), "bytes", 1e-6)


def test_it_is_the_paired_test_of_scipy():
    random, verdicts = np.random.default_rng(0), []
    for _ in range(100):
        mine = 1e6 * np.exp(random.normal(size=6))
        theirs = mine * np.exp(random.normal(0.1, 0.1, size=6))
        test = ttest_rel(np.log(theirs), np.log(mine))
        verdicts.append(wins(mine, theirs))
        assert verdicts[-1] == (test.pvalue < 0.05 and test.statistic > 0)
    assert 20 < sum(verdicts) < 80


@pytest.mark.parametrize(
    ("mine", "theirs", "verdict"),
    [
        ([1], [100], False),
        ([5, 5, 5], [5, 5, 5], False),
        ([10, 11, 12], [np.inf] * 3, True),
        ([10, 11, 12, np.inf], [20, 22, 24, 26], False),
        ([np.inf] * 2, [np.inf] * 2, False),
    ],
)
def test_one_seed_a_tie_and_runs_that_do_not_get_there(mine, theirs, verdict):
    assert wins(mine, theirs) == verdict
