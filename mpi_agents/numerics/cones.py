"""A cone program as data, and the tests that a claim about it must pass."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mpi_agents.core.arrays import Array, largest, norm
from mpi_agents.numerics.matrices import are_equal
from mpi_agents.numerics.units import SLACK, Coefficients, cleaned

# Under the names that SCS gives them, in the order of their rows.
ZERO, NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE, EXPONENTIAL, POWER = KINDS = (
    "z",
    "l",
    "q",
    "s",
    "ep",
    "p",
)
_NEGLIGIBLE = 1e-3, 1e-5, 1e-7, 1e-10  # of the largest multiplier; a solver leaves none at 0


class Units(NamedTuple):
    entries: Array
    cost: float
    rows: Array
    into: Any  # the matrix that takes b − Az into the cones, in those units
    back: Any  # its inverse


class Point(NamedTuple):
    z: Array
    y: Array  # the multipliers of the rows
    s: Array  # b − Az


class Cone(NamedTuple):
    kind: str
    rows: slice
    parameter: Any  # its order, or its exponent


class Program:
    """Minimise ½ zᵀPz + cᵀz, with b − Az in a product of cones.

    CVXPY writes pq ≥ ‖r‖² as the second-order cone of (p + q, p − q, 2r). Here such a cone has the
    rows p and q themselves, since their sizes can differ widely: one may be 1, and one a square.
    """

    def __init__(self, P: Any, c: Array, A: Any, b: Array, cones: dict[str, Any]) -> None:
        self.P = sparse.csc_array(P)
        self.c = c
        self.given = sparse.csr_array(A), b
        self.cones = cones
        self.linear_rows = cones[ZERO] + cones[NONNEGATIVE]
        self.curved = [*_curved(cones, self.linear_rows)]
        self._rotated = _rotated(*self.given, self.curved)
        self._turn = _in_pairs(len(b), self._rotated, [[1, 1], [1, -1]])
        self.A = sparse.csc_array(self._turn @ self.given[0])
        self.b = self._turn @ b

        # The rows of a part have one unit. In some cones the first two rows each have their own.
        self._exponential = self._starts(EXPONENTIAL)
        self._means = np.append(self._rotated, self._starts(POWER))
        self._exponents = np.append([0.5] * len(self._rotated), cones[POWER])
        self._first_rows = np.append(np.arange(self.linear_rows), self._starts(*KINDS))
        own = self._means + 1, self._means + 2, self._exponential + 2
        self._first_in_part = np.sort(np.concatenate([self._first_rows, *own]))
        self._part = self._first_in_part.searchsorted(np.arange(len(b)), "right") - 1

    def changed(self, P: Any, c: Array, A: Any, b: Array, cones: dict[str, Any]) -> "Program":
        """Another program. If only c and b differ, its matrices are the very same objects."""
        P = sparse.csc_array(P)
        if not (cones == self.cones and are_equal(A, self.given[0]) and are_equal(P, self.P)):
            return Program(P, c, A, b, cones)
        new = copy(self)
        vars(new).pop("coefficients", None)
        new.c = c
        new.given = self.given[0], b
        new.b = self._turn @ b
        return new

    @cached_property
    def coefficients(self) -> Coefficients:
        A = self.A.tocoo()
        kept = A.data != 0
        entries = self._part[A.row[kept]], A.col[kept], A.data[kept]
        limits = np.maximum.reduceat(np.abs(self.b), self._first_in_part)
        pure = self._part[self._exponential]
        return Coefficients(*entries, limits, self.c, self.P.diagonal(), pure)

    def units(self, lengths: Array, cost: float) -> Units:
        """No number of a row is then above 1, so a limit that is far off all but vanishes.

        Each cone is mapped onto itself, so that its parts come out alike in size.
        """
        sizes = np.maximum(self._A_sizes @ lengths, np.abs(self.b))
        parts = np.maximum.reduceat(sizes, self._first_in_part)
        parts[parts == 0] = 1.0
        p, q, r = self._part[self._means] + np.arange(3)[:, None]
        mean = parts[p] ** self._exponents * parts[q] ** (1 - self._exponents)
        parts[r] = np.maximum(parts[r], mean)
        parts[[p, q]] *= parts[r] / mean
        rows = parts[self._part]

        # y exp(x/y) ≤ z stays true if z is divided by a, and y log a is taken from x.
        x = self._exponential
        shift = np.log(rows[x + 2] / rows[x])
        into = sparse.diags_array(1 / rows, format="csr")
        back = sparse.diags_array(rows, format="csr")
        if len(x) or len(self._rotated):
            count = len(rows)
            unturn = _in_pairs(count, self._rotated, [[0.5, 0.5], [0.5, -0.5]])
            into = unturn @ _in_pairs(count, x, [[1, -shift], [0, 1]]) @ into
            back = back @ _in_pairs(count, x, [[1, shift], [0, 1]]) @ self._turn
        return Units(lengths, cost, rows, into, back)

    def error(self, point: Point, gradient: Array, units: Units) -> float:
        """The largest residual of the optimality conditions, if `gradient` is added to the cost's.

        The solvers keep y and s in their cones.
        """
        z, y, s = point
        primal = units.into @ (self.A @ z + s - self.b)
        dual = (self.P @ z + self.c + gradient + y @ self.A) * units.entries / units.cost
        slackness = np.add.reduceat(y * s, self._first_rows) / units.cost
        return float(np.nan_to_num(largest(np.concatenate([primal, dual, slackness])), nan=np.inf))

    def is_proved_empty(self, y: Array, units: Units) -> bool:
        """Farkas: y is in the dual cone, and adds the rows up to 0 ≤ bᵀy < 0."""
        sizes = np.abs(y * units.rows)
        for least in _NEGLIGIBLE:
            kept = y * (sizes > least * largest(sizes))
            cancels = np.abs(kept @ self.A) <= SLACK * np.abs(kept) @ self._A_sizes
            if cancels.all() and self.b @ kept < -SLACK * np.abs(self.b) @ np.abs(kept):
                return True
        return False

    def slope_along(self, direction: Array, slack: Array) -> tuple[float, float]:
        """Of the cost, far out along a ray, and its size. It is infinite if the ray is stopped."""
        d, slack = cleaned(direction, slack)
        is_flat = (np.abs(self.P @ d) <= abs(self.P) @ slack).all()
        if is_flat and self._holds(-(self.A @ d), self._A_sizes @ slack):
            return float(self.c @ d), float(np.abs(self.c) @ np.abs(d))
        return np.inf, 0.0

    def without_cost(self) -> "Program":
        return Program(self.P.shape, 0 * self.c, *self.given, self.cones)

    @cached_property
    def _A_sizes(self) -> Any:
        return abs(self.A)

    def _starts(self, *kinds: str) -> Array:
        return np.array([cone.rows.start for cone in self.curved if cone.kind in kinds], int)

    def _holds(self, s: Array, slack: Array) -> bool:
        """Whether s is in the cones, if each entry may move by its `slack`."""
        equations = slice(self.cones[ZERO])
        linear = slice(self.linear_rows)
        if (s[equations] > slack[equations]).any() or (s[linear] < -slack[linear]).any():
            return False
        rotated = set(self._rotated.tolist())
        cones = (Cone(POWER, c.rows, 0.5) if c.rows.start in rotated else c for c in self.curved)
        return all(_is_near(cone, s[cone.rows], slack[cone.rows]) for cone in cones)


def _curved(cones: dict[str, Any], first: int) -> Iterator[Cone]:
    listed = [(SECOND_ORDER, size, size) for size in cones[SECOND_ORDER]]
    listed += [(SEMIDEFINITE, n * (n + 1) // 2, n) for n in cones[SEMIDEFINITE]]
    listed += [(EXPONENTIAL, 3, None)] * cones[EXPONENTIAL]
    listed += [(POWER, 3, exponent) for exponent in cones[POWER]]
    for kind, size, parameter in listed:
        yield Cone(kind, slice(first, first + size), parameter)
        first += size


def _rotated(A: Any, b: Array, cones: list[Cone]) -> Array:
    """Where those start whose first two rows have fewer entries as a sum and a difference."""
    starts = np.array([at.start for kind, at, n in cones if kind == SECOND_ORDER and n > 2], int)
    if not len(starts):
        return starts
    rows = sparse.hstack([A, b[:, None]], format="csr")
    first, second = rows[starts], rows[starts + 1]
    counts = [(each != 0).sum(axis=1) for each in (first, second, first + second, first - second)]
    return np.asarray(starts[counts[2] + counts[3] < counts[0] + counts[1]])


def _in_pairs(count: int, starts: Array, block: list[list[Any]]) -> Any:
    """The identity, but for this 2-by-2 block at each start."""
    others = np.setdiff1d(np.arange(count), [starts, starts + 1])
    entries = [(others, others, np.ones(len(others)))]
    for i, j in np.ndindex(2, 2):
        entries.append((starts + i, starts + j, block[i][j] + np.zeros(len(starts))))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, columns)), (count, count))


@np.errstate(all="ignore")
def _is_near(cone: Cone, s: Array, slack: Array) -> bool:
    high = s + slack
    least = np.maximum(np.abs(s) - slack, 0.0)
    if cone.kind == SECOND_ORDER:
        return bool(norm(least[1:]) <= high[0])
    if cone.kind == POWER:
        mean = high[0] ** cone.parameter * high[1] ** (1 - cone.parameter)
        return bool(norm(least[2:]) <= mean)
    if cone.kind == EXPONENTIAL:
        x, y, z = s[0] - slack[0], *high[1:]
        return bool(y * np.exp(x / y) <= z if y > 0 else y == 0 and x <= 0 <= z)
    upper = np.zeros((cone.parameter, cone.parameter))
    upper[np.triu_indices(cone.parameter)] = s
    matrix = np.triu(upper, 1) / 2**0.5 + np.diag(upper.diagonal())
    return bool(np.linalg.eigvalsh(matrix, "U")[0] >= -slack.max())


def joined(programs: Sequence[Program], ties: Any) -> tuple[Program, list[Array]]:
    """All side by side, with the equations ties · z = 0. Also where each one's rows have gone."""
    kinds = [np.zeros(ties.shape[0], int)]
    for each in programs:
        counts = [(ZERO, each.cones[ZERO]), (NONNEGATIVE, each.cones[NONNEGATIVE])]
        counts += [(kind, rows.stop - rows.start) for kind, rows, _ in each.curved]
        kinds.append(np.concatenate([np.full(size, KINDS.index(kind)) for kind, size in counts]))
    order = np.concatenate(kinds).argsort(kind="stable")
    cones: dict[str, Any] = {}
    for kind in KINDS:
        parts = [each.cones[kind] for each in programs]
        cones[kind] = [*chain(*parts)] if isinstance(parts[0], list) else sum(parts)
    cones[ZERO] += ties.shape[0]

    P = sparse.block_diag([each.P for each in programs])
    c = np.concatenate([each.c for each in programs])
    A = sparse.vstack([ties, sparse.block_diag([each.given[0] for each in programs])]).tocsr()
    b = np.concatenate([np.zeros(ties.shape[0]), *(each.given[1] for each in programs)])
    places = np.split(order.argsort(), np.cumsum([*map(len, kinds)])[:-1])
    return Program(P, c, A[order], b[order], cones), places[1:]
