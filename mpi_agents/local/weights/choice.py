"""Build an agent's edge weights, by the means that were chosen."""

from mpi_agents.core.arrays import Array
from mpi_agents.local import constants as chosen
from mpi_agents.local.scales.means import Means
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.weights.base import EdgeWeights
from mpi_agents.local.weights.diagonal import DiagonalWeights, Rule, ScaledWeights


def edge_weights(first: Metric, means: Means, signs: Array, m: int, slowness: float) -> EdgeWeights:
    """`slowness` is the steps that a network takes for the work of one on perfect links."""
    if means.edge_weights == "learned":
        from mpi_agents.local.weights.learned import LearnedWeights

        return LearnedWeights(first, signs, m, round(chosen.WINDOW * slowness))
    is_gradient = means.local_step == "gradient"
    window = chosen.GRADIENT_WINDOW if is_gradient else chosen.WINDOW
    rule = Rule(
        window=round(window * slowness),
        gain=window / chosen.WINDOW,
        move_weight=chosen.GRADIENT_MOVE_WEIGHT if is_gradient else chosen.MOVE_WEIGHT,
        range=chosen.GRADIENT_RANGE if is_gradient else chosen.RANGE,
    )
    return (ScaledWeights if first.is_full else DiagonalWeights)(first, (len(signs), m), rule)
