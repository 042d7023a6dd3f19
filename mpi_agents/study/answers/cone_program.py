"""A problem as a conic solver takes it: units that suit the solver, and a test of its answer."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mpi_agents.core.arrays import Array, largest
from mpi_agents.local.constants import APART, PASSES
from mpi_agents.local.scales.lengths import is_believed, known


class Units(NamedTuple):
    entries: Array
    rows: Array
    cost: float


class Fit(NamedTuple):
    """How near a point and its multipliers are to optimal."""

    value: float
    gap: float  # to the least value, if the forces balance
    unsettled: float  # what the forces that are left could gain, if none cancelled another
    imbalance: float  # of the forces on an entry that has a linear cost, over their size


class ConeProgram(NamedTuple):
    """Minimise ½ xᵀPx + cᵀx, with b − Ax in a product of cones."""

    P: Any
    c: Array
    A: Any
    b: Array
    cone: Array  # the number of each row's
    is_inequality: Array  # whether that is the numbers from 0 up

    def within(self, units: Units) -> "ConeProgram":
        D, E = sparse.diags_array(units.entries), sparse.diags_array(1 / units.rows)
        P, c = D @ self.P @ D / units.cost, D @ self.c / units.cost
        return self._replace(P=P.tocsc(), c=c, A=(E @ self.A @ D).tocsc(), b=E @ self.b)

    def given_units(self) -> Units:
        return Units(np.ones(len(self.c)), np.ones(len(self.b)), 1.0)

    def even_units(self, reach: float = 1.0, price: float = 1.0) -> Units:
        """Units in which no number is huge, so that far limits and dear entries all but vanish.

        `reach` and `price` multiply the sizes expected of the answer and of its multipliers.
        """
        matrices = self._replace(c=0 * self.c, b=0 * self.b)
        units = matrices._equilibrated(self.given_units())
        even = self.within(units)
        demands, slopes = np.where(self.is_inequality, even.b.clip(max=0), even.b), np.abs(even.c)
        length = reach * max(1, largest(demands) / APART)
        slope = min(largest(slopes), price * largest(slopes[is_believed(slopes)])) or price
        return self._equilibrated(
            Units(length * units.entries, length * units.rows, length * slope)
        )

    def _equilibrated(self, units: Units) -> Units:
        """Ruiz's method, in which a cost counts in its column and a limit in its row."""
        for _ in range(PASSES):
            even = self.within(units)
            A, P = even.A.tocoo(), even.P.tocoo()
            columns, cones = np.abs(even.c), np.zeros(len(even.b))
            np.maximum.at(columns, np.append(A.col, P.col), np.abs(np.append(A.data, P.data)))
            np.maximum.at(cones, self.cone[A.row], np.abs(A.data))
            rows = np.maximum(cones[self.cone], self.is_inequality * even.b)
            units = units._replace(
                entries=units.entries / np.sqrt(known(columns, 1.0)),
                rows=units.rows * np.sqrt(known(rows, 1.0)),
            )
        return units

    def fit(self, x: Array, y: Array) -> Fit:
        """No choice of units hides an error from this, as it can from the solver's tolerances."""
        P, c, A, b, cone, _ = self
        forces, sizes = P @ x + c + A.T @ y, abs(P) @ abs(x) + abs(c) + abs(A.T) @ abs(y)
        gap = np.abs(np.bincount(cone, y * (b - A @ x))).sum() + abs(forces @ x)
        imbalance = largest(forces[c != 0] / sizes[c != 0])
        return Fit(x @ P @ x / 2 + c @ x, gap, abs(forces) @ abs(x), imbalance)
