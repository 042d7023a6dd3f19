"""A problem in other units. A conic solver's tolerances suit only answers and costs near 1."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.local.scales.lengths import known, usual
from mpi_agents.model import terms
from mpi_agents.model.problem import LocalProblem
from mpi_agents.numerics.matrices import Matrix

_NEAR_ONE = 100.0  # a unit within this factor of 1 is not worth the change
_FARTHEST = 1e50  # beyond it, the other numbers could overflow
_LENGTHS = {"b", "center", "delta", "lower", "upper", "radius", "total"}
_SQUARES = terms.SquaredL2, terms.LeastSquares, terms.Huber


class Attempt(NamedTuple):
    status: str
    points: list[Array]  # if it is optimal: x, or each agent's decision
    prices: Array | None = None


def in_suitable_units(
    problems: Sequence[LocalProblem], attempt: Callable[[float, float], Attempt]
) -> Attempt:
    """`attempt` takes a unit of length and one of cost, and answers in the user's units."""
    stated = [problem.stated for problem in problems]
    shortest = unit_near(min(each.shortest for each in stated))
    for length in [shortest, 1.0] if shortest > 1 else [shortest]:  # a long one may mean infinity
        found = attempt(length, energy_of(problems, length))
        if found.status != "failed" and not _is_dwarfed(found, length):
            break
    if found.status != "failed":
        return found
    # The shortest stated length may be rounding, or lie far below the answer.
    longer = [
        1.0,
        min(each.significant for each in stated),
        min(each.beside_bounds for each in stated),
        max(each.to_minimum for each in stated),
    ]
    for length in sorted({unit for unit in map(unit_near, longer) if unit > shortest}):
        other = attempt(length, energy_of(problems, length))
        if other.status == "optimal" and not _is_dwarfed(other, length):
            return other
    return found


def _is_dwarfed(found: Attempt, length: float) -> bool:
    """By its unit, so that a smaller one would show more digits."""
    return bool(found.points) and max(map(largest, found.points)) < 1e-3 * length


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
