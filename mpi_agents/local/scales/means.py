"""Choose the metric, the edge weights and the local step, from counted work and memory."""

from typing import NamedTuple

from mpi_agents.core.work import CALL_COST, MOST_STORED, PRODUCT_SPEEDUP

# What each stronger means may cost, in steps that only pass over the data.
_METRIC_BUDGET = 8
_LEARNING_BUDGET = 40
_NEWTON_BUDGET = 0.5
_PATIENCE = 1000  # steps; a run that is still going then gets edges that learn
NEVER = 1 << 62


class Profile(NamedTuple):
    """What every agent knows of the kind of problem."""

    dimension: int
    entries: int  # the most numbers that one agent reads in a pass over its data
    separable: bool  # beside smooth terms there are only boxes and one l1 term an agent
    diagonal: bool  # the smooth terms are quadratics with diagonal Hessians
    ill_conditioned: bool
    tame: bool = False  # the smooth terms are well-conditioned quadratics


class Means(NamedTuple):
    metric: str  # scalar, diagonal or full
    edge_weights: str  # diagonal, scaled (a multiple of the metric) or learned
    local_step: str  # gradient, stored or multipliers
    learn_from: int = NEVER  # the step at which scaled edge weights begin to learn


def choose_means(profile: Profile, share: str, degree: int) -> Means:
    """`share` is --share-curvature, or the metric that was chosen by it.

    `degree` is the graph's largest. It has no say in the metric.
    """
    m, one_pass = profile.dimension, profile.entries + CALL_COST
    factorising = m**3 / PRODUCT_SPEEDUP

    metric = share if share in ("diagonal", "full") else "scalar"
    if share == "always" or (share == "auto" and profile.ill_conditioned):
        budget = (
            CALL_COST / 20
            if profile.diagonal and profile.separable and share == "auto"
            else _METRIC_BUDGET * one_pass
        )
        metric = "full" if m**2 <= min(budget, MOST_STORED / 4) else "diagonal"

    if profile.separable and (profile.diagonal or (profile.tame and metric == "scalar")):
        return Means(metric, "diagonal", "gradient")

    is_small = factorising <= _NEWTON_BUDGET * CALL_COST and profile.entries <= CALL_COST / 4
    local_step = "multipliers" if is_small or not profile.separable else "stored"
    can_learn = factorising <= _LEARNING_BUDGET * one_pass and 2 * degree * m**2 <= MOST_STORED
    if can_learn and local_step == "multipliers":
        return Means(metric, "learned", local_step, learn_from=0)
    if metric == "full" or (can_learn and metric == "scalar"):
        return Means(metric, "scaled", local_step, _PATIENCE if can_learn else NEVER)
    return Means(metric, "diagonal", local_step)
