"""The scaling estimate of a coupled problem. It follows the units of each row, entry and cost."""

from copy import copy

import numpy as np

from mpi_agents.core.arrays import EPSILON, Array, largest, typical
from mpi_agents.local.constants import APART, FAR_START, VAST_IN_ROW
from mpi_agents.local.lengths import is_plausible, known, usual
from mpi_agents.local.preconditioner import Preconditioner, Profile
from mpi_agents.local.reductions import BlurringReducer
from mpi_agents.local.scaling import Freedoms, Scaling
from mpi_agents.model.coupling import DualProblem
from mpi_agents.model.problem import LocalProblem, traits
from mpi_agents.numerics.curvature import sum_diagonal


def slope_and_curvature(own: LocalProblem) -> tuple[Array, Array]:
    """At the start. A kink that holds the start has a slope only beside it."""
    z = own.start
    terms = own.objective.parts
    aside = 1e-9 * (np.abs(z) + 1e-9) * (2 + np.cos(np.arange(len(z))))
    slopes = (
        np.abs([term.subgradient(z + way * aside * bool(term.kink())) for way in (1, -1)])
        for term in terms
    )
    curvatures = [term.typical_curvature(z) for term in terms if term.kink() is None]
    return (
        sum((both.max(axis=0) for both in slopes), np.zeros(len(z))),
        sum_diagonal(curvatures, len(z)),
    )


def lengths_alone(own: LocalProblem, wanted: Array) -> Array:
    """How far each entry would go with no rows; 0 if nothing tells."""
    return known(np.minimum(_room(own), known(wanted, np.inf)))


def row_dampings(problem: DualProblem, alone: Array, reducer: BlurringReducer) -> Array:
    """What this agent's b and start count for in each row: less, if they are vast beside the
    others' and it can make up for them itself."""
    own = problem.own
    sizes = problem.A.sizes()
    # An agent with no b in a row is as large as the part that it would take. Its start says
    # nothing, nor does a wish to go from there to 0: a bound may only keep it off 0.
    would_take = sizes.times(alone * ~np.isclose(alone, np.abs(own.start), atol=0))
    mine = reducer.coarse(np.where(problem.b == 0, would_take, _at_start(problem)))
    room = sizes.times(np.minimum(2 * own.constraint.reach(), 1e100) + np.abs(own.start))
    largest, minus_least = reducer.max([mine, -known(mine, np.inf)])
    if not (largest > 10 * VAST_IN_ROW * -minus_least).any():
        return np.ones(len(largest))
    mine = mine * (mine > 16 * EPSILON * largest)  # less is what rounding left of 0
    factors = reducer.dampings(mine, largest, VAST_IN_ROW)
    return np.where((mine == largest) & (2 * room > np.abs(problem.b)), factors, 1.0)


def lengths_and_parts(
    problem: DualProblem, alone: Array, dampings: Array | float, reducer: BlurringReducer | None
) -> tuple[Array, Array]:
    """As far as the rows ask an entry to go, or else as it wants to; but within its set.

    Also the largest part of a row that such a move fills, or 1 for an entry that is in none.
    """
    rows, columns, values = problem.A.triplets()
    m = problem.A.height
    n = problem.A.width
    at_start = dampings * _at_start(problem)
    uses = np.abs(values) * alone[columns]
    if reducer:
        at_start = reducer.coarse(at_start)
        uses = reducer.coarse(uses)
    mine = np.array([at_start, *_logs(rows, uses * is_plausible(uses, rows, m, reducer), m)])
    sizes, logs, counts = reducer.sum(mine) if reducer else mine
    levels = known(sizes, known(np.exp(logs / counts)))
    asked = np.abs(levels[rows] / values)
    is_meant = is_plausible(np.append(asked, alone), np.append(columns, np.arange(n)), n)
    logs, counts = _logs(columns, asked * is_meant[:-n], n)
    lengths = known(np.minimum(_room(problem.own), known(np.exp(logs / counts), np.inf)), alone)
    lengths = known(lengths, usual(lengths) or 1.0)
    parts = np.zeros(n)
    np.maximum.at(parts, columns, known(lengths[columns] / asked))
    return lengths, known(parts, 1.0)


def _room(own: LocalProblem) -> Array:
    return known(own.constraint.reach() + np.zeros(len(own.start)), np.inf)


def _at_start(problem: DualProblem) -> Array:
    """The agent's size in each row. |Az − b| would say nothing if the start met the row."""
    return np.asarray(problem.A.sizes().times(np.abs(problem.own.start)) + np.abs(problem.b))


