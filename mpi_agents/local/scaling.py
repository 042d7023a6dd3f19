"""The scaling estimate: summaries that set-up reduces over all agents, so no run needs tuning."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, largest, typical
from mpi_agents.local.conditioning import (
    Columns,
    is_ill_conditioned,
    is_of_one_row,
    nearly_collinear,
    unresolved,
)
from mpi_agents.local.constants import (
    APART,
    FAR_START,
    RANGE,
    SOFTEST_SHIFT,
    UNEVEN,
    WELL_CONDITIONED,
)
from mpi_agents.local.lengths import (
    Sizes,
    equilibrated,
    known,
    lengths_and_weights,
    normals,
    without_idle_sets,
)
from mpi_agents.local.preconditioner import (
    Preconditioner,
    Profile,
    affords_a_matrix,
    is_small,
    may_learn,
)
from mpi_agents.local.reductions import BlurringReducer, Damping, SetupCost
from mpi_agents.model.problem import LocalProblem, hessian_bounds, traits
from mpi_agents.model.sets import Box
from mpi_agents.model.terms import Linear, SmoothTerm
from mpi_agents.model.terms.smooth import sampled_among
from mpi_agents.numerics.curvature import Curvature, plus, sum_dense, sum_diagonal
from mpi_agents.numerics.matrices import Matrix


class Extents(NamedTuple):
    """One agent's, or the largest of each over all agents."""

    minus_shortest: float  # of the lengths that the problem states
    minus_significant: float
    to_minimum: float
    to_set: float
    start: float  # its size, if the user gave it
    default_slope: float  # at the default start
    flat_slope_size: float  # of the terms that have no true curvature
    slope_size: float  # of all terms
    minus_slope_size: float
    curvature: float  # the largest curvature

    @property
    def shortest(self) -> float:
        return -self.minus_shortest if self.minus_shortest > -np.inf else 1.0

    @property
    def length(self) -> float:
        """How far from 0 the answer is expected to lie, if no large set binds."""
        return max(self.shortest, self.to_minimum, self.to_set)

    @property
    def is_start_far(self) -> bool:
        # Rounding in a set's data counts as a length only if the problem states no other.
        states_other = self.minus_significant > -np.inf
        shortest = -(self.minus_significant if states_other else self.minus_shortest)
        is_far = self.start > FAR_START * max(self.to_minimum, shortest)
        # Where the objective is far steeper at the default start, the given one is needed.
        return is_far and self.default_slope <= 100 * self.slope_size

    @property
    def are_slopes_apart(self) -> bool:
        # A vast term that starts at its minimum shows its slope only a length away.
        return max(self.slope_size, self.curvature * self.shortest) > APART * -self.minus_slope_size


