"""The penalty parameter σ_ij of each edge, and how its two ends adapt it without talking.

Over a window, an edge sees how far its dual variable y and consensus variable u moved, each
measured by σ. Where y moved more, as in a near tie, σ is too small; where u did, it is too large.
Both ends see the same numbers and so make the same change.

On a long graph y and u swing, and each moves fastest while the other is furthest out. To answer
their speed would raise σ while u is far out and lower it while y is, which feeds the swing. So
moves are taken from an anchor that lags behind. Then the same rule damps the swing.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mpi_agents.core.arrays import TINY, Array, clip
from mpi_agents.core.state import Stateful, keys
from mpi_agents.local.constants import (
    CHECK_EVERY,
    FAINT,
    GRADIENT_RANGE,
    LARGEST_AT_REST,
    MOVE_WEIGHT,
    PRICE_NOISE,
    PRICE_RANGE,
    RANGE,
    ROUNDING,
    SHORT_GAIN,
    SHORT_WINDOW,
    STATE_NOISE,
    STEADY,
    WINDOW,
)
from mpi_agents.local.preconditioner import Preconditioner, SolverChoice, is_small
from mpi_agents.model.sets import Polyhedron
from mpi_agents.numerics.matrices import svd

Change = Callable[[Array], Array]  # of σ over its first value


class Window(NamedTuple):
    """How often σ changes, and by how much."""

    rounds: int = WINDOW
    gain: float = 1.0  # σ changes by a factor of about 1 + this at most
    lag: float = 0.0  # the part of a move that still counts in the next window
    in_usual: int = 1  # so many of them make a usual window


USUAL_WINDOW = Window()


class PenaltyParameter(Stateful, ABC):
    """Arrays have one row for each edge, and `edges` is a column of booleans."""

    name: str
    axes: int  # of one σ
    stride: int  # an edge's rounds between its turns to adapt
    turns_per_check: int  # such turns between the safeguard's checks
    summed: Array | float = 0.0  # what cancels in the subgradients; its rounding may outweigh y's
    is_of_prices = False
    noisiness = STATE_NOISE
    reach = RANGE  # the factor within which a learned σ stays of the first

    def adapt_to_prices(self, usual_use: Array) -> None:
        """A near tie hangs on a price's last digits, and a small σ would blur those."""
        self.is_of_prices = True
        self.summed = usual_use
        self.noisiness = PRICE_NOISE
        self.reach = PRICE_RANGE

    @abstractmethod
    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        """Forget the moves so far."""

    @abstractmethod
    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        """Give these edges a turn. Say whether σ may have changed."""

    @abstractmethod
    def hold(self, edges: Array, reset: Array) -> None:
        """Let σ rest for good on these edges; on those to `reset`, at its first value."""

    @abstractmethod
    def release(self, edges: Array, factor: float, floored: Array) -> None:
        """Let σ adapt again on these edges; and multiply it, and its first value, by `factor`.

        On those that are `floored`, it is not to fall below that first value.
        """

    @abstractmethod
    def temper(self, edges: Array, change: Change) -> None:
        """Change the eigenvalues of σ relative to the first σ."""

    def forget(self, edges: Array) -> None:
        """Go a quarter of the way back. Roots round alike on every processor, and powers do not."""
        self.temper(edges, lambda ratios: ratios / np.sqrt(np.sqrt(ratios)))

    @abstractmethod
    def displace(self, dy: Array, du: Array) -> None:
        """y and u have been moved by so much, which is no move to learn from."""

    @abstractmethod
    def times(self, factor: float) -> Any:
        """factor · σ, as something that multiplies the edges' rows with `*`."""

    @abstractmethod
    def total(self, factor: float, shares: Array | None = None) -> Array:
        """factor · Σ_j σ_ij; with `shares`, that much of each."""

    @abstractmethod
    def factor(self, edge: int) -> Array:
        """F with σ = FᵀF."""

    def root(self, edge: int) -> Array:
        """The same, or only its diagonal if it has no more."""
        return self.factor(edge)

    def clipped(self, y: Array, bound: float) -> tuple[Array, Array]:
        """y projected on |y| ≤ bound in the norm of σ⁻¹, and σ⁻¹ times what that cut off."""
        within = y.copy()
        cut = np.zeros_like(y)
        for edge in np.flatnonzero(np.abs(y).max(axis=1) > bound).tolist():
            # The two ends hold ±y: give both the same problem, so that they agree to the bit.
            sign = np.sign(y[edge, np.abs(y[edge]).argmax()])
            lift = self.factor(edge).T
            outside = np.linalg.solve(lift, sign * y[edge])
            inside = Polyhedron(np.vstack([lift, -lift]), bound).project(outside)
            within[edge] = sign * (lift @ inside)
            cut[edge] = sign * np.linalg.solve(lift.T, outside - inside)
        return within, cut