def _logs(places: Array, sizes: Array, count: int) -> tuple[Array, Array]:
    """For geometric means by place: the sum of the logarithms, and how many there are."""
    is_known = known(sizes) > 0
    places = places[is_known]
    logs = np.log(sizes[is_known])
    return np.bincount(places, logs, count), np.bincount(places, minlength=count)


@np.errstate(all="ignore")
def estimate_dual_scaling(
    problem: DualProblem, freedoms: Freedoms, reducer: BlurringReducer
) -> tuple[DualProblem, Scaling]:
    """If a usual move ℓ of a decision costs e, a row that it changes by s has a price near e/s.

    So M, a change in use over a change in price, is s²/e.
    """
    problem = copy(problem)
    by_row = freedoms.share != "never"
    given = problem.own
    problem.own = own = _where_to_measure(given) if freedoms.may_move_start else given
    m = len(problem.b)
    n = len(own.start)
    slope, curvature = slope_and_curvature(own)
    alone = lengths_alone(own, slope / curvature)
    dampings = row_dampings(problem, alone, reducer) if by_row else 1.0
    lengths, parts = lengths_and_parts(problem, alone, dampings, reducer if by_row else None)
    moves = lengths * (own.constraint.reach() > 0)  # a fixed entry says nothing of the prices
    costs = known(slope * moves + curvature * moves**2)
    is_usual = is_plausible(reducer.coarse(costs / parts), reducer=reducer)
    costs = costs[is_usual]

    squares = problem.A.squares.times(moves**2) + (dampings * problem.excess(own.start)) ** 2
    if not by_row:
        squares = np.array([squares[is_plausible(np.sqrt(squares))].sum() / m])
    has_moved = own is not given and (np.abs(given.start) > FAR_START * lengths).any()
    problem.own = own if has_moved else given
    flags = traits(own)
    entries = problem.A.entries + n * n
    has_unusual = (moves * slope)[~is_usual].any()
    own_longest = largest(lengths[is_usual])
    roughly = reducer.coarse(own_longest)
    sums, (rough, unbounded, entries, has_moved, has_unusual, longest) = reducer.sum_and_max(
        [reducer.coarse(costs.sum()), len(costs), *reducer.coarse(squares)],
        [flags["rough"], flags["unbounded"], entries, has_moved, has_unusual, roughly],
    )
    cost_unit = float(sums[0] / sums[1]) if sums[1] else 1.0
    uses = np.sqrt(sums[2:] / reducer.size)

    # The other entries go as far as the usual cost buys; or, if free, about as far as the rest.
    problem.spans = lengths
    lengths = np.where(is_usual, lengths, np.fmin(lengths, cost_unit / slope))
    overshoot = np.ones(len(uses))
    if has_unusual and by_row:
        # Where vast agents trade, their volume must cross the edges, but others may set the price.
        squares = reducer.coarse(problem.A.squares.times((lengths * (moves > 0)) ** 2))
        vastness = uses / known(np.sqrt(reducer.sum(squares) / reducer.size), np.inf)
        overshoot = np.sqrt(np.where(vastness > APART**0.5, vastness, 1.0))
    uses = known(uses / overshoot, usual(uses) or 1.0).reshape(-1 if by_row else ())
    longest = max(1, own_longest or longest)
    problem.lengths = np.where(lengths > APART * longest, longest, lengths)
    problem.cost_unit = cost_unit
    some = {"rough": rough, "unbounded": unbounded, "sets": problem.share.is_inequality.any()}
    return problem, Scaling(
        preconditioner=Preconditioner(uses**2 / cost_unit),
        shared="diagonal" if by_row else "scalar",
        lengths=cost_unit / uses,
        given_lengths=cost_unit / uses,
        slope=typical(uses),
        smoothness=0.0,
        convexity=0.0,
        profile=Profile(m, int(entries), separable=False, diagonal=False),
        traits=frozenset({"kinked", *(name for name in some if some[name])}),
        cost=reducer.cost,
        doubtful=(),
        shortest=typical(cost_unit / uses),
        has_moved_start=bool(has_moved),
        overshoot=largest(overshoot),
    )


def _where_to_measure(own: LocalProblem) -> LocalProblem:
    """A user's start says little of the prices. It serves if the default one is far steeper."""
    if own.given_start is None or not own.stated.slope <= 100 * largest(
        slope_and_curvature(own)[0]
    ):
        return own
    return own.from_default_start()