class LocalMeasures:
    def __init__(self, problem: LocalProblem, damping: Damping) -> None:
        self._problem = problem
        x = problem.start
        omega = problem.constraint
        self.curvatures = []
        slope = np.zeros(len(x))
        flat_slope = np.zeros(len(x))
        next_slope = 0.0
        for term in problem.objective.parts:
            curvature = term.typical_curvature(x)
            subgradient = term.subgradient(x)
            is_flat = bool(term.kink()) or isinstance(term, Linear)
            factor = damping.flat if is_flat else damping.curved
            self.curvatures.append(curvature if factor == 1 else curvature.scaled(factor))
            slope += factor * subgradient
            flat_slope += is_flat * subgradient
            if (
                is_flat and not subgradient.any()
            ):  # x is on a level piece, and the next may be steep
                reach = known(np.full(len(x), problem.original.stated.shortest))
                next_slope = max(next_slope, typical(curvature.sizes(reach)))
        self.has_one_row = sum(part.rank for part in self.curvatures if part.A) == 1
        self.slope_size = max(typical(slope), next_slope)
        self.flat_slope_size = max(typical(flat_slope), next_slope)
        # A projection on rows or a ball mixes up the coordinates' units.
        start = np.abs(x) * (isinstance(omega, Box) or problem.given_start is not None)
        slope = damping.slope * np.abs(slope)
        room = omega.reach() + np.zeros(len(x))
        room[room == 0] = np.inf
        self._sizes = Sizes(sum_diagonal(self.curvatures, len(x)), slope, start, room)
        rows = [kink.A for kink in omega.kinks(len(x)) if kink.A]
        self.entries = sum(part.entries for part in self.curvatures) + sum(A.entries for A in rows)
        self.rows = omega.given_rows()
        self.collinear = nearly_collinear(self.curvatures, len(x))
        self.traits = traits(problem) | {"collinear": bool(self.collinear.any())}

    @cached_property
    def matrix(self) -> Array:
        return sum_dense(self.curvatures, len(self._problem.start))

    def extents(self) -> Extents:
        problem = self._problem.original
        stated = self._problem.original.stated
        start = largest(problem.start) * (problem.given_start is not None)
        return Extents(
            minus_shortest=-stated.shortest,
            minus_significant=-stated.significant,
            to_minimum=stated.to_minimum,
            to_set=stated.to_set,
            start=start,
            default_slope=stated.slope,
            flat_slope_size=self.flat_slope_size,
            slope_size=self.slope_size,
            minus_slope_size=-self.slope_size or -np.inf,
            curvature=largest(self._sizes.curvature),
        )

    def reasons_to_share(self, columns: Columns | None, may_be_full: bool) -> dict[str, bool]:
        is_nondiagonal = self.traits["nonseparable"] or self.traits["nondiagonal"]
        m = len(self._problem.start)
        diagonal = self._sizes.curvature + lengths_and_weights(self._sizes, is_nondiagonal)[1]
        is_full = affords_a_matrix(m, self.entries) and not all(
            p.is_diagonal for p in self.curvatures
        )
        is_wide = self.entries < m**2 and not is_small(m)
        # Many rows that differ only in their last digits are collinear columns, and no lone row.
        may_be_lone = self.has_one_row or not self.collinear.any()
        return {
            "offset": columns is not None and columns.seem_offset(),
            "uneven": bool(diagonal.max() > UNEVEN * diagonal.min()),
            "rows": bool(self.rows),
            "lone row": is_full and may_be_full and may_be_lone and is_of_one_row(self.matrix),
            "ill": may_be_full and is_full and is_ill_conditioned(self.matrix, is_wide),
        }

    def mean_sizes(
        self, by_coordinate: bool, is_nondiagonal: bool, reducer: BlurringReducer
    ) -> Sizes:
        """The mean curvature and slope, the farthest start and the least room."""
        omega = self._problem.constraint
        curvature, slope, start, room = self._sizes
        if not by_coordinate:
            own = curvature.mean(), typical(slope), typical(self._problem.start), omega.size
            curvature, slope, start, room = map(np.asarray, own)
        elif isinstance(omega, Box) and not is_nondiagonal:
            # σ can follow x far beyond a length; but it cannot see a gap that a huge one drowns.
            room = np.where(curvature > 0, room, omega.nearest_bounds())
        sums, (start, minus_room) = reducer.sum_and_max(
            reducer.coarse([curvature, slope]), reducer.coarse([start, -room])
        )
        return Sizes(*map(np.asarray, (*sums / reducer.size, start, -minus_room)))


class Scaling(NamedTuple):
    """What every agent knows of the whole problem."""

    preconditioner: Preconditioner  # the agents' mean curvature
    shared: str  # how much of it was reduced: "scalar", "diagonal" or "full"
    lengths: Array  # a typical size of each entry of x, or one for all
    given_lengths: Array  # the same for the user's x, even if the problem is in another basis
    slope: float  # a typical entry of a subgradient at the start
    smoothness: float  # the largest Lipschitz constant of a gradient, relative to M
    convexity: float  # a lower bound on the mean strong convexity, relative to M
    profile: Profile
    traits: frozenset[str]  # those of `model.problem.traits` that some agent has
    cost: SetupCost
    doubtful: tuple[int, ...]  # columns so nearly collinear that no test can be trusted
    shortest: float = 1.0  # of the lengths that the agents' problems state
    has_moved_start: bool = False  # from so far off that its rounding would drown the answer
    overshoot: float = 1.0  # how many lengths x may stray while a vast volume finds its way

    @property
    def length(self) -> float:
        return typical(self.lengths)

    def safe_step(self, slope_size: float) -> float:
        """A plain gradient step that is stable, and in which `slope_size` moves x by `length`."""
        trace = (
            self.preconditioner.matrix.trace()
            if self.preconditioner.is_full
            else self.preconditioner.matrix.max()
        )
        return 1 / max(slope_size / self.length, self.smoothness * float(trace))


class Freedoms(NamedTuple):
    """What set-up may do for a run."""

    share: str = "auto"  # as --share-curvature, or "diagonal" for no more than that
    may_rebase: bool = True
    may_centre: bool = True
    may_move_start: bool = False


