"""Choose the metric, the edge weights and the local step, from counted work and memory."""

from typing import NamedTuple

from mpi_agents.core.work import CALL_COST, MOST_STORED, PRODUCT_SPEEDUP
from mpi_agents.local.constants import BUDGET, WINDOW


class Profile(NamedTuple):
    """What every agent knows of the kind of problem."""

    dimension: int
    entries: int  # the most numbers that one agent reads in a pass over its data
    separable: bool  # beside smooth terms there are only boxes and one l1 term an agent
    diagonal: bool  # the smooth terms are quadratics with diagonal Hessians
    tame: bool = False  # they are quadratics that are well conditioned in a diagonal metric
    classes: int = 1  # blocks of x
    priced: bool = False  # x holds the prices of a coupled problem


class Means(NamedTuple):
    edge_weights: str  # diagonal, scaled (along the metric's axes) or learned
    local_step: str  # gradient, stored or multipliers


def affords_a_matrix(m: int, entries: int) -> bool:
    """Whether a full metric costs little beside a pass over the data."""
    return m**2 <= min(BUDGET * (entries + CALL_COST), MOST_STORED / 4)


def is_quick(multiplications: float, entries: int = 0) -> bool:
    """Whether a factorisation of this many fits in half a window's budget."""
    return multiplications / PRODUCT_SPEEDUP <= WINDOW / 2 * BUDGET * (entries + CALL_COST)


def may_learn(m: int, classes: int, entries: int = 0) -> bool:
    """Whether σ can be a matrix. The more classes there are, the more steps that saves."""
    return is_quick(m**3 / classes, entries)


def is_small(m: int, entries: int = 0) -> bool:
    """Whether the interpreter's share of a step outweighs a factorisation and a pass."""
    return 2 * (m**3 / PRODUCT_SPEEDUP + entries) <= CALL_COST


def choose_means(profile: Profile, is_full: bool, degree: int, lossy: bool) -> Means:
    """`is_full` is said of the metric, and `degree` is the graph's largest."""
    m, entries = profile.dimension, profile.entries
    if profile.separable and (profile.diagonal or profile.tame):
        return Means("diagonal", "gradient")
    local_step = "multipliers" if is_small(m, entries) or not profile.separable else "stored"
    # In prices, σ is factored whenever other rows bind, and not only once a window.
    classes = profile.classes if is_full else 1
    is_affordable = is_small(m) if profile.priced else may_learn(m, classes, entries)
    # A σ that has turned away from the metric's axes would magnify a codec's error.
    if is_affordable and 3 * degree * m**2 <= MOST_STORED and not lossy:
        return Means("learned", local_step)
    return Means("scaled" if is_full else "diagonal", local_step)