def halfway_back(ratios: Array) -> Array:
    """For the next problem. Much of what σ has learned held for one answer only."""
    return np.maximum(np.sqrt(ratios), STEADY)


class Matrices:
    """outer · diag(scales) · inner, for `*` to apply to rows. Each is for all edges or for each."""

    def __init__(
        self, inner: Array, scales: Array | float = 1.0, outer: Array | None = None
    ) -> None:
        self._inner = inner
        self._scales = scales
        self._outer = outer

    def __mul__(self, rows: Array) -> Array:
        # One row at a time: BLAS rounds a row differently by its place in a matrix.
        rows = self._scales * (self._inner @ rows[..., None])[..., 0]
        return np.asarray(rows if self._outer is None else (self._outer @ rows[..., None])[..., 0])


class DiagonalPenalty(PenaltyParameter):
    """σ is a diagonal s, within a fixed factor of its start.

        s ← s (B + D)/(B + P),   D = (Δy)²,  P = move_weight (s Δu)²,  B = (D + P + noise)/gain

    Only + × ÷ are used, which round alike on every processor; and on whole arrays, as at small m
    a ufunc that broadcasts costs several that do not.
    """

    saved = keys(s="s", least="least", most="most", y="y", u="u")
    name = "diagonal"
    axes = 1

    def __init__(
        self, first: Array, window: Window = USUAL_WINDOW, reach: float = RANGE, classes: int = 1
    ) -> None:
        """`classes` share each column's s. Else they drift together, which no data resists."""
        self._classes = classes
        self.y, self.u, zeros = np.zeros((3, *first.shape))  # the anchor
        self._reach = reach
        self.s = first
        self._first = first
        self.least = first / reach
        self.most = first * reach
        self.stride = window.rounds
        self.turns_per_check = CHECK_EVERY * window.in_usual
        self._gain = window.gain + zeros
        self._lag = window.lag + zeros
        self._weight = MOVE_WEIGHT + zeros
        self._rounding = ROUNDING**2 + zeros
        self._tiny = TINY + zeros
        self._sum = np.ones(len(first)).dot

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        self.y, self.u = np.where(edges, (y, u), (self.y, self.u))

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        s = self.s
        dy = y - self.y
        du = u - self.u
        D = dy * dy
        P = self._weight * np.square(s * du)
        noise = self._noise(y, u)
        B = (D + P + noise + self._tiny) / self._gain
        if self.is_of_prices:
            # At rest a small σ would magnify the last bit of y beyond what a near tie can bear.
            has_moved = P.any(axis=1, keepdims=True)  # a window may have just begun
            s = np.where(edges & has_moved & (noise > D + P), clip(self._first, s, 2 * s), s)
        if self._classes > 1:
            D, P, B = map(self._pooled, (D, P, B))
        anchor = y - self._lag * dy, u - self._lag * du
        new = clip(s * ((B + D) / (B + P)), self.least, self.most), *anchor
        self.s, self.y, self.u = new if edges.all() else np.where(edges, new, (s, self.y, self.u))
        return True

    def _pooled(self, moves: Array) -> Array:
        return np.tile(sum(np.hsplit(moves, self._classes)), self._classes)

    def _noise(self, y: Array, u: Array) -> Array:
        scaled_u = self.s * u
        noise: Array = self._rounding * (y * y + scaled_u * scaled_u + self.summed**2)
        return noise

    def hold(self, edges: Array, reset: Array) -> None:
        self.s = np.where(reset, self._first, self.s)
        self.least, self.most = np.where(edges, self.s, (self.least, self.most))

    def release(self, edges: Array, factor: float, floored: Array) -> None:
        s, self._first = np.where(edges, factor, 1.0) * (self.s, self._first)
        # Nor does it rise: an entry that a bound holds for a while would come free too stiff.
        reach = np.where(floored, 1.0, self._reach)
        bounds = self._first / reach, self._first * reach
        self.least, self.most = np.where(edges, bounds, (self.least, self.most))
        self.s = clip(s, self.least, self.most)

    def temper(self, edges: Array, change: Change) -> None:
        s = clip(self._first * change(self.s / self._first), self.least, self.most)
        self.s = np.where(edges, s, self.s)

    def displace(self, dy: Array, du: Array) -> None:
        self.y = self.y + dy
        self.u = self.u + du

    def times(self, factor: float) -> Any:
        return factor * self.s

    def total(self, factor: float, shares: Array | None = None) -> Array:
        total: Array = factor * (self._sum(self.s) if shares is None else shares @ self.s)
        return total

    def factor(self, edge: int) -> Array:
        return np.diag(self.root(edge))

    def root(self, edge: int) -> Array:
        return np.asarray(np.sqrt(self.s[edge]))

    def clipped(self, y: Array, bound: float) -> tuple[Array, Array]:
        within = clip(y, -bound, bound)
        return within, (y - within) / self.s


