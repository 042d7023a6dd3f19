"""Edge weights that are matrices: scaled along the metric's axes at first, and then learned."""

import numpy as np

from mpi_agents.core.arrays import Array, typical
from mpi_agents.local.scales.metric import Metric
from mpi_agents.local.weights.diagonal import NOISE, TINY, Balancing, EdgeWeights
from mpi_agents.model.sets import Polyhedron

_LEARNING_RATE = 0.7  # over the gain: the largest change of log σ along one direction
_SLOW_FLOOR = 30  # x must outgrow its length by this much before σ is lowered for it
# Windows of learning in which each coordinate is also balanced by itself, and how high that may
# take σ over its base. Extremes leave learning no room, so they wait until a run has proved slow.
_EQUILIBRATIONS = ((0, 40, 1e3), (40, 140, np.inf))
_LOWEST_EQUILIBRATED = 1e-3
_MOST_SKEW = 30  # beyond it, a change along a coordinate undoes what the metric knows
_FAINT = 1e-4  # of the mean squared move; a coordinate that moves less is left alone
# After so many windows of learning, marks trail the state, closing this share of the way in each.
# A steady drift, as in a near tie, then counts for more than the wandering that hides it.
_TRAIL_FROM, _TRAILING = 50, 0.3
_SPREAD_AT_REST = 1e3  # of σ about its base; more magnifies rounding beyond the stopping test
_STEP_NOISE = 2e-12  # of a local step with stiff springs; to learn from it would only add to it
_SVD_EVERY = 8  # windows; above a few dozen dimensions, one costs that many


