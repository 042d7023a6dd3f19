"""Build an agent's edge weights, by the means that were chosen."""

from mpi_agents.core.arrays import Array
from mpi_agents.local import constants as chosen
from mpi_agents.local.scales.means import Means
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.weights.base import EdgeWeights
from mpi_agents.local.weights.diagonal import DiagonalWeights, Rule, ScaledWeights


def edge_weights(first: Metric, means: Means, signs: Array, m: int, slowness: float) -> EdgeWeights:
    """`slowness` is the steps that a network takes for the work of one on perfect links."""
    window, weight, reach = chosen.WINDOW, chosen.MOVE_WEIGHT, chosen.RANGE
    if means.local_step == "gradient":
        window, weight, reach = (
            chosen.GRADIENT_WINDOW,
            chosen.GRADIENT_MOVE_WEIGHT,
            chosen.GRADIENT_RANGE,
        )
    if means.edge_weights == "learned":
        from mpi_agents.local.weights.learned import LearnedWeights

        return LearnedWeights(first, signs, m, round(window * slowness))
    rule = Rule(
        round(window * slowness),
        window / chosen.WINDOW,
        weight,
        reach,
        8 if means.local_step == "gradient" else 1,
    )
    return (ScaledWeights if first.is_full else DiagonalWeights)(first, (len(signs), m), rule)