def estimate_scaling(
    problem: LocalProblem, freedoms: Freedoms, reducer: BlurringReducer
) -> tuple[LocalProblem, Scaling]:
    """The problem to work on, which may be in another basis, and its scaling."""
    share, may_rebase, may_centre, may_move_start = freedoms
    again = freedoms._replace(may_move_start=False)
    mine = LocalMeasures(problem, reducer.damping or Damping())
    m = len(problem.start)
    may_share = share != "never"
    may_mix = may_share and may_rebase and may_centre
    may_be_full = share in ("auto", "always")
    if may_mix and may_be_full and problem.blocks > 1:
        from mpi_agents.local.basis import rotated

        if turned := rotated(problem, reducer):
            lengths = lengths_and_weights(mine.mean_sizes(True, True, reducer), True)[0]
            turned, scaling = estimate_scaling(
                turned, Freedoms("diagonal", False, False, may_move_start), reducer
            )
            return turned, scaling._replace(shared="full", given_lengths=lengths)
    # Unless σ learns, a matrix from even chances is of use only to the multiplier method.
    is_of_use = problem.blocks == 1 or share == "always" or may_learn(m, problem.blocks)
    columns = Columns(problem) if may_mix else None
    may_test_matrix = may_be_full and (is_of_use or mine.traits["nonseparable"])
    flags = mine.traits | (mine.reasons_to_share(columns, may_test_matrix) if may_share else {})
    extents = reducer.coarse(mine.extents())
    peaks = reducer.max([*flags.values(), mine.entries, *extents]).tolist()
    *raised, entries = peaks[: -len(extents)]
    extent = Extents(*peaks[-len(extents) :])
    if may_move_start and extent.is_start_far:
        near, scaling = estimate_scaling(problem.from_default_start(), again, reducer)
        return near, scaling._replace(has_moved_start=True)
    if reducer.damping is None and extent.are_slopes_apart:
        reducer.damping = _damping(extent, mine, reducer)
        return estimate_scaling(problem, again, reducer)
    some = frozenset(name for name, is_raised in zip(flags, raised, strict=True) if is_raised)
    if "lone row" in some and not reducer.is_exact:
        reducer.has_lone_rows = bool(reducer.sum([mine.traits["nondiagonal"]])[0] <= 2)
    if share == "diagonal" and "other sets" in some:  # only a box projects alike in any diagonal
        return estimate_scaling(problem, Freedoms("never"), reducer)
    if columns and "offset" in some and (centred := columns.centred(problem, reducer)):
        return estimate_scaling(centred, again._replace(may_centre=False), reducer)
    kind = "nonseparable" not in some, "nondiagonal" not in some
    profile = Profile(m, int(entries), *kind, classes=problem.blocks)
    may_be_full &= is_of_use or not profile.separable

    is_uneven = "uneven" in some or problem.is_changed or extent.are_slopes_apart
    shared = "diagonal" if may_share and is_uneven else "scalar"
    if may_be_full and (share == "always" or some & {"ill", "collinear", "rows"}):
        shared = "full" if affords_a_matrix(m, profile.entries) else "diagonal"
    is_nondiagonal = not (profile.separable and profile.diagonal)
    sizes = mine.mean_sizes(shared != "scalar", is_nondiagonal, reducer)
    if "rows" in some:
        sizes = equilibrated(mine.rows, sizes, reducer)
    sizes = without_idle_sets(problem, sizes, extent.length, may_share, reducer)
    lengths, weights = lengths_and_weights(sizes, is_nondiagonal)
    is_full = shared == "full"
    along_rows = list[Curvature]()
    pooled = sizes.curvature
    if is_full and not profile.diagonal:
        pooled = reducer.mean_matrix(mine.matrix, problem.blocks)
    curvatures = plus(pooled, weights)
    preconditioner = Preconditioner(curvatures)
    if is_full and "rows" in some:
        along_rows = normals(mine.rows, preconditioner, reducer.size)
        # A row's normal shows through a blur of the rows alone, so the rest is blurred with them.
        cover = 0.0 if reducer.is_exact else 1.0
        with_rows = plus(sum_dense(along_rows, m), cover * curvatures)
        preconditioner = Preconditioner(
            plus((1 - cover) * curvatures, reducer.mean_matrix(with_rows, problem.blocks))
        )

    doubtful: tuple[int, ...] = ()
    # Where only kinks or sets may resist a shift of all classes, σ needs room to fall along it.
    # A stored step is left as it is, since its l1 term and box must stay along the axes.
    has_free_shift = problem.blocks > 1 and bool(some & {"kinked", "sets"})
    is_stored = profile.separable and not is_small(m, profile.entries)
    softest = SOFTEST_SHIFT if has_free_shift and not is_stored else 1 / RANGE
    if may_rebase and preconditioner.is_full and preconditioner.spectrum[1][0] < softest:
        from mpi_agents.local.basis import rebased

        parts = [*mine.curvatures, *along_rows, Curvature(weights)]
        better, doubtful = rebased(problem, parts, preconditioner, profile.entries, reducer)
        if better:
            scaling = estimate_scaling(better, Freedoms("never"), reducer)[1]._replace(
                given_lengths=lengths
            )
            return better, scaling._replace(shared="full", traits=some, doubtful=doubtful)
    elif "collinear" in some and (may_share or not problem.is_changed):
        collinear = mine.collinear
        if is_full and not reducer.has_lone_rows:  # the others' rows may tell the columns apart
            hessian = reducer.mean_matrix(mine.matrix) if profile.diagonal else pooled
            collinear = collinear & unresolved(hessian)
        doubtful = tuple(np.flatnonzero(reducer.max(collinear)).tolist())

    high = preconditioner.relative_spectrum(hessian_bounds(problem.objective.parts), m)[1]
    low = reducer.bound(strong_convexity(problem, preconditioner), is_upper=False)
    total, highest = reducer.sum_and_max([low], [reducer.bound(high, is_upper=True)])
    smoothness = float(highest[0])
    convexity = float(total[0]) / reducer.size
    is_well_conditioned = (
        "nonquadratic" not in some
        and not preconditioner.is_full
        and smoothness <= WELL_CONDITIONED * convexity
    )
    return problem, Scaling(
        preconditioner=preconditioner,
        shared=shared,
        lengths=lengths,
        given_lengths=lengths,
        slope=typical(sizes.slope) or preconditioner.mean * typical(lengths),
        smoothness=smoothness,
        convexity=convexity,
        profile=profile._replace(is_well_conditioned=is_well_conditioned),
        traits=some,
        cost=reducer.cost,
        doubtful=doubtful,
        shortest=extent.shortest,
    )


