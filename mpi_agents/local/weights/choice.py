"""Build an agent's edge weights, by the means that were chosen."""

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.constants import GRADIENT_WINDOW, WINDOW
from mpi_agents.local.scales.means import Means
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.weights.base import EdgeWeights
from mpi_agents.local.weights.diagonal import DiagonalWeights, ScaledWeights


def edge_weights(
    metric: Metric,
    scale: float,
    means: Means,
    signs: Array,
    m: int,
    slowness: float,
    is_stale: bool = False,
    classes: int = 1,
) -> EdgeWeights:
    """σ starts at `scale` times the metric. `slowness` stretches a window for a coarse codec."""
    is_gradient, first = means.local_step == "gradient", np.full((len(signs), m), scale)
    # Where messages are late, a round costs so much that a change of σ is cheap beside it.
    usual = GRADIENT_WINDOW if is_gradient and not is_stale else WINDOW
    window = round(usual * slowness)
    if means.edge_weights == "learned":
        from mpi_agents.local.weights.learned import LearnedWeights

        return LearnedWeights(metric, scale, signs, m, window)
    if means.edge_weights == "scaled":
        return ScaledWeights(first, window, metric)
    return DiagonalWeights(first * metric.diagonal, window, is_gradient, usual / WINDOW, classes)
