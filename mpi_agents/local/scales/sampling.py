"""What a method on mini-batches needs to know of all agents' rows."""

from typing import NamedTuple

import numpy as np

from mpi_agents.graphs.reductions import SetupCost
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.scales.pool import Pool
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.terms.loss import sampled_among
from mpi_agents.numerics.matrices import Matrix

SAMPLING_COST = SetupCost(numbers=2, phases=1)


class Sampling(NamedTuple):
    rows: float = 0.0  # of an agent, in the mean
    smoothness: float = 1.0  # the most that any agent's batch is expected to have, in the metric


def survey_rows(problem: LocalProblem, metric: Metric, batch: int, everyone: Pool) -> Sampling:
    """For B of N rows the smoothness is L + (N/B − 1) max L_row, at the curvature of the start.

    That is within a few percent of the bound in Gower and others, "SGD: General Analysis and
    Improved Rates" (2019). The metric must be diagonal.
    """
    x, terms = problem.start, problem.objective.parts
    losses, steepest = sampled_among(terms), 0.0
    give = np.broadcast_to(1 / metric.diagonal, len(x))
    for loss in losses:
        sizes = Matrix(loss.A).squares.times(give.reshape(loss.predictor.blocks, -1).max(axis=0))
        bends = loss.typical_curvature(x).core / loss.predictor.blocks
        steepest = max(steepest, float(np.max(bends * sizes, initial=0.0)))
    rows = sum(len(loss.b) for loss in losses)
    whole = metric.relative_spectrum([term.typical_curvature(x) for term in terms], len(x))[1]
    mine = everyone.bound(whole + max(rows / batch - 1, 0) * steepest, is_upper=True)
    (total,), (most,) = everyone.sum_and_max([rows], [mine])
    # Where nothing bends, the metric stands in for the curvature.
    return Sampling(float(total) / everyone.size, max(float(most), 1.0))
