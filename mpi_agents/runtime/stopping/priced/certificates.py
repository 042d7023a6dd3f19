"""Evidence that a coupled problem has no answer. Call this on every rank."""

import numpy as np

from mpi_agents.core.arrays import Array, coarse, largest
from mpi_agents.graphs.reductions import Reducer
from mpi_agents.local.prices.response import exact_step
from mpi_agents.local.scales.lengths import known
from mpi_agents.local.scales.survey import Scales
from mpi_agents.local.steps.choice import Smooth
from mpi_agents.model.priced import PricedProblem
from mpi_agents.model.problem import LocalProblem
from mpi_agents.runtime.stopping import verdicts
from mpi_agents.runtime.stopping.certificates import FAR, HORIZON, SLOPPY, far_slope
from mpi_agents.runtime.stopping.verdicts import Verdict

_FAINT = 1e-6  # of a direction's largest entry; the rest is left over from the way there
_STRIDE, _STRIDES = 1e3, 3  # steps toward the least use, each up to so many times an entry's size


class PriceEvidence:
    def __init__(self, problem: PricedProblem, scales: Scales, z: Array, group: Reducer) -> None:
        self._problem, self._scales, self._z, self._group = problem, scales, z, group
        self._size = np.maximum(np.abs(z), problem.lengths)

    def verdict(self, rises: list[Array], move: Array) -> Verdict | None:
        """`rises` are the prices' changes over a few spans, and `move` is the decision's."""
        problem = self._problem
        total, *directions = self._group.sum([problem.excess(self._z), *rises])
        for direction in directions:
            if rows := self._rows_that_cannot_be_met(direction, total):
                return verdicts.over_budget(rows)
        is_endless = self._is_endless(move) or self._is_endless(self._z - problem.own.start)
        return verdicts.ENDLESS_GAIN if is_endless else None

    def _rows_that_cannot_be_met(self, direction: Array, total: Array) -> tuple[int, ...]:
        """Prices run off along weights that prove it. As few of the largest as will do are kept."""
        weights = self._problem.constraint.project(direction)
        sizes = np.abs(weights) / self._scales.lengths
        ranked = np.argsort(-sizes, kind="stable")[: (sizes > _FAINT * largest(sizes)).sum()]
        if not len(ranked):
            return ()

        def will_do(count: int) -> bool:
            kept = np.where(np.isin(np.arange(len(weights)), ranked[:count]), weights, 0.0)
            kept /= sizes[ranked[0]]
            return (gap := float(kept @ total)) > 0 and self._is_always_exceeded(kept, gap)

        # Rows that only drift along can spoil a proof. They mostly come after the steepest fall.
        falls = np.append(sizes[ranked[:-1]] / sizes[ranked[1:]], 1.0)
        counts = sorted({int(falls.argmax()) + 1, len(ranked)})
        too_few, enough = 0, next(filter(will_do, counts), 0)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if will_do(middle) else (middle, enough)
        return tuple(sorted(ranked[:enough].tolist()))

    def _is_always_exceeded(self, weights: Array, gap: float) -> bool:
        """Farkas: whether Σ weightsᵀ(A_i z_i − b_i) > 0 for all z_i in Ω_i, up to the horizon.

        Each agent steps toward its least. What the last step leaves of the slope could still gain
        so much over the width of its set. The horizon lies beyond where any one entry would close
        the `gap`, which is that sum at present.
        """
        problem, omega = self._problem, self._problem.own.constraint
        slope, slopes = problem.A.back(weights), problem.A.sizes().back(np.abs(weights))
        size = np.maximum(self._size, gap / known(slopes, np.inf))
        T = np.where(slopes > 0, slopes, problem.energy / size) / (_STRIDE * size)
        free = LocalProblem(None, omega)
        free.start = z = before = self._z
        step = exact_step(free, T, Smooth.INSIDE)
        for _ in range(_STRIDES):
            before, z = z, step.argmin(z, slope)
        gain = (T * np.abs(z - before)) @ np.minimum(2 * omega.reach(), HORIZON * size)
        least, summed = self._group.sum([weights @ problem.excess(z) - gain, slopes @ np.abs(z)])
        return bool(least > SLOPPY * summed)

    def _is_endless(self, move: Array) -> bool:
        """Whether the cost keeps falling along a ray that neither sets nor rows stop."""
        problem, own, group = self._problem, self._problem.own, self._group
        if "unbounded" not in self._scales.traits:
            return False
        longest = float(group.max(coarse([largest(move / problem.lengths)]))[0])
        if not 0 < longest < np.inf:
            return False
        ray = np.where(np.abs(move) > _FAINT * longest * problem.lengths, move / longest, 0.0)
        far = self._z + FAR * ray
        if group.max([largest(own.constraint.excess(far) / problem.lengths)])[0] > SLOPPY * FAR:
            return False
        slopes = np.sum([[0.0] * 4, *(far_slope(t, ray, far) for t in own.objective.parts)], axis=0)
        sums = group.sum([*slopes, *problem.A.times(ray), *problem.A.sizes().times(np.abs(ray))])
        (slope, size, _, bends), (growth, summed) = sums[:4], np.split(sums[4:], 2)
        is_allowed = (problem.share.violations(growth) <= SLOPPY * summed).all()
        return bool(is_allowed and not bends and slope < -10 * SLOPPY * size)