class ScaledPenalty(DiagonalPenalty):
    """σ = Rᵀ diag(s) R: the same rule, along the axes of a full preconditioner RᵀR."""

    name = "scaled"
    axes = 2
    clipped = PenaltyParameter.clipped
    root = PenaltyParameter.root

    def __init__(self, first: Array, window: Window, preconditioner: Preconditioner) -> None:
        super().__init__(first, window)
        self._root = preconditioner.root
        self._inverse_root = preconditioner.inverse_root
        self._skew = preconditioner.skew

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        super().begin_window(edges, *self._along_axes(y, u))

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        y, u = self._along_axes(y, u)
        # So large a σ could hold its own moves below the noise, and never learn to fall.
        rests = edges & (np.square([y - self.y, self.s * (u - self.u)]) < self._noise(y, u)).all(0)
        self.s = np.where(rests, np.minimum(self.s, LARGEST_AT_REST * self._first), self.s)
        return super().adapt(edges, y, u)

    def displace(self, dy: Array, du: Array) -> None:
        super().displace(*self._along_axes(dy, du))

    def _along_axes(self, y: Array, u: Array) -> tuple[Array, Array]:
        return Matrices(self._inverse_root.T) * y, Matrices(self._root) * u

    def _noise(self, y: Array, u: Array) -> Array:
        """Every axis has a part in the rounding of every coordinate."""
        y_size, u_size = np.mean(np.square([y, u]), axis=2, keepdims=True)
        return np.asarray((ROUNDING * self._skew) ** 2 * (y_size + self.s**2 * u_size))

    def times(self, factor: float) -> Any:
        return Matrices(self._root, factor * self.s, self._root.T)

    def total(self, factor: float, shares: Array | None = None) -> Array:
        root = np.sqrt(super().total(factor, shares))[:, None] * self._root
        return np.asarray(root.T @ root)

    def factor(self, edge: int) -> Array:
        return np.asarray(np.sqrt(self.s[edge])[:, None] * self._root)


_ONLY_U = -0.99  # the balance of the moves, from 1 if only y moves to −1
_MARKS = 5  # the states of a window that σ learns from, beside the anchor


