"""Whether the seeds support saying that one configuration costs less than another."""

from collections.abc import Mapping

import numpy as np

from mpi_agents.study.report.comparison import Configuration

_CHANCE = 0.05
_MISS = 2.0  # a run that does not get there counts as so many times the dearest that does


def beats(first: Configuration, second: Configuration, measure: str, accuracy: float) -> bool:
    mine, theirs = (
        {run.result.seed: getattr(run.cost_to(accuracy), measure) for run in each.runs}
        for each in (first, second)
    )
    return costs_less(mine, theirs)


def costs_less(mine: Mapping[int, float], theirs: Mapping[int, float]) -> bool:
    """By a two-sided paired t-test on the logarithms of the costs, over the seeds that both ran."""
    from scipy.special import stdtrit

    costs = np.array([[mine[seed], theirs[seed]] for seed in mine.keys() & theirs.keys()])
    if len(costs) < 2 or np.isnan(costs).any() or not np.isfinite(costs).any():
        return False
    logs = np.log1p(np.minimum(costs, _MISS * costs[np.isfinite(costs)].max()))
    leads = logs[:, 1] - logs[:, 0]
    doubt = stdtrit(len(leads) - 1, 1 - _CHANCE / 2) * leads.std(ddof=1) / len(leads) ** 0.5
    return bool(leads.mean() > doubt)
