"""The summaries that set-up reduces over all agents, so that no run needs tuning."""

from typing import NamedTuple

import numpy as np

from mpi_agents.core.arrays import Array, typical
from mpi_agents.graphs.reductions import Reducer, SetupCost
from mpi_agents.local.constants import RANGE, TAME
from mpi_agents.local.scales.centring import Columns
from mpi_agents.local.scales.conditioning import unresolved
from mpi_agents.local.scales.equilibration import equilibrated, normals
from mpi_agents.local.scales.lengths import lengths_and_springs
from mpi_agents.local.scales.means import Profile, affords_a_matrix, may_learn
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.scales.own import Extents, Own
from mpi_agents.local.scales.pool import Damping, Pool
from mpi_agents.local.scales.room import without_idle_sets
from mpi_agents.model.problem import LocalProblem
from mpi_agents.model.structure import hessian_bounds
from mpi_agents.model.terms import SmoothTerm
from mpi_agents.numerics import curvature
from mpi_agents.numerics.curvature import Curvature


class Scales(NamedTuple):
    """What every agent knows of the whole problem."""

    metric: Metric  # the agents' mean curvature
    shared: str  # how much of it was reduced: "scalar", "diagonal" or "full"
    lengths: Array  # a typical size of each entry of x, or one for all
    given_lengths: Array  # the same for the user's x, even if the problem is in another basis
    force: float  # a typical entry of a subgradient at the start
    smoothness: float  # the largest Lipschitz constant of a gradient, in the metric
    convexity: float  # a lower bound on the mean strong convexity, in the metric
    profile: Profile
    traits: frozenset[str]  # those of `structure.traits` that some agent has
    cost: SetupCost
    doubtful: tuple[int, ...]  # columns so nearly collinear that no test can be trusted
    shortest: float = 1.0  # of the lengths that the agents' problems state
    has_moved_start: bool = False  # from so far off that its rounding would drown the answer
    overshoot: float = 1.0  # how many lengths x may stray while a vast volume finds its way

    @property
    def length(self) -> float:
        return typical(self.lengths)

    def safe_step(self, force: float) -> float:
        """A plain gradient step that is stable, and in which `force` moves x by `length`."""
        trace = self.metric.matrix.trace() if self.metric.is_full else self.metric.matrix.max()
        return 1 / max(force / self.length, self.smoothness * float(trace))