class LearnedPenalty(PenaltyParameter):
    """σ = RFᵀFR grows along each direction in which y has moved, and shrinks along u's.

    So it learns the normals of the kinks at the answer and the curvature between them. With D and
    P the covariances of F⁻ᵀy and of Fu over a window, and B = D + P + a little,

        F ← 2^(½ gain B^−½ (D − P) B^−½) F

    which is the diagonal rule in the window's own axes. A like factor from the traces of D and P
    moves σ as a whole; it is cubed, as a swing would feed on a prompt answer to a slight
    imbalance. R is the root of the first σ's diagonal, and G is F⁻ᵀ.
    """

    saved = keys(F="F", G="G", marks="marks", turns="turns", held="held")
    name = "learned"
    axes = 2

    def __init__(
        self, preconditioner: Preconditioner, scale: float, signs: Array, m: int, window: Window
    ) -> None:
        """`signs` has 1 for an edge at one of its ends, and −1 at the other."""
        self.stride = round(window.rounds / _MARKS)
        self.turns_per_check = _MARKS * window.in_usual
        self._window = window
        self._signs = signs
        units = np.sqrt(preconditioner.diagonal + np.zeros(m))
        roots = preconditioner.root / units, preconditioner.inverse_root.T * units
        self._units = np.tile(scale**0.5 * units, (len(signs), 1))
        self._first = roots if preconditioner.is_full else (np.eye(m),) * 2
        self._room = [40 * m * np.vdot(F, F) for F in self._first]  # the first σ lies well inside
        self.F, self.G = (np.tile(F, (len(signs), 1, 1)) for F in self._first)
        self.marks = np.zeros((_MARKS + 1, 2, len(signs), m))
        self.held, self._floored = np.zeros((2, len(signs), 1), bool)
        self.turns = np.zeros((len(signs), 1), int)
        self.restored()

    def restored(self) -> None:
        # In one memory order for every degree, or BLAS would round the two ends' products apart.
        self.F = np.ascontiguousarray(self.F)
        self.G = np.ascontiguousarray(self.G)
        self.sigma = np.array([*map(self._squared, range(len(self.F)))]).reshape(self.F.shape)

    def begin_window(self, edges: Array, y: Array, u: Array) -> None:
        self.marks = np.where(edges, (y / self._units, u * self._units), self.marks)

    def adapt(self, edges: Array, y: Array, u: Array) -> bool:
        latest = y / self._units, u * self._units
        marks = np.concatenate([self.marks[:1], self.marks[2:], [latest]])
        self.marks = np.where(edges, marks, self.marks)
        self.turns = self.turns + edges
        learning = np.flatnonzero(self.learning(edges)).tolist()
        for edge in learning:
            marks = self.marks[:, :, edge]
            ys, us = marks.swapaxes(0, 1)
            self._learn(edge, self._signs[edge] * ys, us)  # the same y at both ends, to the bit
            marks[0] = marks[-1] - self._window.lag * (marks[-1] - marks[0])
            if self._floored[edge]:
                self._raise_to_first(edge)
            self.sigma[edge] = self._squared(edge)
        return bool(learning)

    def learning(self, edges: Array) -> Array:
        """Those of them whose last turn has ended a window."""
        return np.asarray(edges & (self.turns % _MARKS == 1) & ~self.held)

    def replace(self, edge: int, slots: Array, diagonal: Array, marks: Array) -> Array:
        """Give these entries to others, with this diagonal of σ, y and u. Return the old one."""
        units = self._units[edge, slots]
        old = self.sigma[edge].diagonal()[slots]
        self.marks[:, :, edge, slots] = marks * [1 / units, units]
        kept = self.F[edge].copy()
        kept[:, slots] = 0.0
        added = np.eye(len(kept))[slots] * (np.sqrt(diagonal) / units)[:, None]
        self.F[edge] = np.linalg.qr(np.vstack([kept, added]), mode="r")
        self.G[edge] = np.linalg.inv(self.F[edge]).T
        self.sigma[edge] = self._squared(edge)
        return np.asarray(old)

    def _squared(self, edge: int) -> Array:
        F = self.factor(edge)
        return np.asarray(F.T @ F)

    def _learn(self, edge: int, y: Array, u: Array) -> None:
        F = self.F[edge]
        G = self.G[edge]
        dy = y - y[0]
        du = MOVE_WEIGHT**0.5 * (u - u[0])
        moves = np.vstack([(dy - dy.mean(axis=0)) @ G.T, (du - du.mean(axis=0)) @ F.T])
        signs = np.repeat([1.0, -1.0], len(y))
        sizes = np.square(moves).sum(axis=1)
        in_y = np.einsum("ij,ij->j", G, G) @ (y[-1] ** 2 + (self.summed / self._units[edge]) ** 2)
        in_u = np.einsum("ij,ij->j", F, F) @ u[-1] ** 2
        noise = ROUNDING**2 * np.square(self.noisiness) @ (in_y, in_u) + TINY
        if not 0 < sizes.sum() < np.inf:
            return
        mixes, lengths, span = svd(moves)
        evened = mixes * (lengths / np.sqrt(lengths**2 + FAINT * lengths[0] ** 2 + noise))
        tilts, turn = np.linalg.eigh((evened.T * signs) @ evened)
        axes = turn.T @ span
        whole = signs @ sizes / (sizes.sum() + noise)
        if whole < _ONLY_U and self._is_at_floor(edge):
            return  # σ can fall no further, and to stir it would blur the direction of the drift
        gain = self._window.gain
        for factor, way in ((F, gain), (G, -gain)):
            factor += (axes.T * (2 ** (way * tilts / 2) - 1)) @ (axes @ factor)
            factor *= 2 ** (way * gain * whole**3 / 2)
        # At rest σ gives up its extremes, which would magnify rounding beyond the stopping test.
        self._bound(F, G, self.reach if sizes.sum() > noise else 0.0)

    def temper(self, edges: Array, change: Change) -> None:
        for edge in np.flatnonzero(edges & ~self.held).tolist():
            self._change_ratios(edge, change)
        self.restored()

    def forget(self, edges: Array) -> None:
        """Prices at the floor may be running off, in a direction that proves there is no answer."""
        are_at_floor = np.reshape([*map(self._is_at_floor, range(len(edges)))], (-1, 1))
        super().forget(edges & ~are_at_floor if self.is_of_prices else edges)

    def _is_at_floor(self, edge: int) -> bool:
        return bool(np.vdot(self.G[edge], self.G[edge]) > self.reach / 4)

    def _raise_to_first(self, edge: int) -> None:
        self._change_ratios(edge, lambda ratios: np.maximum(ratios, 1.0))

    def _change_ratios(self, edge: int, change: Change) -> None:
        """The eigenvalues of σ relative to the first."""
        F, G = self._first
        _, roots, axes = svd(self.F[edge] @ G.T)
        roots = np.sqrt(change(roots**2))[:, None]
        self.F[edge] = (axes * roots) @ F
        self.G[edge] = (axes / roots) @ G

    def _bound(self, F: Array, G: Array, reach: float) -> None:
        """Bound the traces of FᵀF and its inverse. Cut well back, so that it is seldom needed."""
        most = np.maximum(reach, self._room)
        if np.vdot(F, F) > most[0] or np.vdot(G, G) > most[1]:
            _, roots, axes = svd(F)
            highest, lowest = (most / (4 * len(F))) ** [0.5, -0.5]
            roots = roots.clip(lowest, highest)[:, None]
            F[...] = axes * roots
            G[...] = axes / roots

    def hold(self, edges: Array, reset: Array) -> None:
        self.held = self.held | edges
        self.F[reset[:, 0]], self.G[reset[:, 0]] = self._first
        self.restored()

    def release(self, edges: Array, factor: float, floored: Array) -> None:
        self.held = self.held & ~edges
        self._floored = np.where(edges, floored, self._floored)
        for edge in np.flatnonzero(edges & floored).tolist():
            self._raise_to_first(edge)
        self._units = np.where(edges, factor**0.5, 1.0) * self._units
        self.restored()

    def displace(self, dy: Array, du: Array) -> None:
        self.marks = self.marks + np.array([dy / self._units, du * self._units])

    def times(self, factor: float) -> Any:
        return Matrices(self.sigma, factor)

    def total(self, factor: float, shares: Array | None = None) -> Array:
        sigma = self.sigma if shares is None else shares[:, None, None] * self.sigma
        return np.asarray(factor * sigma.sum(axis=0))

    def factor(self, edge: int) -> Array:
        return np.asarray(self.F[edge] * self._units[edge])


def adaptive_penalty(
    preconditioner: Preconditioner,
    scale: float,
    solvers: SolverChoice,
    signs: Array,
    m: int,
    slowness: float,
    memory: float,
    classes: int = 1,
) -> PenaltyParameter:
    """σ starts at `scale` times M. `slowness` stretches a window for a coarse codec.

    The anchor lags by about `memory` rounds.
    """
    is_gradient = solvers.local_step == "gradient"
    is_cheap = is_gradient or (solvers.local_step == "multipliers" and is_small(m))
    rounds, gain = (SHORT_WINDOW, SHORT_GAIN) if is_cheap else (WINDOW, 1.0)
    lag = 1 - rounds / max(memory, rounds)
    window = Window(round(rounds * slowness), gain, lag, WINDOW // rounds)
    if solvers.penalty == "learned":
        return LearnedPenalty(preconditioner, scale, signs, m, window)
    first = np.full((len(signs), m), scale)
    if solvers.penalty == "scaled":
        return ScaledPenalty(first, window, preconditioner)
    reach = GRADIENT_RANGE if is_gradient else RANGE
    return DiagonalPenalty(first * preconditioner.diagonal, window, reach, classes)
