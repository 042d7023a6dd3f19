"""The scales of a coupled problem. They follow the units of each row, entry and cost."""

from copy import copy

import numpy as np

from mpi_agents.core.arrays import largest, typical
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.local.constants import APART, FAR_START
from mpi_agents.local.prices.sizes import (
    lengths_alone,
    lengths_and_parts,
    row_dampings,
    slope_and_bend,
)
from mpi_agents.local.scales.lengths import is_believed, known, usual
from mpi_agents.local.scales.means import Profile
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.scales.pool import Pool
from mpi_agents.local.scales.survey import Scales
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.structure import traits


@np.errstate(all="ignore")
def survey_prices(
    problem: PricedProblem, share: str, reducer: Reducer, may_move_start: bool = False
) -> tuple[PricedProblem, Scales]:
    """If a usual move ℓ of a decision costs e, a row that it changes by s has a price near e/s.

    So the metric, a change in use over a change in price, is s²/e.
    """
    everyone = reducer if isinstance(reducer, Pool) else Pool(reducer)
    problem, by_row = copy(problem), share != "never"
    given = problem.own
    problem.own = own = _where_to_measure(given) if may_move_start else given
    m, n = len(problem.b), len(own.start)
    slope, bend = slope_and_bend(own)
    alone = lengths_alone(own, slope / bend)
    dampings = row_dampings(problem, alone, everyone) if by_row else 1.0
    lengths, parts = lengths_and_parts(problem, alone, dampings, everyone if by_row else None)
    moves = lengths * (own.constraint.reach() > 0)  # a fixed entry says nothing of the prices
    costs = known(slope * moves + bend * moves**2)
    is_usual = is_believed(everyone.coarse(costs / parts), everyone=everyone)
    costs = costs[is_usual]

    squares = problem.A.squares.times(moves**2) + (dampings * problem.excess(own.start)) ** 2
    if not by_row:
        squares = np.array([squares[is_believed(np.sqrt(squares))].sum() / m])
    has_moved = own is not given and (np.abs(given.start) > FAR_START * lengths).any()
    problem.own = own if has_moved else given
    flags, entries = traits(own), problem.A.entries + n * n
    has_unusual = (moves * slope)[~is_usual].any()
    own_longest = largest(lengths[is_usual])
    roughly = everyone.coarse(own_longest)
    sums, (rough, unbounded, entries, has_moved, has_unusual, longest) = everyone.sum_and_max(
        [everyone.coarse(costs.sum()), len(costs), *everyone.coarse(squares)],
        [flags["rough"], flags["unbounded"], entries, has_moved, has_unusual, roughly],
    )
    energy = float(sums[0] / sums[1]) if sums[1] else 1.0
    uses = np.sqrt(sums[2:] / everyone.size)

    # The other entries go as far as the usual cost buys; or, if free, about as far as the rest.
    problem.spans = lengths
    lengths = np.where(is_usual, lengths, np.fmin(lengths, energy / slope))
    overshoot = np.ones(len(uses))
    if has_unusual and by_row:
        # Where vast agents trade, their volume must cross the edges, but others may set the price.
        squares = everyone.coarse(problem.A.squares.times((lengths * (moves > 0)) ** 2))
        vastness = uses / known(np.sqrt(everyone.sum(squares) / everyone.size), np.inf)
        overshoot = np.sqrt(np.where(vastness > APART**0.5, vastness, 1.0))
    uses = known(uses / overshoot, usual(uses) or 1.0).reshape(-1 if by_row else ())
    longest = max(1, own_longest or longest)
    problem.lengths = np.where(lengths > APART * longest, longest, lengths)
    problem.energy = energy
    some = {"rough": rough, "unbounded": unbounded, "sets": problem.share.is_inequality.any()}
    return problem, Scales(
        metric=Metric(uses**2 / energy),
        shared="diagonal" if by_row else "scalar",
        lengths=energy / uses,
        given_lengths=energy / uses,
        force=typical(uses),
        smoothness=0.0,
        convexity=0.0,
        profile=Profile(m, int(entries), separable=False, diagonal=False, priced=True),
        traits=frozenset({"priced", "kinked", *(name for name in some if some[name])}),
        cost=everyone.cost,
        doubtful=(),
        shortest=typical(energy / uses),
        has_moved_start=bool(has_moved),
        overshoot=largest(overshoot),
    )


def _where_to_measure(own: LocalProblem) -> LocalProblem:
    """A user's start says little of the prices. It serves if the default one is far steeper."""
    if own.given_start is None or not own.stated.slope <= 100 * largest(slope_and_bend(own)[0]):
        return own
    return own.from_default_start()
