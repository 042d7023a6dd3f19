"""Generators' costs: from a row of gencost, and as terms."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest
from mpi_agents.core.errors import InputError
from mpi_agents.model.terms import Absolute, Constant, Linear, SquaredL2, Term

_PIECEWISE, _POLYNOMIAL = 1, 2
_MOST_ROUNDING = 2e-3  # of a cost's range, however few digits its points were printed with


class Cost(NamedTuple):
    """constant + linear p + quadratic p² + Σ weight |p − corner|, an hour, for p in MW."""

    constant: float
    linear: float
    quadratic: float = 0.0
    kinks: Sequence[tuple[float, float]] = ()  # each corner and its weight


def cost_in(row: Array) -> Cost:
    """The columns are MODEL, STARTUP, SHUTDOWN, NCOST, and then the numbers."""
    if not row[4:].any():
        return Cost(0.0, 0.0)
    model, count = row[0], row[3]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"MODEL is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    each, least = (2, 2) if model == _PIECEWISE else (1, 1)
    if not (least <= count <= (room := (len(row) - 4) // each) and count % 1 == 0):
        raise InputError(f"NCOST is {count:g}, not a whole number from {least} to the row's {room}")
    numbers = row[4 : 4 + each * int(count)]
    if not np.isfinite(numbers).all():
        raise InputError("the cost holds a number that is not finite")
    return _piecewise(numbers[::2], numbers[1::2]) if each == 2 else _polynomial(numbers[::-1])


def _polynomial(rising: Array) -> Cost:
    if rising[3:].any():
        degree = np.flatnonzero(rising)[-1]
        raise InputError(f"a polynomial cost of degree {degree} is not modelled; 2 is the most")
    cost = Cost(*np.append(rising, [0.0, 0.0])[:3].tolist())
    if cost.quadratic < 0:
        raise InputError(f"the cost is not convex: its quadratic coefficient is {cost.quadratic:g}")
    return cost


def _piecewise(powers: Array, costs: Array) -> Cost:
    """The first and the last piece go on beyond their ends, as in MATPOWER."""
    is_new = np.append(True, (np.diff(powers) != 0) | (np.diff(costs) != 0))
    powers, costs = powers[is_new], costs[is_new]
    if (np.diff(powers) <= 0).any():
        raise InputError("the points of a piecewise linear cost must rise in power")
    if len(powers) == 1:
        return Cost(float(costs[0]), 0.0)
    on_hull = _on_hull(powers, costs)
    powers, costs = powers[on_hull], costs[on_hull]
    slopes, corners = np.diff(costs) / np.diff(powers), powers[1:-1]
    weights = np.diff(slopes) / 2
    linear = float(slopes[0] + weights.sum())
    constant = float(costs[0] - linear * powers[0] - weights @ (corners - powers[0]))
    return Cost(constant, linear, kinks=[k for k in zip(corners, weights, strict=True) if k[1]])


def _on_hull(powers: Array, costs: Array) -> Array:
    """The points of the lower convex hull. Only rounding may have lifted the others above it."""
    kept = np.arange(len(powers))
    slopes = np.diff(costs) / np.diff(powers)
    while (falls := np.diff(np.diff(costs[kept]) / np.diff(powers[kept])) < 0).any():
        kept = np.delete(kept, 1 + np.flatnonzero(falls))
    lift = costs - np.interp(powers, powers[kept], costs[kept])
    rounding = _last_digit(costs)
    if (powers.round(1) != powers).any():  # powers such as 12.5 are meant exactly
        rounding += largest(slopes) * _last_digit(powers)
    if lift.max() > min(rounding, _MOST_ROUNDING * np.ptp(costs)) + 1e-9 * largest(costs):
        k = lift.argmax()
        raise InputError(
            f"the piecewise linear cost is not convex: at {powers[k]:g} MW its slope falls "
            f"from {slopes[k - 1]:.10g} to {slopes[k]:.10g}"
        )
    return kept


def _last_digit(values: Array) -> float:
    """The worth of the largest one's last digit, if all have as many digits as the longest."""
    printed = [Decimal(np.format_float_positional(value, trim="-")) for value in values]
    digits = max(len(each.as_tuple().digits) for each in printed)
    return 10.0 ** (max(each.adjusted() for each in printed) + 1 - digits)


def terms_of(costs: Sequence[Cost]) -> list[Term]:
    """The sum of these costs, with an entry of z for each."""
    if not costs:
        return []
    terms: list[Term] = [Linear([cost.linear for cost in costs])]
    if any(cost.quadratic for cost in costs):
        terms.append(SquaredL2([2 * cost.quadratic for cost in costs]))
    if kinks := [(k, *kink) for k, cost in enumerate(costs) for kink in cost.kinks]:
        entries, corners, weights = np.array(kinks).T
        terms.append(Absolute(np.eye(len(costs))[entries.astype(int)], corners, weights))
    constant = sum(cost.constant for cost in costs)
    return [*terms, Constant(constant)] if constant else terms