def _damping(extent: Extents, own: LocalMeasures, reducer: BlurringReducer) -> Damping:
    mine = reducer.coarse([own.slope_size])
    factor = float(reducer.dampings(mine, np.array([extent.slope_size]))[0])
    if mine[0] < extent.slope_size:
        return Damping()
    if own.has_one_row:
        return Damping(flat=factor, curved=factor)
    is_flat = extent.flat_slope_size > factor * extent.slope_size
    return Damping(flat=factor) if is_flat else Damping(slope=factor**0.5)


def strong_convexity(problem: LocalProblem, preconditioner: Preconditioner) -> float:
    """A lower bound on the curvature of f_i, relative to M."""
    terms = problem.objective.parts
    m = len(problem.start)
    fixed = [t.hessian_bound() for t in terms if isinstance(t, SmoothTerm) and t.is_quadratic]
    return preconditioner.relative_spectrum(fixed, m)[0]


SAMPLING_COST = SetupCost(numbers=2, phases=1)


class Sampling(NamedTuple):
    rows: float = 0.0  # of an agent, in the mean
    smoothness: float = 1.0  # the most that any agent's batch is expected to have, relative to M


def estimate_sampling(
    problem: LocalProblem, preconditioner: Preconditioner, batch: int, reducer: BlurringReducer
) -> Sampling:
    """For B of N rows the smoothness is L + (N/B − 1) max L_row, at the curvature of the start.

    That is within a few percent of the bound in Gower and others, "SGD: General Analysis and
    Improved Rates" (2019). M must be diagonal.
    """
    x = problem.start
    terms = problem.objective.parts
    losses = sampled_among(terms)
    steepest = 0.0
    give = np.broadcast_to(1 / preconditioner.diagonal, len(x))
    for loss in losses:
        sizes = Matrix(loss.A).squares.times(give.reshape(loss.predictor.blocks, -1).max(axis=0))
        curvatures = loss.typical_curvature(x).core / loss.predictor.blocks
        steepest = max(steepest, float(np.max(curvatures * sizes, initial=0.0)))
    rows = sum(len(loss.b) for loss in losses)
    whole = preconditioner.relative_spectrum([term.typical_curvature(x) for term in terms], len(x))[
        1
    ]
    mine = reducer.bound(whole + max(rows / batch - 1, 0) * steepest, is_upper=True)
    (total,), (most,) = reducer.sum_and_max([rows], [mine])
    # Where all is linear, M stands in for the curvature.
    return Sampling(float(total) / reducer.size, max(float(most), 1.0))
