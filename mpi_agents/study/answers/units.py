"""A problem in other units. A conic solver's tolerances suit only answers and costs near 1."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpi_agents.core.arrays import Array
from mpi_agents.local.scales.lengths import known, usual
from mpi_agents.model import terms
from mpi_agents.model.problem import LocalProblem
from mpi_agents.numerics.matrices import Matrix

_NEAR_ONE = 100.0  # a unit within this factor of 1 is not worth the change
_FARTHEST = 1e50  # beyond it, the other numbers could overflow
_LENGTHS = {"b", "center", "delta", "lower", "upper", "radius", "total"}
_SQUARES = terms.SquaredL2, terms.LeastSquares, terms.Huber


def units_to_try(problems: Sequence[LocalProblem]) -> Iterator[tuple[float, float]]:
    """A length and a cost: from the stated length, and then from 1 if that may mean infinity."""
    length = unit_near(min(problem.stated.shortest for problem in problems))
    yield length, energy_of(problems, length)
    if length > 1:
        yield 1.0, energy_of(problems, 1.0)


def longer_units(problems: Sequence[LocalProblem]) -> list[float]:
    """The shortest stated length may be rounding, or lie far below the answer."""
    stated = [problem.stated for problem in problems]
    shortest = unit_near(min(each.shortest for each in stated))
    lengths = min(each.significant for each in stated), max(each.to_minimum for each in stated)
    return sorted({unit for unit in map(unit_near, lengths) if unit > shortest})


def unit_near(size: float) -> float:
    """A power of 2, which rounds nothing."""
    is_far = 1 / _FARTHEST < size < 1 / _NEAR_ONE or _NEAR_ONE < size < _FARTHEST
    return float(2 ** np.round(np.log2(size))) if is_far else 1.0


def costs_of_moves(problem: LocalProblem, x: Array, length: float) -> Array:
    """What it may cost or gain to move each entry of x by `length`."""
    return length * problem.objective.slope_sizes(x, np.full(len(x), length))


@np.errstate(all="ignore")
def energy_of(problems: Sequence[LocalProblem], length: float) -> float:
    """A unit of cost. Where costs lie far apart, those nearest to 1 are meant."""
    costs = known(np.concatenate([costs_of_moves(p, 0 * p.start, length) for p in problems]))
    return unit_near(costs[np.abs(np.log(costs)).argmin()])


def in_units(problem: LocalProblem, length: float, energy: float) -> LocalProblem:
    """The problem in x / length, with its values over `energy`."""
    if length == energy == 1:
        return problem
    objective = [_part_in(term, length, energy) for term in problem.objective.parts]
    constraint = [_part_in(part, length, energy) for part in problem.constraint.parts]
    return LocalProblem(objective, constraint).settle(len(problem.start))


def _part_in(part: Any, length: float, energy: float) -> Any:
    fields = {name: getattr(part, name) for name in part.fields}
    factors = {"c": 1 / energy, "q": length / energy, "P": length**2 / energy}
    if isinstance(part, terms.Logistic | terms.Hinge | terms.Softmax):
        factors |= {"A": length, "weight": 1 / energy}  # their scores have no unit
    else:
        entry = unit_near(usual(np.abs(Matrix(part.A).triplets()[2]))) if "A" in fields else 1
        unit = entry * length  # of the residual
        factors |= dict.fromkeys(_LENGTHS, 1 / unit) | {"A": 1 / entry}
        factors["weight"] = unit ** (2 if isinstance(part, _SQUARES) else 1) / energy
    return type(part)(**fields | {k: fields[k] * factors[k] for k in fields if k in factors})