def survey(
    problem: LocalProblem,
    share: str,
    everyone: Reducer,
    may_rebase: bool = True,
    may_centre: bool = True,
    may_move_start: bool = False,
) -> tuple[LocalProblem, Scales]:
    """The problem to work on, which may be in another basis, and its scales.

    `share` is as --share-curvature, or "diagonal" for no more than that.
    """
    everyone = everyone if isinstance(everyone, Pool) else Pool(everyone)
    mine = Own(problem, everyone.damping or Damping())
    m = len(problem.start)
    may_share = share != "never"
    may_mix, may_be_full = may_share and may_rebase and may_centre, share in ("auto", "always")
    if may_mix and may_be_full and problem.blocks > 1:
        from mpi_agents.local.scales.rotation import rotated

        if turned := rotated(problem, everyone):
            lengths = lengths_and_springs(mine.mean_sizes(True, True, everyone), True)[0]
            turned, scales = survey(turned, "diagonal", everyone, False, False, may_move_start)
            return turned, scales._replace(shared="full", given_lengths=lengths)
    # Unless σ learns, a matrix from even chances is of use only to the multiplier method.
    is_of_use = problem.blocks == 1 or share == "always" or may_learn(m, problem.blocks)
    columns = Columns(problem) if may_mix else None
    looks_at_all = may_be_full and (is_of_use or mine.traits["entangled"])
    flags = mine.traits | (mine.reasons_to_share(columns, looks_at_all) if may_share else {})
    extents = everyone.coarse(mine.extents())
    peaks = everyone.max([*flags.values(), mine.entries, *extents]).tolist()
    *raised, entries = peaks[: -len(extents)]
    extent = Extents(*peaks[-len(extents) :])
    if may_move_start and extent.is_start_far:
        near, scales = survey(problem.from_default_start(), share, everyone, may_rebase, may_centre)
        return near, scales._replace(has_moved_start=True)
    if everyone.damping is None and extent.are_forces_apart:
        everyone.damping = _damping(extent, mine, everyone)
        return survey(problem, share, everyone, may_rebase, may_centre)
    some = frozenset(name for name, is_raised in zip(flags, raised, strict=True) if is_raised)
    if "lone row" in some and not everyone.is_exact:
        everyone.has_lone_rows = bool(everyone.sum([mine.traits["coupled"]])[0] <= 2)
    if share == "diagonal" and "other sets" in some:  # only a box projects alike in any diagonal
        return survey(problem, "never", everyone)
    if columns and "offset" in some and (centred := columns.centred(problem, everyone)):
        return survey(centred, share, everyone, may_centre=False)
    kind = "entangled" not in some, "coupled" not in some
    profile = Profile(m, int(entries), *kind, classes=problem.blocks)
    may_be_full &= is_of_use or not profile.separable

    is_uneven = "uneven" in some or problem.is_changed or extent.are_forces_apart
    shared = "diagonal" if may_share and is_uneven else "scalar"
    if may_be_full and (share == "always" or some & {"ill", "collinear", "rows"}):
        shared = "full" if affords_a_matrix(m, profile.entries) else "diagonal"
    is_coupled = not (profile.separable and profile.diagonal)
    sizes = mine.mean_sizes(shared != "scalar", is_coupled, everyone)
    if "rows" in some:
        sizes = equilibrated(mine.rows, sizes, everyone)
    sizes = without_idle_sets(problem, sizes, extent.length, may_share, everyone)
    lengths, springs = lengths_and_springs(sizes, is_coupled)
    is_full, along_rows = shared == "full", list[Curvature]()
    pooled = sizes.bend
    if is_full and not profile.diagonal:
        pooled = everyone.mean_matrix(mine.matrix, problem.blocks)
    metric = Metric(bends := curvature.plus(pooled, springs))
    if is_full and "rows" in some:
        along_rows = normals(mine.rows, metric, everyone.size)
        # A row's normal shows through a blur of the rows alone, so the rest is blurred with them.
        cover = 0.0 if everyone.is_exact else 1.0
        stiff = curvature.plus(curvature.dense(along_rows, m), cover * bends)
        metric = Metric(
            curvature.plus((1 - cover) * bends, everyone.mean_matrix(stiff, problem.blocks))
        )

    doubtful: tuple[int, ...] = ()
    if may_rebase and metric.is_full and metric.spectrum[1][0] < 1 / RANGE:
        from mpi_agents.local.scales.basis import rebased

        parts = [*mine.bends, *along_rows, Curvature(springs)]
        better, doubtful = rebased(problem, parts, metric, profile.entries, everyone)
        if better:
            scales = survey(better, "never", everyone)[1]._replace(given_lengths=lengths)
            return better, scales._replace(shared="full", traits=some, doubtful=doubtful)
    elif "collinear" in some and (may_share or not problem.is_changed):
        collinear = mine.collinear
        if is_full and not everyone.has_lone_rows:  # the others' rows may tell the columns apart
            hessian = everyone.mean_matrix(mine.matrix) if profile.diagonal else pooled
            collinear = collinear & unresolved(hessian)
        doubtful = tuple(np.flatnonzero(everyone.max(collinear)).tolist())

    high = metric.relative_spectrum(hessian_bounds(problem.objective.parts), m)[1]
    low = everyone.bound(strong_convexity(problem, metric), is_upper=False)
    total, highest = everyone.sum_and_max([low], [everyone.bound(high, is_upper=True)])
    smoothness, convexity = float(highest[0]), float(total[0]) / everyone.size
    tame = "bending" not in some and not metric.is_full and smoothness <= TAME * convexity
    return problem, Scales(
        metric=metric,
        shared=shared,
        lengths=lengths,
        given_lengths=lengths,
        force=typical(sizes.slope) or metric.mean * typical(lengths),
        smoothness=smoothness,
        convexity=convexity,
        profile=profile._replace(tame=tame),
        traits=some,
        cost=everyone.cost,
        doubtful=doubtful,
        shortest=extent.shortest,
    )


def _damping(extent: Extents, own: Own, everyone: Pool) -> Damping:
    mine = everyone.coarse([own.force])
    factor = float(everyone.dampings(mine, np.array([extent.force]))[0])
    if mine[0] < extent.force:
        return Damping()
    if own.has_one_row:
        return Damping(flat=factor, curved=factor)
    is_flat = extent.flat_force > factor * extent.force
    return Damping(flat=factor) if is_flat else Damping(slope=factor**0.5)


def strong_convexity(problem: LocalProblem, metric: Metric) -> float:
    """A lower bound on the curvature of f_i, in the metric."""
    terms, m = problem.objective.parts, len(problem.start)
    fixed = [t.hessian_bound() for t in terms if isinstance(t, SmoothTerm) and t.is_quadratic]
    return metric.relative_spectrum(fixed, m)[0]
