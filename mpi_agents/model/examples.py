"""The paper's two examples, a smooth one and a coupled one.

An agent draws its data from the seed and its rank.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import norm
from mpi_agents.core.errors import InputError
from mpi_agents.core.streams import Stream, generator
from mpi_agents.model.coupling import Coupling, posed
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.sets import Ball, Box, Polyhedron
from mpi_agents.model.terms import L1, Linear, Logistic, Quadratic, SquaredL2

_LARGEST_DENSE = 10_000
DEFAULT_CONDITION = 100.0
_ROWS = 20  # of each agent in example3
_DUSK = 19
_NIGHT = 12
_FEEDER = 3.0  # o'clock; hours; kW for each household


def example1(rank: int, seed: int, m: int) -> LocalProblem:
    """|x − a|₁ + bᵀx on a ball that holds the origin."""
    random = generator(seed, Stream.AGENT_DATA, rank)
    a = 2 * random.normal(size=m)
    b = random.normal(size=m)
    center = random.normal(size=m) / 2
    radius = norm(center) + random.uniform(0.5, 1)
    direction = random.normal(size=m)
    start = center + direction * (radius * random.uniform() ** (1 / m) / norm(direction))
    return LocalProblem(L1(center=a) + Linear(b), Ball(center, radius), start)


def example2(rank: int, seed: int, m: int) -> LocalProblem:
    """½ xᵀPx + qᵀx + r|x|₁ on a box that holds the origin."""
    if m > _LARGEST_DENSE:
        raise InputError(f"example2 has a dense P, so --dim can be at most {_LARGEST_DENSE:,}")
    random = generator(seed, Stream.AGENT_DATA, rank)
    A = random.normal(size=(m, m))
    q = 2 * random.normal(size=m) + 2 * generator(seed, Stream.SHARED_DATA).normal(size=m)
    objective = Quadratic(A @ A.T / m + np.eye(m), q) + L1(weight=random.uniform())
    lower = -random.uniform(0.5, 2, m)
    upper = random.uniform(0.5, 2, m)
    return LocalProblem(objective, Box(lower, upper), random.uniform(lower, upper))


def example3(rank: int, seed: int, m: int, condition: float = DEFAULT_CONDITION) -> LocalProblem:
    """Logistic regression with a ridge, where each f_i has L/μ = `condition`.

    A plane separates the classes, so at the answer little but the ridge gives curvature.
    """
    random = generator(seed, Stream.AGENT_DATA, rank)
    A = random.normal(size=(_ROWS, m)) + random.normal(size=m) / 2
    labels = A @ generator(seed, Stream.SHARED_DATA).normal(size=m) > 0
    A *= 2 / np.linalg.norm(A, 2)  # the loss then has L = 1
    return LocalProblem(Logistic(A, labels) + SquaredL2(weight=1 / (condition - 1)))


def cars(rank: int, seed: int, m: int) -> LocalProblem:
    """A household's car draws z kW in each of a night's m slots, from a feeder that all share.

    It needs less than its own share of the feeder could give it, so any fleet can be served.
    """
    if m > _LARGEST_DENSE:
        raise InputError(f"cars has a dense coupling, so --dim can be at most {_LARGEST_DENSE:,}")
    random = generator(seed, Stream.AGENT_DATA, rank)
    hours = _NIGHT / m
    night = np.arange(m) / m
    market = generator(seed, Stream.SHARED_DATA).uniform(0.9, 1.1, m)
    tariff = (0.1 + 0.5 * (night - 0.6) ** 2) * market * random.uniform(0.95, 1.05, m)
    house = random.uniform(0.5, 1.5) * (0.3 + np.exp(-5 * night))
    is_plugged = (night + 1 / m > random.uniform(0, 0.3)) & (night < random.uniform(0.8, 1))
    charger = random.choice([3.7, 7.4, 11.0]) * is_plugged
    room = _FEEDER - house
    need = random.uniform(0.3, 0.9) * hours * np.minimum(charger, room).sum()
    charged = Box(0.0, charger) & Polyhedron(np.full((1, m), -hours), -need)
    problem = posed(
        Linear(hours * tariff), charged, None, Coupling(np.eye(m), room, "<=", house), m
    )
    minutes = (60 * (_DUSK + _NIGHT * night)).round().astype(int).tolist()
    problem.names = [f"{minute // 60 % 24:02d}:{minute % 60:02d}" for minute in minutes]
    return problem


class Example(NamedTuple):
    build: Callable[..., LocalProblem]  # rank, seed, m
    agents: int
    dimension: int
    graph: str
    methods: str = "sliding"


EXAMPLES = {
    "example1": Example(example1, agents=4, dimension=4, graph="star", methods="euler,sliding"),
    "example2": Example(example2, agents=30, dimension=10, graph="ring", methods="euler,sliding"),
    "example3": Example(example3, agents=8, dimension=10, graph="ring"),
    "cars": Example(cars, agents=30, dimension=24, graph="ring"),
}