class MatrixWeights(EdgeWeights):
    """σ = Rᵀ diag(scales) R, where RᵀR is the metric; and from step `learn_from` on, σ = FᵀF.

    F grows along y's move and shrinks along u's. So it learns the normals of the kinks at the
    answer and the curvature between them, much as a quasi-Newton method.
    """

    saved = (*EdgeWeights.saved, "scales", "factors")
    axes = 2

    def __init__(
        self,
        metric: Metric,
        scale: float,
        shape: tuple[int, int],
        lengths: Array,
        rule: Balancing,
        learn_from: int,
    ) -> None:
        super().__init__(shape, lengths, rule)
        self._metric, self._base, self._learn_from = metric, scale, learn_from
        self._root, self._inverse_root = metric.axes_root(shape[1])
        self.scales, self.factors = np.full(shape, scale), np.empty(0)
        if learn_from == 0:
            self._begin_learning()

    @property
    def is_learning(self) -> bool:
        return self.factors.ndim == 3

    @property
    def name(self) -> str:
        return "learned" if self.is_learning else "scaled"

    def restored(self) -> None:
        if self.is_learning:
            self.sigma = self.factors.swapaxes(1, 2) @ self.factors

    def times(self, rows: Array) -> Array:
        # One row at a time: BLAS rounds a row differently by its place in a matrix.
        if self.is_learning:
            return np.asarray((self.sigma @ rows[..., None])[..., 0])
        along_axes = self.scales[:, None] * (rows[:, None] @ self._root.T)
        return np.asarray((along_axes @ self._root)[:, 0])

    def total(self, factor: float) -> Array:
        if self.is_learning:
            return np.asarray(factor * self.sigma.sum(axis=0))
        root = np.sqrt(factor * self.scales.sum(axis=0))[:, None] * self._root
        return np.asarray(root.T @ root)

    def clipped(self, y: Array, bound: float) -> tuple[Array, Array]:
        within, cut = y.copy(), np.zeros_like(y)
        for edge in np.flatnonzero(np.abs(y).max(axis=1) > bound).tolist():
            # The two ends hold ±y: give both the same problem, so that they agree to the bit.
            sign, lift = np.sign(y[edge, np.abs(y[edge]).argmax()]), self._factor(edge).T
            outside = np.linalg.solve(lift, sign * y[edge])
            inside = Polyhedron(np.vstack([lift, -lift]), bound).project(outside)
            within[edge] = sign * (lift @ inside)
            cut[edge] = sign * np.linalg.solve(lift.T, outside - inside)
        return within, cut

    def balance(self, now: Array, gain: float) -> None:
        if self.due >= self._learn_from and not self.is_learning:
            self._begin_learning()
        change = self._learn if self.is_learning else self._rescale
        for edge, (moves, (y, u)) in enumerate(
            zip((now - self.marks).swapaxes(0, 1), now.swapaxes(0, 1), strict=True)
        ):
            if moves.any():
                change(edge, moves, y, u, gain)

    def mark(self, now: Array) -> None:
        before = [self._outgrown(u) for u in self.marks[1]]
        is_trailing = self._windows_learned >= _TRAIL_FROM
        super().mark(self.marks + _TRAILING * (now - self.marks) if is_trailing else now)
        if self.is_learning:  # one direction at a time would take too long to follow a growing x
            for F, then, u in zip(self.factors, before, self.marks[1], strict=True):
                F *= (then / self._outgrown(u)) ** 0.5
        self.restored()

    @property
    def _windows_learned(self) -> int:
        return self.due // self.rule.window - self._learn_from // self.rule.window

    def _outgrown(self, u: Array) -> float:
        """By how much x is larger than set-up expected; σ is a force over a length."""
        return max(1.0, typical(u / self.lengths) / _SLOW_FLOOR)

    def _factor(self, edge: int) -> Array:
        if self.is_learning:
            return np.asarray(self.factors[edge])
        return np.asarray(np.sqrt(self.scales[edge])[:, None] * self._root)

    def _begin_learning(self) -> None:
        factors = [self._factor(edge) for edge in range(len(self.scales))]
        self.factors = np.array(factors).reshape(-1, *self._root.shape)
        self.restored()

    def _rescale(self, edge: int, moves: Array, y: Array, u: Array, gain: float) -> None:
        """The rule of the diagonal weights, along each axis."""
        scales, entries = self.scales[edge], self._metric.diagonal
        dual = (moves[0] @ self._inverse_root / scales) ** 2
        primal = self.rule.move_weight * (self._root @ moves[1]) ** 2
        y_noise = np.mean(y**2 / entries) * (self._metric.skew / scales) ** 2
        noise = NOISE**2 * (np.mean(entries * u**2) + y_noise)
        changed = scales * _balancing_factor(dual, primal, noise, gain)
        self.scales[edge] = changed.clip(self._least(u), self._base * self.rule.ceiling)

    def _learn(self, edge: int, moves: Array, y: Array, u: Array, gain: float) -> None:
        F, weight = self.factors[edge], self.rule.move_weight
        columns = np.linalg.norm(F, axis=0)
        noise = np.sum((_STEP_NOISE * columns * u) ** 2 + (10 * NOISE * y / columns) ** 2)
        axes = np.array([np.linalg.solve((F / columns).T, moves[0] / columns), F @ moves[1]])
        signs = np.array([1.0, -weight])
        moved = np.abs(signs) @ (axes * axes).sum(axis=1)
        tilt = axes.T * (gain * _LEARNING_RATE / 2 * signs / (moved + noise + TINY))
        turn = tilt @ (axes @ F)
        changed = F + turn + tilt @ (axes @ turn) / 2  # exp(tilt · axes) F, to second order
        if not np.isfinite(changed).all():
            return

        window, base = self.due // self.rule.window, self._base / self._outgrown(u)
        for first, last, highest in _EQUILIBRATIONS if self._metric.skew < _MOST_SKEW else ():
            if first <= self._windows_learned < last:
                dual, primal = (moves[0] / columns) ** 2, weight * (columns * moves[1]) ** 2
                faint = noise + _FAINT * (dual + primal).mean()
                level = columns**2 / (base * self._metric.diagonal)
                may_change = np.where(dual < primal, level > _LOWEST_EQUILIBRATED, level < highest)
                changed *= _balancing_factor(dual, primal, faint, gain / 2) ** (may_change / 2)
        if len(F) < 32 or window % _SVD_EVERY == 0:
            least, most = self._least(u), base * self.rule.ceiling
            if moved < noise:
                least, most = max(least, base / _SPREAD_AT_REST), base * _SPREAD_AT_REST
            changed = self._bounded(changed, least, most)
        self.factors[edge] = changed

    def _least(self, u: Array) -> float:
        return self._base * float(self.rule.least(u, _SLOW_FLOOR * self.lengths).min())

    def _bounded(self, F: Array, least: float, most: float) -> Array:
        _, values, axes = np.linalg.svd(F @ self._inverse_root)
        within = values.clip(least**0.5, most**0.5)
        return F if (within == values).all() else np.asarray((axes.T * within) @ axes @ self._root)


def _balancing_factor(dual: Array, primal: Array, noise: Array | float, gain: float) -> Array:
    both = (dual + primal + noise + TINY) / gain
    return np.asarray((both + dual) / (both + primal))
