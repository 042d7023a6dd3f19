"""After the last step: score the agents' models and their mean. Call this on every rank."""

from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.model.scoring import Scorer
from mpi_agents.network.group import Group


def final_scores(score: Scorer, mean: Array, own: Array, group: Group) -> dict[str, Any]:
    pairs = group.collect([score(mean), score(own)])
    return {score.measure: pairs[0][0], "rows": score.rows, "agents": [own for _, own in pairs]}


def scores_over_time(score: Scorer, states: Array, group: Group) -> dict[str, Array]:
    """Columns for the history, on rank 0. `states` has this agent's whole x at each sample."""
    means, own = np.zeros(len(states)), [score(x) for x in states]
    for sample, x in enumerate(states):
        mean = group.sum(x) / group.size
        if sample % group.size == group.rank:
            means[sample] = score(mean)
    gathered = group.gather([means, own])
    if group.rank != 0:
        return {}
    name, (means, owns) = f"test_{score.measure}", gathered.swapaxes(0, 1)
    return {
        name: means.sum(axis=0),
        f"own_{name}": owns.mean(axis=0),
        f"own_{name}_min": owns.min(axis=0),
        f"own_{name}_max": owns.max(axis=0),
    }
